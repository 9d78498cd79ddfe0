by_hand <- function(fit, data, sets) {
  changes <- lapply(sets, function(rows) coef(fit) - coef(update(fit, data = data[-rows, ])))
  do.call(rbind, changes)
}

test_that("an unknown class gets RVSI and shifts from its own refits", {
  fit <- MASS::rlm(stack.loss ~ ., stackloss)
  result <- voi(fit)
  fit$call[[1]] <- quote(MASS::rlm)
  changes <- by_hand(fit, stackloss, 1:21)
  shifts <- t(t(changes) / sqrt(diag(vcov(fit))))
  expect_equal(glance(result)$method, "refit")
  expect_close(result$rvsi, rowSums((changes %*% solve(vcov(fit))) * changes), 1e-6)
  expect_close(result$shift, shifts[cbind(1:21, max.col(abs(shifts)))], 1e-6)
  expect_true(all(is.na(result[c("pvsi", "evoir", "p_value", "note")])))
  expect_output(print(result), "no\\s+PVSI")
})

test_that("refits agree with the exact method in every verb", {
  fit <- lm(mpg ~ poly(wt, 2) + hp, mtcars, weights = qsec, subset = carb < 8)
  shared <- c("rvsi", "shift", "without")
  for (loss in list(loss_fit(), loss_coef("hp"), loss_hypothesis("hp < -0.02"))) {
    both <- function(verb, ...) {
      lapply(c("exact", "refit"), function(method) verb(fit, ..., loss = loss, method = method))
    }
    found <- both(voi, by = ~gear)
    columns <- intersect(shared, names(found[[1]]))
    expect_close(as.list(found[[2]])[columns], as.list(found[[1]])[columns], 1e-2)
    found <- both(voi_shift, "Fiat 128")
    expect_close(found[[2]]$lower_without, found[[1]]$lower_without, 1e-6)
  }
  sets <- voi_set(fit, 2, loss = loss_coef("hp"), method = "refit")
  expect_equal(sets$units, voi_set(fit, 2, loss = loss_coef("hp"), method = "exact")$units)
})

test_that("a coefficient that changes its meaning with the reference level is lost", {
  fit <- MASS::rlm(mpg ~ wt + factor(gear), mtcars)
  result <- expect_method(voi(fit, by = ~gear, loss = loss_coef("factor(gear)5")), "refit")
  expect_equal(is.na(result$rvsi), c(TRUE, FALSE, TRUE))
  expect_false(anyNA(expect_method(voi(fit, by = ~gear, loss = loss_coef("wt")), "refit")$rvsi))
})

test_that("a call that no longer gives the fit is caught, and a failed refit costs one unit", {
  constant <- 1.345
  fit <- MASS::rlm(stack.loss ~ ., stackloss, k = constant)
  constant <- 0.3
  expect_refused(voi(fit), "no longer reproduces")

  picky <- function(formula, data) {
    stopifnot("3" %in% rownames(data))
    structure(c(lm(formula, data)[-10], call = match.call()), class = c("picky", "lm"))
  }
  result <- expect_method(voi(picky(stack.loss ~ ., stackloss), loss = loss_coef()), "refit")
  expect_equal(which(is.na(result$rvsi)), 3)
  expect_match(result$note[3], "refit failed")
  expect_close(result$rvsi[-3], rowSums(dfbeta(lm(stack.loss ~ ., stackloss))^2)[-3])
})

test_that("robust and quantile regressions are refitted, also from a loop and on workers", {
  skip_if_not_installed("robustbase")
  skip_if_not_installed("quantreg")
  set.seed(1)
  fits <- list()
  for (formula in c(mpg ~ wt, mpg ~ hp)) {
    fits <- c(fits, list(robustbase::lmrob(formula, mtcars), quantreg::rq(formula, 0.4, mtcars)))
  }
  for (fit in fits[1:2]) {
    result <- expect_method(voi(fit, by = ~cyl, loss = loss_coef("wt")), "refit")
    fitter <- if (inherits(fit, "rq")) \(...) quantreg::rq(tau = 0.4, ...) else robustbase::lmrob
    without <- sapply(c(4, 6, 8), \(k) coef(fitter(mpg ~ wt, data = mtcars[mtcars$cyl != k, ]))[2])
    expect_close(result$without, without, 1e-4)
  }
  skip_on_cran()
  serial <- expect_method(voi(fits[[2]], by = ~cyl), "refit")
  old <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(old))
  expect_equal(expect_method(voi(fits[[2]], by = ~cyl), "refit")$rvsi, serial$rvsi)
})

test_that("a mixed model with no adapter is refitted for its fixed effects", {
  skip_if_not_installed("nlme")
  slope <- function(fit) nlme::fixef(fit)[["trtdrug"]]
  fit <- MASS::glmmPQL(y ~ trt, ~ 1 | ID, binomial, MASS::bacteria, verbose = FALSE)
  rest <- MASS::bacteria[MASS::bacteria$week != 0, ]
  again <- MASS::glmmPQL(y ~ trt, ~ 1 | ID, binomial, rest, verbose = FALSE)
  result <- expect_method(voi(fit, by = ~week, loss = loss_coef("trtdrug")), "refit")
  expect_close(result$without[1], slope(again), 1e-6)
})

test_that("refits leave the random seed alone", {
  fit <- MASS::rlm(mpg ~ wt, mtcars)
  set.seed(1)
  before <- .Random.seed
  voi(fit, method = "refit")
  expect_identical(.Random.seed, before)
})
