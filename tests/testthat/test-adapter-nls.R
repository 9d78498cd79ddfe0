test_that("the most influential rows and groups agree with refits", {
  fits <- list(
    nls(rate ~ top * conc / (half + conc), Puromycin, list(top = 200, half = 0.05)),
    nls(rate ~ top[state] * conc / (half + conc), Puromycin, list(top = c(200, 160), half = 0.05)),
    nls(rate ~ conc / (half + conc), Puromycin, list(half = 0.05), algorithm = "plinear"),
    nls(rate ~ SSmicmen(conc, top, half), Puromycin, weights = 1 / rate)
  )
  for (fit in fits) {
    refit <- function(rows) coef(update(fit, data = Puromycin[-rows, ]))
    result <- voi(fit, loss = loss_coef(), method = "laplace")
    # Past the ten leading rows, one Gauss-Newton step ignores the residuals' curvature.
    expect_like_deletion(result, coef(fit), refit, 0.01, others = 0.04)
    expect_false(anyNA(result$pvsi))
    doses <- split(1:23, Puromycin$conc)
    result <- voi(fit, by = ~conc, loss = loss_coef(), method = "laplace")
    expect_like_deletion(result, coef(fit), function(dose) refit(doses[[dose]]), 0.01)
  }
  expect_verbs_agree(fits[[1]], "half")
})

test_that("a linear formula gives lm's values, with subsets, gaps and zero weights", {
  cars <- transform(mtcars, w = replace(carb, 2, 0), wt = replace(wt, 5, NA))
  fit <- nls(mpg ~ a + b * wt, cars, list(a = 1, b = 1), subset = hp < 250, weights = w)
  same <- lm(mpg ~ wt, cars, subset = hp < 250, weights = w)
  expect_identical(voi(fit, method = "laplace")$unit, voi(same, method = "exact")$unit)
  expect_same_measures(
    voi(fit, by = ~gear, method = "laplace"),
    voi(same, by = ~gear, method = "exact"),
    1e-4
  )
  new <- data.frame(wt = c(1, 6))
  loss <- loss_prediction(new)
  expect_same_measures(
    voi(fit, loss = loss, method = "laplace"),
    voi(same, loss = loss, method = "exact"),
    1e-4
  )
  expect_close(
    voi_plan(fit, new, weights = 2, method = "laplace")$pvsi,
    voi_plan(same, new, weights = 2, method = "exact")$pvsi,
    1e-4
  )
  expect_refused(voi(fit, loss = loss_prediction(data.frame(hp = 1))), "no column")
})

test_that("a fit that rests on a bound is refitted", {
  start <- list(top = 150, half = 0.05)
  formula <- rate ~ top * conc / (half + conc)
  fit <- nls(formula, Puromycin, start, algorithm = "port", upper = c(160, 1))
  result <- quietly(voi(fit, loss = loss_coef("top")))
  expect_identical(attr(result, "voi")$method, "refit")
  expect_equal(result$rvsi, numeric(23))
})

test_that("nls is calibrated", {
  set.seed(1)
  analyse <- function() {
    data <- data.frame(x = runif(100, 0, 5))
    data$y <- 3 * exp(-0.7 * data$x) + rnorm(100, sd = 0.2)
    voi(nls(y ~ a * exp(-b * x), data, list(a = 3, b = 0.7)), method = "laplace")
  }
  expect_uniform_surprise(analyse, 8)
})
