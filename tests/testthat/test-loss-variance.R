test_that("a cluster's influence on the variances matches a grid", {
  skip_if_not_installed("lme4")
  set.seed(1)
  fit <- balanced_fit(12, 3)
  truth <- as.data.frame(t(vapply(1:3, grid_cluster, numeric(3), fit = fit, of_variances = TRUE)))
  result <- voi(
    fit,
    by = ~g,
    loss = loss_variance(),
    prior = grid_cluster_prior(),
    method = "integrate"
  )
  expect_identical(levels(result$component), c("log sd(g.(Intercept))", "log sd(Residual)"))
  expect_accurate(result[1:3, ], truth, median = 0.05, worst = 0.1)
  expect_lt(max(abs(log(result$p_value[1:3] / truth$p_value))), log(1.5))
})

test_that("the residual's standard deviation moves as it does in a refit", {
  skip_if_not_installed("lme4")
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  result <- voi(fit, by = ~Subject, loss = loss_variance("Residual"), method = "integrate")
  expect_identical(result$unit[which.max(result$rvsi)], "332")
  refit <- update(fit, subset = Subject != "332")
  moved <- voi_shift(
    fit,
    "332",
    by = ~Subject,
    loss = loss_variance("Residual"),
    method = "integrate"
  )
  expect_close(exp(moved[c("mean_with", "mean_without")]), c(sigma(fit), sigma(refit)), 0.02)
  # A log standard deviation on about 144 degrees of freedom.
  expect_close(moved$upper_with - moved$lower_with, 2 * 1.96 / sqrt(2 * 144), 0.05)
  effects <- voi_shift(
    fit,
    "332",
    by = ~Subject,
    loss = loss_variance("Subject"),
    method = "integrate"
  )
  expect_identical(effects$component, c("log sd(Subject.(Intercept))", "log sd(Subject.Days)"))
})

test_that("a linear model's rows move the log of sigma by the closed form", {
  fit <- lm(stack.loss ~ ., stackloss)
  mean_log <- function(sigma, df) (log(sigma^2 * df / 2) - digamma(df / 2)) / 2
  shifts <- mean_log(sigma(fit), 17) - mean_log(lm.influence(fit)$sigma, 16)
  result <- voi(fit, loss = loss_variance(), prior = prior_normal(sd = 1e4), method = "integrate")
  expect_lt(max(abs(sqrt(result$rvsi) - abs(shifts))), 0.003)
  expect_identical(voi_set(fit, 1, loss = loss_variance(), method = "integrate")$units[[1]], "21")
})

test_that("it is refused where there is no posterior of a variance", {
  fit <- lm(stack.loss ~ ., stackloss)
  expect_refused(loss_variance(1), "distinct names")
  expect_refused(voi(fit, loss = loss_variance("sigma")), "sigma")
  expect_refused(voi(fit, loss = loss_variance(), method = "exact"), "integrate")
  expect_refused(voi(glm(am ~ wt, binomial, mtcars), loss = loss_variance()), "has neither")
  quasi <- glm(breaks ~ wool, quasipoisson, warpbreaks)
  expect_refused(voi(quasi, loss = loss_variance()), "posterior of the variances")
})
