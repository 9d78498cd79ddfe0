slopes <- loss_coef(c("x1", "x2"))

expect_dummy_fit <- function(d, effects, by, loss = slopes, tolerance = 1e-6) {
  dummies <- sprintf("interaction(%s)", gsub(":", ",", attr(terms(effects), "term.labels")))
  fit <- lm(reformulate(c("x1", "x2", dummies), "y"), d, weights = d$w)
  expected <- quietly(voi(fit, by = by, loss = loss, method = "exact"))
  actual <- quietly(
    voi(y ~ x1 + x2, d, weights = d$w, absorb = effects, by = by, loss = loss, method = "exact")
  )
  expect_identical(actual$unit, expected$unit)
  expect_same_measures(actual, expected, tolerance)
  shared <- c("shift", "without", intersect("probability_without", names(expected)))
  moved <- which(expected$rvsi > 0)
  shifts <- function(result) as.data.frame(result)[moved, shared]
  expect_equal(shifts(actual), shifts(expected), tolerance = 1e-6)
}

test_that("rows and groups equal the dummy-variable fit, nested in the effects or not", {
  set.seed(1)
  d <- random_panel()
  for (effects in c(~firm, ~ firm + year, ~ year + firm + batch, ~ firm + region:year + region)) {
    for (by in list(NULL, ~firm, ~year, ~region, ~batch)) {
      expect_dummy_fit(d, effects, by)
    }
  }
})

test_that("a hypothesis equals the dummy-variable fit's", {
  set.seed(2)
  d <- random_panel(12, 5)
  for (by in list(NULL, ~firm, ~batch)) {
    expect_dummy_fit(d, ~ firm + year, by, loss_hypothesis("x1 > 0.1"))
  }
})

test_that("sparse links between workers and firms are exact, in either order", {
  set.seed(3)
  d <- data.frame(worker = rep(1:260, each = 3), firm = rep(sample(230, 260, TRUE), each = 3))
  moved <- runif(780) < 0.4
  d$firm[moved] <- sample(230, sum(moved), TRUE)
  d[c("x1", "x2", "y")] <- rnorm(3 * 780)
  d$w <- rexp(780) + 0.05
  expect_dummy_fit(d, ~ worker + firm, NULL)
  expect_dummy_fit(d, ~ firm + worker, ~ I(firm %% 40))
})

test_that("gross errors, zero weights, offsets and missing values are as in the dummy fit", {
  set.seed(4)
  d <- random_panel()
  d$w[5] <- 0
  d$x2[9] <- NA
  d$year[11] <- NA
  inner <- which(d$firm == 3)[1]
  expect_dummy_fit(transform(d, y = replace(y, inner, 1e9)), ~ firm + year, NULL, slopes, 1e-4)
  expect_dummy_fit(transform(d, x1 = replace(x1, inner, 1e7)), ~ firm + year, ~batch, slopes, 1e-4)
  expect_same_measures(
    voi(
      y ~ x1 + x2 + offset(z1),
      d,
      subset = batch > 0,
      absorb = ~firm,
      loss = slopes,
      method = "exact"
    ),
    voi(
      lm(I(y - z1) ~ x1 + x2 + factor(firm), d, subset = batch > 0),
      loss = slopes,
      method = "exact"
    ),
    1e-6
  )
})

test_that("a coefficient that goes with a unit is missing, and the others are not", {
  set.seed(5)
  d <- transform(random_panel(), own = (firm == 2) * x2^2, constant = firm^2)
  analyse <- function(...) voi(y ~ x1 + constant + own, d, absorb = ~ firm + year, by = ~firm, ...)
  expect_identical(which(is.na(analyse()$rvsi)), 2L)
  fit <- lm(y ~ x1 + own + factor(firm) + factor(year), d)
  loss <- loss_coef("x1")
  expect_same_measures(
    analyse(loss = loss),
    voi(fit, by = ~firm, loss = loss, method = "exact"),
    1e-6
  )
  expect_refused(analyse(loss = loss_coef("constant")), "aliased")
})

test_that("the quick refit and the scores are those of the dummy fit", {
  set.seed(6)
  d <- random_panel()
  arguments <- rlang::quos(data = d, weights = w, absorb = ~ firm + year)
  study <- describe_formula(y ~ x1 + x2, arguments, voi_control())
  fit <- lm(y ~ x1 + x2 + factor(firm) + factor(year), d[-(1:7), ], weights = w)
  again <- study$refit(1:7)
  expect_equal(again$coefficients, coef(fit)[2:3])
  expect_equal(again$vcov(), vcov(fit)[2:3, 2:3])
  expect_equal(again$df, fit$df.residual)
  expect_equal(again$scores$leverage(), unname(hatvalues(fit)))
  skip_if_not_installed("sandwich")
  expect_equal(
    crossprod(again$scores$values() %*% again$scores$bread()),
    unname(quietly(sandwich::vcovHC(fit, "HC0"))[2:3, 2:3])
  )
})

test_that("a dot leaves out the absorbed variables, and factors keep their contrasts", {
  d <- transform(mtcars[c("mpg", "wt", "am", "cyl")], am = factor(am), cyl = factor(cyl))
  loss <- loss_coef(c("wt", "am1"))
  expected <- voi(lm(mpg ~ ., d), loss = loss, method = "exact")
  expect_same_measures(voi(mpg ~ ., d, absorb = ~cyl, loss = loss, method = "exact"), expected)
})

test_that("results do not depend on the number of threads", {
  set.seed(7)
  d <- random_panel(600, 8)
  on <- function(threads) {
    control <- voi_control(threads = threads)
    voi(y ~ x1 + x2, d, absorb = ~ firm + year, by = ~region, control = control)
  }
  expect_identical(on(1)$rvsi, on(3)$rvsi)
})

test_that("bad requests name their cause", {
  expect_refused(voi(mpg ~ wt, mtcars, absorb = "cyl"), "one-sided formula")
  expect_refused(voi(mpg ~ wt, mtcars, absorb = ~ cyl^am), "industry:year")
  expect_refused(voi(mpg ~ wt, mtcars, absorb = ~nothing), "nothing")
  expect_refused(voi(mpg ~ cyl, mtcars, absorb = ~cyl), "No predictor varies")
  expect_refused(voi(mpg ~ 1, mtcars, absorb = ~cyl), "No predictor varies")
  expect_refused(voi(mpg ~ log(am), mtcars, absorb = ~cyl), "not finite")
  expect_refused(voi(am ~ wt, mtcars, binomial, absorb = ~cyl), "linear model")
  expect_refused(voi(mpg ~ wt + (1 | am), mtcars, absorb = ~cyl), "random effects")
  chain <- data.frame(a = rep(1:5e4, each = 2), b = rep(1:5e4, each = 2) + 0:1, x = 1:1e5, y = 0)
  expect_refused(voi(y ~ x, chain, absorb = ~ a + b), "GB of memory.*50,000 such levels")
})

test_that("a perfect fit has no influence", {
  d <- transform(mtcars, exact = 2 * wt + cyl^2)
  result <- voi(exact ~ wt, d, absorb = ~cyl, by = ~gear)
  expect_identical(c(result$rvsi, result$pvsi), numeric(6))
  expect_match(result$note, "fits perfectly")
})
