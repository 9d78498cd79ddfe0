test_that("the likelihood is brms's", {
  fit <- fitted_once("brms")
  expect_own_log_lik(fit, c(5L, 40L), brms::log_lik(fit))
})

test_that("a cluster can be deleted, by weights or by a refit", {
  fit <- fitted_once("brms")
  set.seed(1)
  result <- quietly(voi(
    fit,
    by = ~Subject,
    loss = loss_coef("b_Days"),
    method = "reweight",
    control = voi_control(refits = 1)
  ))
  reference <- by_gls(
    lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy),
    lme4::sleepstudy$Subject,
    rbind(0:1)
  )
  expect_gt(cor(result$rvsi, reference$rvsi), 0.85)
  expect_lt(abs(log(median(result$pvsi / reference$pvsi))), 0.4)
  moved <- voi_shift(fit, "335", by = ~Subject, method = "regression")
  expect_equal(moved$mean_without[2], 11.25, tolerance = 0.03)
})
