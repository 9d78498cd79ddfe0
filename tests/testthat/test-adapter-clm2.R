test_that("clm2 is refitted", {
  skip_if_not_installed("ordinal")
  wine <- ordinal::wine
  fit <- ordinal::clm2(rating ~ temp + contact, data = wine)
  result <- quietly(expect_method(voi(fit, by = ~judge, loss = loss_coef("tempwarm")), "refit"))
  without <- ordinal::clm(rating ~ temp + contact, data = wine[wine$judge != 1, ])
  expect_close(result$without[[1]], coef(without)[["tempwarm"]], 1e-4)
})
