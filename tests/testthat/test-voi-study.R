ridge <- function(formula, data, lambda) {
  frame <- model.frame(formula, data)
  x <- model.matrix(formula, frame)
  inverse <- solve(crossprod(x) + diag(lambda, ncol(x)))
  coefficients <- drop(inverse %*% crossprod(x, frame[[1]]))
  residuals <- drop(frame[[1]] - x %*% coefficients)
  parts <- list(coefficients = coefficients, residuals = residuals, x = x, inverse = inverse)
  structure(c(parts, list(model = frame, lambda = lambda, call = match.call())), class = "ridge")
}
ridge_study <- function(model, ..., residuals = model$residuals, x = model$x) {
  rows <- list(x = x, residuals = residuals, dispersion = 6, penalty = diag(model$lambda, 3))
  voi_study(model, vcov = 6 * model$inverse, working_rows = rows)
}
registerS3method("as_voi_study", "ridge", ridge_study, asNamespace("retrovoi"))
fit <- ridge(mpg ~ wt + qsec, mtcars, 2)

test_that("another package's class gets every measure from its working rows", {
  result <- voi(fit, by = ~carb, loss = loss_coef("wt"), method = "laplace")
  refits <- lapply(c(1:4, 6, 8), function(k) ridge(mpg ~ wt + qsec, mtcars[mtcars$carb != k, ], 2))
  expect_close(result$rvsi, sapply(refits, \(refit) (coef(refit) - coef(fit))[["wt"]]^2))
  expect_close(result$pvsi, sapply(refits, \(refit) 6 * (refit$inverse - fit$inverse)[2, 2]))
  expect_lt(max(check_voi_study(fit)$error), 1e-8)
  expect_output(print(as_voi_study(fit)), "laplace, refit")
})

test_that("wrong working rows are caught, by the guard or by refits", {
  expect_refused(ridge_study(fit, residuals = fit$residuals + 1), "score is not zero")
  expect_refused(ridge_study(fit, x = fit$x[-1, ]), "32 x 3")
  plain <- lm(mag ~ depth, quakes)
  rows <- list(x = model.matrix(plain), residuals = 2 * resid(plain), dispersion = sigma(plain)^2)
  expect_warning(
    checked <- check_voi_study(voi_study(plain, working_rows = rows)),
    class = "retrovoi_warning"
  )
  expect_close(checked$error[4:6], rep(1, 3), 1e-6)
})

test_that("a study takes its own refit and predictor", {
  plain <- lm(mpg ~ wt, mtcars)
  study <- voi_study(
    plain,
    refit = function(rows) lm(mpg ~ wt, mtcars[-rows, ]),
    predictor = function(newdata, scale) {
      list(value = predict(plain, newdata), jacobian = cbind(1, newdata$wt))
    }
  )
  loss <- loss_prediction(data.frame(wt = 1:2))
  expect_close(
    expect_method(voi(study, loss = loss), "refit")$rvsi,
    voi(plain, loss = loss, method = "exact")$rvsi
  )
  expect_refused(voi_study(plain, coefficients = 1:2), "distinct names")
})
