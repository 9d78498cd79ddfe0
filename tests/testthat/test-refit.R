test_that("a refit that does not converge is a classed error, and never a value", {
  # These iterations suffice with all the rows, and not without some.
  needed <- function(rows) length(MASS::rlm(stack.loss ~ ., stackloss[rows, ], maxit = 200)$conv)
  fit <- MASS::rlm(stack.loss ~ ., stackloss, maxit = needed(1:21))
  is_slow <- vapply(1:21, function(row) needed(-row) > needed(1:21), NA)
  expect_true(any(is_slow) && !all(is_slow))
  expect_error(as_voi_study(fit)$refit(which.max(is_slow)), class = "retrovoi_error_convergence")
  result <- voi(fit, method = "refit")
  expect_identical(is.na(result$rvsi), is_slow)
  expect_match(result$note[is_slow], "did not converge")
})

test_that("a refit that separates says so", {
  data <- data.frame(x = 1:20, y = c(rep(0, 10), 1, 1, 0, rep(1, 7)))
  study <- as_voi_study(quietly(glm(y ~ x, binomial, data)))
  expect_identical(refit_estimates(study, 13)$is_infinite, c(TRUE, TRUE), ignore_attr = TRUE)
  expect_false(any(refit_estimates(study, 1)$is_infinite))
})

test_that("a refit leaves the random seed alone, and takes the caller's control", {
  skip_if_not_installed("robustbase")
  study <- as_voi_study(robustbase::lmrob(mpg ~ wt, mtcars))
  seed <- .Random.seed
  study$refit(1)
  expect_identical(.Random.seed, seed)

  control <- voi_control(threads = 7)
  seen <- NULL
  method <- function(model, ..., control) {
    seen <<- c(seen, control$threads)
    voi_study(model, control = control)
  }
  registerS3method("as_voi_study", "watched", method, asNamespace("retrovoi"))
  watched <- function(formula, data, subset) {
    call <- match.call()
    fit <- eval(`[[<-`(call, 1, quote(lm)), parent.frame())
    structure(replace(fit, "call", list(call)), class = c("watched", "lm"))
  }
  as_voi_study(watched(mpg ~ wt, mtcars), control = control)$refit(1)
  expect_equal(unique(seen), 7)
  expect_gte(length(seen), 3)
})

test_that("a refit that loses a step after the fit is refused", {
  fit <- MASS::rlm(mpg ~ wt, mtcars)
  study <- voi_study(fit, vcov = 4 * vcov(fit))
  expect_refused(voi(study), "other standard errors")
  expect_s3_class(voi(voi_study(fit, vcov = vcov(fit)), by = ~cyl), "data.frame")
})

test_that("the refit method leaves the random seed alone", {
  set.seed(1)
  seed <- .Random.seed
  voi(MASS::rlm(mpg ~ wt, mtcars), by = ~cyl)
  expect_identical(.Random.seed, seed)
})

test_that("workers use the caller's options, and check their own refits", {
  skip_on_cran()
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  fit <- MASS::rlm(mpg ~ wt * factor(am), mtcars, maxit = 100)
  without <- function(carb) {
    coef(MASS::rlm(mpg ~ wt * factor(am), mtcars[mtcars$carb != carb, ], maxit = 100))[["wt"]]
  }
  # This fitter gives another answer in any other process.
  home <- Sys.getpid()
  local_fit <- function(formula, data) {
    data$mpg <- data$mpg + 10 * (Sys.getpid() != home)
    structure(c(lm(formula, data)[-10], call = match.call()), class = c("local", "lm"))
  }
  previous <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(previous))
  result <- voi(fit, by = ~carb, loss = loss_coef("wt"), method = "refit")
  expect_close(result$without, vapply(result$unit, without, 0), 1e-6)
  result <- voi(local_fit(mpg ~ wt, mtcars), by = ~carb, method = "refit")
  expect_match(result$note[-1], "no longer reproduces")
  expect_true(all(is.na(result$rvsi[-1])))
})

test_that("times that are nearly tied are not taken for changed data", {
  skip_if_not_installed("survival")
  set.seed(1)
  d <- data.frame(x = rnorm(50), time = rexp(50), event = 1)
  d$time[2] <- d$time[1] + 1e-10
  fit <- function(d) survival::coxph(survival::Surv(time, event) ~ x, d)
  expect_close(as_voi_study(fit(d))$refit(3)$coefficients, coef(fit(d[-3, ])))
})

test_that("a mixed model with a level that is seen once can be refitted", {
  skip_if_not_installed("lme4")
  for (seed in c(1, 4)) {
    set.seed(seed)
    d <- data.frame(g = gl(10, 8), x = rnorm(80), f = c("z", rep(c("a", "b"), length.out = 79)))
    d$y <- replace(rbinom(80, 1, plogis(d$x + rnorm(10)[d$g])), 1, seed %% 2)
    fit <- function(d) quietly(lme4::glmer(y ~ x + f + (1 | g), d, binomial))
    again <- as_voi_study(fit(d))$refit(2:5)
    expect_close(again$coefficients[["x"]], lme4::fixef(fit(d[-(2:5), ]))[["x"]], 1e-3)
  }
})

test_that("a refit whose covariance is singular gives a classed error", {
  fit <- lm(mpg ~ wt, mtcars)
  singular <- function(rows) {
    replace(as_voi_study(fit), "vcov", list(function() solve(matrix(0, 2, 2))))
  }
  again <- as_voi_study(voi_study(fit, refit = singular))$refit(1)
  expect_refused(again$vcov(), "covariance failed")
})

test_that("fits that are made from other fits work, or say why they cannot", {
  skip_if_not_installed("mgcv")
  fit <- function(d) mgcv::gamm(mpg ~ wt, random = list(carb = ~1), data = d)$lme
  expected <- nlme::fixef(fit(mtcars[-(1:2), ]))
  expect_close(as_voi_study(fit(mtcars))$refit(1:2)$coefficients, expected, 1e-4)
  serial <- mgcv::gamm(mpg ~ wt, list(am = ~1), nlme::corAR1(), data = mtcars)
  expect_refused(as_voi_study(serial$lme)$refit(1), "out of reach")
  skip_if_not_installed("segmented")
  expect_refused(voi(segmented::segmented(lm(mpg ~ wt, mtcars), ~wt)), "from another fit")
})

test_that("an estimator with random starts need not repeat its covariance exactly", {
  skip_if_not_installed("robustbase")
  fits <- lapply(1:120, function(seed) withr::with_seed(seed, robustbase::lmrob(mpg ~ wt, mtcars)))
  variances <- vapply(fits, function(fit) vcov(fit)[2, 2], 0)
  set.seed(which.max(variances))
  again <- as_voi_study(fits[[which.min(variances)]])$refit(integer())
  expect_close(again$vcov()[2, 2], max(variances), 1e-6)
})
