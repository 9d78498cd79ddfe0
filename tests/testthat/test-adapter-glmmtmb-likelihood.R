skip_if_not_installed("glmmTMB")

test_that("a zero-inflated mixed model is near refits by site", {
  fit <- function(d) glmmTMB::glmmTMB(count ~ mined + (1 | site), d, poisson, ziformula = ~mined)
  result <- expect_like_refits(fit, glmmTMB::Salamanders, "site", tolerance = 0.05, count = 2)
  expect_identical(
    levels(result$component),
    c("(Intercept)", "minedno", "zi~(Intercept)", "zi~minedno")
  )
})

test_that("each family's likelihood, covariance and mean are the fit's own", {
  set.seed(1)
  data <- transform(likelihood_data(80), day = factor(1:5), is_seen = rbinom(80, 1, 0.7))
  mean <- exp(1 + data$x / 2 + rep(rnorm(16, 0, 0.6), each = 5))
  data$count <- data$is_seen * rnbinom(80, 3, mu = mean)
  data$amount <- data$is_seen * rgamma(80, 3, 3 / mean)
  data$share <- rbeta(80, mean, 3)
  data$hits <- rbinom(80, 12, data$share)
  fit <- function(formula, family, ...) quietly(glmmTMB::glmmTMB(formula, data, family, ...))
  models <- list(
    fit(count ~ x + offset(z), glmmTMB::nbinom1(), dispformula = ~z),
    fit(count ~ x + (1 | g), glmmTMB::truncated_nbinom2(), ziformula = ~z),
    fit(share ~ x + (1 | g), glmmTMB::beta_family()),
    fit(count ~ x + ar1(day + 0 | g), poisson(), ziformula = ~1),
    fit(cbind(hits, 12 - hits) ~ x, glmmTMB::betabinomial()),
    fit(amount ~ x, glmmTMB::tweedie()),
    fit(amount ~ x, glmmTMB::ziGamma("log"), ziformula = ~1),
    fit(qlogis(share) ~ x + (1 | g), gaussian(), dispformula = ~z)
  )
  for (model in models) {
    study <- as_voi_study(model)
    expect_false(is.null(study$changes))
    expect_close(study$vcov()[1:2, 1:2], vcov(model)$cond)
    expect_close(
      study$predictor(data[1:3, ], "response")$value,
      predict(model, data[1:3, ], type = "response", re.form = NA),
      1e-6
    )
  }
  tweedie <- function(d) glmmTMB::glmmTMB(amount ~ x, d, glmmTMB::tweedie())
  expect_like_refits(tweedie, data, count = 1)
})

test_that("a family that the core lacks is left to refits", {
  data <- glmmTMB::Salamanders[1:60, ]
  study <- as_voi_study(quietly(glmmTMB::glmmTMB(count ~ 1, data, glmmTMB::genpois())))
  expect_null(study$changes)
  expect_true(is.function(study$refit))
})

test_that("a mixed model's data are calibrated by rows", {
  set.seed(2)
  data <- likelihood_data(1500, 30)
  mean <- plogis(data$x / 2 + rnorm(50, 0, 0.5)[data$g + 1])
  data$y <- rbeta(1500, 8 * mean, 8 * (1 - mean))
  expect_unsurprising(voi(glmmTMB::glmmTMB(y ~ x + (1 | g), data, glmmTMB::beta_family())))
})
