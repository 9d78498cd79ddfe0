skip_if_not_installed("sandwich")

robust_covariance <- function(fit, vcov) {
  study <- as_voi_study(fit)
  errors_covariance(study, choose_errors(study, vcov))
}

kinds_of_error <- list("HC1", "HC3", ~g, ~ g + year)

test_that("covariances match the sandwich package", {
  set.seed(1)
  d <- uneven_data()
  d$twice <- 2 * d$x1
  fitters <- list(
    function(d) lm(y ~ x1 + twice + x2, d),
    function(d) lm(y ~ x1 + offset(x2), d, weights = w),
    function(d) glm(y ~ x1, gaussian, d),
    function(d) glm(count ~ x1 + x2, poisson, d, weights = round(2 * w), epsilon = 1e-13),
    function(d) glm(y > 0 ~ x1, binomial("probit"), d, epsilon = 1e-13),
    function(d) glm(exp(y / 3) ~ x1, Gamma("log"), d, epsilon = 1e-13)
  )
  for (fit_to in fitters) {
    fit <- fit_without(fit_to, d)
    for (vcov in kinds_of_error) {
      expect_close(c(robust_covariance(fit, vcov)), c(by_sandwich(fit, vcov)), 1e-6)
    }
  }
  fit <- lm(y ~ x1, d)
  expect_equal(robust_covariance(fit, ~ g:year), sandwich::vcovCL(fit, paste(d$g, d$year)))
  d$w[1:4] <- 0
  expect_equal(
    robust_covariance(lm(y ~ x1, d, weights = w), ~g),
    sandwich::vcovCL(lm(y ~ x1, d[-(1:4), ], weights = w), as.integer(d$g[-(1:4)]))
  )
})

test_that("a mixed model's covariances match clubSandwich", {
  skip_if_not_installed("lme4")
  skip_if_not_installed("clubSandwich")
  set.seed(2)
  d <- lme4::sleepstudy[sort(sample(180, 150)), ]
  d$site <- as.integer(d$Subject) %/% 3
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), d)
  club <- function(...) c(as.matrix(clubSandwich::vcovCR(fit, ...)))
  expect_close(c(robust_covariance(fit, "HC1")), club(type = "CR1"), 1e-7)
  expect_close(c(robust_covariance(fit, "HC3")), club(type = "CR3"), 1e-7)
  expect_close(c(robust_covariance(fit, ~site)), club(cluster = d$site, type = "CR1"), 1e-7)
  expect_refused(voi(fit, vcov = ~Days), "vcov = ~Subject")
  result <- voi(
    fit,
    by = ~Subject,
    vcov = "HC3",
    loss = loss_coef("Days"),
    method = "laplace",
    control = held_variances()
  )
  expect_identical(result_info(result)$errors, "HC3, clustered by Subject (18)")
  expect_close(sum(result$shift^2), 1, 1e-6)
})

test_that("a GLMM's robust errors are near its own when the model is true", {
  skip_if_not_installed("lme4")
  set.seed(3)
  d <- data.frame(g = rep(1:300, each = 6), x = rnorm(1800))
  d$y <- rpois(1800, exp(1 + d$x / 3 + rnorm(300, 0, 0.5)[d$g]))
  fit <- lme4::glmer(y ~ x + (1 | g), d, poisson, nAGQ = 0)
  expect_close(sqrt(diag(robust_covariance(fit, "HC1"))), sqrt(diag(as.matrix(vcov(fit)))), 0.12)
})

test_that("shifts are in robust errors, and RVSI is as it was", {
  set.seed(4)
  d <- uneven_data()
  fit <- fit_without(function(d) lm(y ~ x1 + x2, d), d)
  for (vcov in kinds_of_error) {
    shifts <- t(t(dfbeta(fit)) / sqrt(diag(by_sandwich(fit, vcov))))
    result <- voi(fit, vcov = vcov)
    expect_identical(as.integer(result$component), max.col(abs(shifts)))
    expect_close(result$shift, shifts[cbind(1:60, max.col(abs(shifts)))])
    expect_close(result$rvsi, voi(fit)$rvsi)
    expect_identical(result_info(result)$method, "exact")
  }
})

test_that("probabilities and intervals use the errors of the fit without the unit", {
  set.seed(5)
  d <- uneven_data()
  fit_to <- function(d) lm(y ~ x1 + x2, d, weights = w)
  loss <- loss_hypothesis("x1 > 0.2")
  chance <- function(rows, vcov) {
    test <- test_of_fit(fit_without(fit_to, d, rows), "x1", vcov)
    pt((test[["estimate"]] - 0.2) / test[["se"]], test[["df"]])
  }
  for (vcov in kinds_of_error) {
    for (by in list(NULL, ~g)) {
      result <- voi(fit_to(d), by = by, loss = loss, vcov = vcov, method = "exact")[1:8, ]
      sets <- if (is.null(by)) 1:8 else split(1:60, d$g)[1:8]
      with <- chance(integer(), vcov)
      without <- vapply(sets, chance, 0, vcov)
      expect_close(result_info(result)$probabilities[[1]], with)
      expect_close(result$probability_without, without)
      divergence <- with * log(with / without) + (1 - with) * log((1 - with) / (1 - without))
      expect_close(result$rvsi, divergence, 1e-5)
    }
    moved <- voi_shift(
      fit_to(d),
      "3",
      by = ~g,
      loss = loss_coef("x1"),
      vcov = vcov,
      method = "exact"
    )
    test <- test_of_fit(fit_without(fit_to, d, which(d$g == 3)), "x1", vcov)
    expect_close(moved$upper_without, test[["estimate"]] + qt(0.975, test[["df"]]) * test[["se"]])
    sets <- voi_set(fit_to(d), 2, loss = loss, vcov = vcov, method = "exact")
    expect_close(sets$adverse_probability[2], chance(as.integer(sets$adverse_units[[2]]), vcov))
    expect_close(sets$probability[2], chance(as.integer(sets$units[[2]]), vcov))
  }
})

