skip_if_not_installed("dynlm")

test_that("a dynamic regression is the linear model in its lags", {
  withr::local_package("dynlm")
  y <- log(UKDriverDeaths)
  fit <- dynlm::dynlm(y ~ L(y, c(1, 12)) + season(y))
  lags <- data.frame(y = y[13:192], one = y[12:191], year = y[1:180], month = gl(12, 1, 180))
  plain <- lm(y ~ one + year + month, lags)
  result <- voi(fit, loss = loss_coef(names(coef(fit))[2]), method = "exact")
  expect_close(result$without, coef(plain)[["one"]] - dfbeta(plain)[, "one"])
  expect_close(as_voi_study(fit)$refit(1:3)$vcov(), vcov(update(plain, subset = -(1:3))), 1e-6)
})
