chosen <- function(fit, by = NULL, loss = NULL, prior = NULL, ...) {
  prepare(fit, list(), by, loss, prior, "auto", voi_control(), ...)$method
}

test_that("auto integrates a GLM unless the request or its size rules that out", {
  fit <- glm(am ~ wt, binomial, mtcars)
  expect_identical(chosen(fit), "integrate")
  expect_identical(chosen(fit, prior = prior_normal(2)), "integrate")
  expect_identical(chosen(fit, prior = prior_flat()), "laplace")
  expect_identical(chosen(fit, vcov = "HC1"), "laplace")
  expect_identical(chosen(fit, prefer_kernel = TRUE), "laplace")
  expect_identical(chosen(fit, loss = loss_quadratic(function(theta) theta)), "reweight")
  expect_identical(chosen(update(fit, family = quasibinomial)), "laplace")
  expect_identical(chosen(update(fit, data = mtcars[rep(1:32, 700), ])), "laplace")
})

test_that("auto leaves a linear model to the closed forms, unless it needs a posterior", {
  fit <- lm(mpg ~ wt, mtcars)
  expect_identical(chosen(fit), "exact")
  expect_identical(chosen(fit, loss = loss_variance()), "integrate")
  expect_identical(chosen(fit, loss = loss_variance(), prior = prior_flat()), "reweight")
})

test_that("auto integrates clusters of few or rare events, by row or by group", {
  skip_if_not_installed("lme4")
  set.seed(3)
  fit <- clustered_fit("binomial", 300, 4)
  expect_identical(chosen(fit, ~g), "integrate")
  expect_identical(chosen(fit), "integrate")
})

test_that("a model with too many variances is sampled", {
  skip_if_not_installed("lme4")
  set.seed(4)
  d <- data.frame(y = rnorm(120), f = gl(4, 1, 120), g = gl(10, 12))
  fit <- quietly(lme4::lmer(y ~ f + (f | g), d))
  expect_identical(chosen(fit, ~g), "reweight")
  expect_refused(quietly(voi(fit, by = ~g, method = "integrate")), "variance parameters")
})
