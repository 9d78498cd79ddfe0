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
  expect_error(study$refit(13), class = "retrovoi_error_separation")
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