test_that("a GLM's errors are recomputed, by refits or to first order", {
  set.seed(6)
  d <- uneven_data()
  fit_to <- function(d) glm(count ~ x1 + x2, poisson, d)
  se <- vapply(1:60, function(row) test_of_fit(fit_without(fit_to, d, row), "x1", ~g)[["se"]], 0)
  implied <- function(...) {
    result <- voi(fit_to(d), loss = loss_hypothesis("x1 > 0"), vcov = ~g, method = "laplace", ...)
    expect_identical(result_info(result)$method, "laplace")
    result$without / qnorm(result$probability_without)
  }
  expect_close(implied(), se, 1e-4)
  expect_lt(median(abs(implied(control = voi_control(refits = 0)) / se - 1)), 0.02)
})

test_that("state and year effects give the clustered answer", {
  skip_if_not_installed("AER")
  data("Fatalities", package = "AER", envir = environment())
  fit <- lm(I(1e4 * fatal / pop) ~ beertax + state + year, Fatalities)
  result <- voi(
    fit,
    by = ~state,
    loss = loss_hypothesis("beertax < 0"),
    vcov = ~state,
    method = "exact"
  )
  expect_equal(2 * result_info(result)$probabilities[[2]], 0.098, tolerance = 0.005)
})

test_that("the fitted null raises few false alarms, and finds a gross outlier", {
  set.seed(7)
  rates <- function(kind) {
    adjusted <- function(is_planted) do.call(voi, misspecified_fit(kind, is_planted))$p_adjusted
    alarms <- replicate(10, min(adjusted(FALSE)) < 0.05)
    c(mean(alarms), mean(replicate(6, adjusted(TRUE)[1] < 0.05)))
  }
  rates <- vapply(misspecifications, rates, numeric(2))
  expect_lte(mean(rates[1, ]), 0.15)
  expect_gte(mean(rates[2, ]), 0.85)
  expect_true(all(rates[1, ] <= 0.3 & rates[2, ] >= 0.5))
})

test_that("PVSI follows the other units' variance, and never the unit's own residual", {
  set.seed(8)
  fit <- misspecified_fit("uneven", rows = 5000)$model
  x <- fit$model$x
  result <- voi(fit, vcov = "HC3", method = "exact")
  expect_close(sapply(split(result$evoir, cut(x, c(-Inf, -1, 0, 1, Inf))), mean), rep(1, 4), 0.25)
  expect_gt(ks.test(result$p_value, "punif")$p.value, 0.01)
  d <- fit$model[1:1000, ]
  before <- voi(y ~ x + z, d, vcov = "HC3", method = "exact")[1, ]
  d$y[1] <- d$y[1] + 10 * exp(0.6 * x[1])
  expect_close(voi(y ~ x + z, d, vcov = "HC3", method = "exact")$pvsi[1], before$pvsi, 0.15)
})

test_that("rare events are not taken for outliers", {
  set.seed(9)
  d <- data.frame(x = rnorm(800))
  d$y <- rbinom(800, 1, plogis(d$x - 3.5))
  fit <- glm(y ~ x, binomial, d)
  robust <- as.data.frame(voi(fit, vcov = "HC1", method = "laplace"))
  plain <- as.data.frame(voi(fit, method = "laplace"))
  expect_same_measures(robust, plain[c("pvsi", "p_value")])
  # Rows are iterated by their move in standard errors, so a few are under one choice only.
  expect_close(robust$rvsi, plain$rvsi, 0.01)
  d$y <- rpois(800, exp(d$x / 2 - 2.5))
  expect_gt(min(voi(y ~ x, d, poisson, vcov = "HC1", method = "laplace")$p_adjusted), 0.05)
})

test_that("too few units, and bad choices, are named", {
  fit <- lm(mpg ~ wt, mtcars)
  result <- voi(fit, by = ~carb, vcov = ~carb)
  expect_true(all(is.na(result$p_value)))
  expect_match(result$note, "too few units")
  for (vcov in list("HC9", 1, diag(2), y ~ x, ~1, ~ cyl + am + vs, NA_character_)) {
    expect_refused(voi(fit, vcov = vcov), "`vcov` must")
  }
  expect_refused(voi(fit, vcov = ~cly), "cyl")
  expect_refused(voi(fit, vcov = ~ I(mpg > 0)), "two clusters")
  expect_refused(voi(fit, vcov = ~ replace(cyl, 1, NA)), "missing")
  expect_refused(voi(fit, vcov = "HC1", method = "reweight"), "exact")
  expect_refused(voi(fit, vcov = "HC1", prior = prior_g(10)), "prior")
  expect_refused(voi(fit, vcov = "HC1", loss = loss_quadratic(identity)), "function")
})

test_that("the response's origin does not change PVSI", {
  set.seed(20)
  d <- uneven_data(200, 20)
  for (formula in c(y ~ x1 + x2, y ~ factor(year))) {
    at <- function(origin) voi(lm(formula, transform(d, y = y + origin)), vcov = "HC3")$pvsi
    expect_each_near(at(1e8), at(0), 1e-3)
  }
})
