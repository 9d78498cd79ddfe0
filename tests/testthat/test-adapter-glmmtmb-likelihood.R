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

test_that("an offset in the dispersion's formula counts", {
  set.seed(6)
  data <- likelihood_data(60)
  data$y <- data$x + rnorm(60, 0, exp(2 * data$z))
  data$count <- rnbinom(60, exp(2 * data$z), mu = exp(1 + data$x / 2))
  fits <- list(
    function(d) glmmTMB::glmmTMB(y ~ x, d, dispformula = ~ x + offset(2 * z)),
    function(d) glmmTMB::glmmTMB(count ~ x, d, glmmTMB::nbinom2, dispformula = ~ offset(2 * z))
  )
  for (fit in fits) {
    expect_true(all(expect_like_refits(fit, data, count = 1)$pvsi > 0))
  }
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
  expect_unsurprising(
    voi(glmmTMB::glmmTMB(y ~ x + (1 | g), data, glmmTMB::beta_family()), method = "laplace")
  )
})

test_that("the variances move with the leading units, whatever their structure", {
  # In milliseconds, glmmTMB starts so far away that some refits end at a worse maximum.
  slopes <- function(d) {
    glmmTMB::glmmTMB(I(Reaction / 25 - 10) ~ Days + (Days | Subject), d, dispformula = ~Days)
  }
  skip_if_not_installed("lme4")
  expect_like_refits(slopes, lme4::sleepstudy, "Subject", tolerance = 0.002)
  visits <- function(d) {
    glmmTMB::glmmTMB(y ~ lbase + trt + ar1(factor(period) + 0 | subject), d, glmmTMB::nbinom1)
  }
  # The variances stay as they are for a unit that moves the estimates by under 0.05 of an error.
  expect_like_refits(visits, MASS::epil, "subject", tolerance = 0.01, count = 2, others = 0.04)
  both_parts <- function(d) {
    glmmTMB::glmmTMB(count ~ mined + (1 | site), d, glmmTMB::truncated_poisson(), ~ 1 + (1 | site))
  }
  expect_like_refits(both_parts, glmmTMB::Salamanders, "site", tolerance = 0.002, count = 1)
})

test_that("a site without which a coefficient is infinite leads the verdict", {
  fit <- function(d) glmmTMB::glmmTMB(count ~ spp + mined + (1 | site), d, glmmTMB::nbinom2, ~mined)
  result <- voi(fit(glmmTMB::Salamanders), by = ~site, method = "laplace")
  expect_setequal(result$unit[order(-result$rvsi)[1:2]], c("R-4", "R-8"))
  expect_setequal(
    result$unit[grepl("no finite estimate of zi~minedno", result$note)],
    c("R-4", "R-8")
  )
  expect_lt(glmmTMB::fixef(fit(subset(glmmTMB::Salamanders, site != "R-8")))$zi[[2]], -12)
  expect_match(verdict(result)[2], "zi~minedno has no finite estimate")
  expect_lt(glance(result)$se_ratio, 2)
})

test_that("a dispersion model's PVSI allows for what the clusters' effects absorb", {
  set.seed(3)
  data <- likelihood_data(2500)
  data$y <- data$x + rnorm(500)[data$g + 1] + rnorm(2500, 0, exp(data$x / 2))
  fit <- glmmTMB::glmmTMB(y ~ x + (1 | g), data, dispformula = ~x)
  result <- voi(fit, by = ~g, loss = loss_coef("disp~x"), method = "laplace")
  expect_unsurprising(voi(fit, by = ~g, method = "laplace"))
  # Independent clusters' expected changes add up to the variance.
  expect_close(sum(result$pvsi), as_voi_study(fit)$vcov()["disp~x", "disp~x"], 0.1)
  expect_length(summary(result)$misfit, 0)
})

test_that("nested effects may be many, and each cluster's score gives robust errors", {
  set.seed(4)
  data <- likelihood_data(20400, 4)
  mean <- exp(1.5 + data$x / 3 + rnorm(5100, 0, 0.5)[data$g + 1])
  data$y <- rbinom(20400, 1, 0.8) * rpois(20400, mean)
  fit <- glmmTMB::glmmTMB(y ~ x + (1 | g), data, poisson, ziformula = ~1)
  result <- voi(fit, by = ~g)
  expect_identical(attr(result, "voi")$method, "laplace")
  expect_unsurprising(result, least = 0.02)
  study <- as_voi_study(fit)
  expect_close(diag(study$scores$bread()), diag(study$vcov()), 0.002)
  expect_close(diag(errors_covariance(study, choose_errors(study, ~g))), diag(study$vcov()), 0.1)
})

test_that("new clusters and old are valued as the standard families' builder values them", {
  plain <- glmmTMB::glmmTMB(count ~ mined + (1 | site), glmmTMB::Salamanders, poisson)
  # Fixing the variance at its estimate sends the same model to the other builder.
  held <- update(
    plain,
    map = list(theta = factor(NA)),
    start = list(theta = glmmTMB::getME(plain, "theta"))
  )
  new <- data.frame(mined = c("yes", "no", "no", "yes"), site = c("a", "b", "R-1", "VF-1"))
  value <- function(fit) voi_plan(fit, new, loss = loss_coef("minedno"), method = "laplace")$pvsi
  expect_close(value(held), value(plain), 0.01)
})

test_that("a binomial's new rows are valued by their trials", {
  set.seed(5)
  data <- transform(likelihood_data(300), hits = rbinom(300, 10, rbeta(300, 4, 4)))
  fit <- glmmTMB::glmmTMB(cbind(hits, 10 - hits) ~ x, data, glmmTMB::betabinomial())
  expect_close(
    voi_plan(fit, data[1:5, ], method = "laplace")$pvsi,
    voi(fit, method = "laplace")$pvsi[1:5],
    0.1
  )
  expect_refused(voi_plan(fit, data[1:5, ], weights = 2.5), "whole numbers")
})
