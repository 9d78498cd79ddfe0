laplace <- function(...) voi(..., method = "laplace")

refitted_rvsi <- function(fit, data, rows) {
  rest <- suppressWarnings(update(fit, data = data[-rows, ], control = fit$control))
  change <- coef(fit) - coef(rest)
  sum((qr.R(fit$qr) %*% change)^2)
}

test_that("the most influential rows of vaso reach their refits, in every verb", {
  skip_if_not_installed("robustbase")
  data <- robustbase::vaso
  fit <- glm(Y ~ log(Volume) + log(Rate), binomial, data)
  result <- laplace(fit)
  expect_equal(result$rvsi[4], 3.56, tolerance = 1e-3)
  expect_close(result$rvsi, vapply(1:39, refitted_rvsi, 0, fit = fit, data = data), 0.05)
  sets <- voi_set(fit, 2, method = "laplace")
  expect_equal(sets$rvsi, c(result$rvsi[4], refitted_rvsi(fit, data, c(4, 18))), tolerance = 1e-4)
  rest <- suppressWarnings(update(fit, data = data[-c(4, 18), ]))
  moved <- voi_shift(fit, c(4, 18), method = "laplace")
  expect_equal(moved$upper_without, unname(confint.default(rest)[, 2]), tolerance = 1e-4)
})

test_that("every family and link is iterated to its refit, by rows and by groups", {
  set.seed(1)
  data <- data.frame(x = runif(60), g = gl(10, 6), w = sample(3, 60, TRUE), o = runif(60))
  data$y <- rgamma(60, 4, 4 / (3 + 4 * data$x))
  data$k <- rpois(60, 3 + 4 * data$x)
  data$share <- rbinom(60, 4 * data$w, plogis(data$x)) / (4 * data$w)
  tight <- list(epsilon = 1e-14, maxit = 100)
  fits <- list(
    glm(y ~ x, Gamma, data, w, control = tight),
    glm(y ~ x + offset(o), gaussian("log"), data, w, control = tight),
    glm(k ~ x, poisson("identity"), data, control = tight),
    glm(k ~ x, quasipoisson("sqrt"), data, w / 4, control = tight),
    glm(k ~ x, MASS::negative.binomial(3), data, control = tight),
    glm(share ~ x, binomial("cloglog"), data, 4 * w, control = tight),
    glm(share ~ x, binomial("cauchit"), data, 4 * w, control = tight)
  )
  for (fit in fits) {
    for (by in list(NULL, data$g)) {
      rvsi <- laplace(fit, by = by)$rvsi
      top <- order(-rvsi)[1:3]
      sets <- split(1:60, by %||% 1:60)[top]
      expect_close(rvsi[top], unname(vapply(sets, refitted_rvsi, 0, fit = fit, data = data)), 1e-4)
    }
  }
})

test_that("a row without which the data are separated is noted, and keeps a finite value", {
  data <- data.frame(x = 1:20, y = replace(rep(0:1, each = 10), 3, 1))
  result <- laplace(glm(y ~ x, binomial, data))
  expect_match(result$note[3], "no finite estimate")
  expect_true(is.finite(result$rvsi[3]))
})

test_that("an outlying count's p-value is right far into the tail", {
  set.seed(2)
  data <- data.frame(x = c(2.5, rnorm(199)))
  for (outlier in c(35, 60, 200)) {
    data$y <- c(outlier, rpois(199, exp(1 + data$x[-1] / 2)))
    rest <- predict(glm(y ~ x, poisson, data[-1, ]), data[1, , drop = FALSE], se.fit = TRUE)
    z <- seq(-38, 38, 0.01)
    tails <- ppois(outlier - 1, exp(rest$fit + rest$se.fit * z), lower.tail = FALSE)
    expect_close(laplace(glm(y ~ x, poisson, data))$p_value[1], 0.01 * sum(dnorm(z) * tails), 0.05)
  }
})

# The score of a cluster's exact marginal likelihood, for each row of responses `y`.
marginal_scores <- function(y, x, fit) {
  effects <- seq(-5, 5, length.out = 121) * lme4::getME(fit, "theta")
  eta <- outer(drop(x %*% lme4::fixef(fit)), effects, `+`)
  cumulants <- colSums(if (family(fit)$family == "poisson") exp(eta) else log1p(exp(eta)))
  ln_weights <- t(t(y %*% eta) - cumulants - (effects / lme4::getME(fit, "theta"))^2 / 2)
  weights <- exp(ln_weights - apply(ln_weights, 1, max))
  (y - (weights / rowSums(weights)) %*% t(family(fit)$linkinv(eta))) %*% x
}

test_that("PVSI of count and rare-event clusters is that of the exact marginal likelihood", {
  skip_if_not_installed("lme4")
  set.seed(3)
  for (family in c("poisson", "binomial")) {
    draw <- function(eta) {
      if (family == "poisson") rpois(length(eta), exp(eta)) else rbinom(length(eta), 1, plogis(eta))
    }
    data <- data.frame(x = rnorm(1500), g = gl(100, 15))
    data$y <- draw(data$x / 2 + rnorm(100, if (family == "poisson") 0 else -2.5, 0.9)[data$g])
    fit <- lme4::glmer(y ~ x + (1 | g), data, family)
    result <- laplace(fit, by = ~g, loss = loss_coef())
    # The clusters whose own effects are the most extreme, and a middling one.
    chosen <- order(lme4::ranef(fit)$g[[1]])[c(1, 2, 50, 99, 100)]
    expected <- function(level) {
      x <- model.matrix(fit)[data$g == level, ]
      effects <- qnorm(ppoints(3000)) * lme4::getME(fit, "theta")
      y <- matrix(draw(outer(effects, drop(x %*% lme4::fixef(fit)), `+`)), 3000)
      mean(rowSums((marginal_scores(y, x, fit) %*% as.matrix(vcov(fit, use.hessian = FALSE)))^2))
    }
    expect_close(result$pvsi[chosen], suppressWarnings(vapply(chosen, expected, 0)), 0.15)
    expect_lt(abs(mean(result$evoir) - 1), 0.25)
    expect_gt(ks.test(result$p_value, "punif")$p.value, 0.01)
  }
})

test_that("a mixed model's influential clusters reach refits at the fitted variances", {
  skip_if_not_installed("lme4")
  check <- function(formula, data, by, tolerance) {
    fit <- lme4::glmer(formula, data, binomial)
    result <- laplace(fit, by = by, loss = loss_coef())
    refit <- function(level) {
      deviance <- lme4::glmer(formula, data[data[[by]] != level, ], binomial, devFunOnly = TRUE)
      rest <- nlminb(lme4::fixef(fit), function(beta) deviance(c(lme4::getME(fit, "theta"), beta)))
      sum((rest$par - lme4::fixef(fit))^2)
    }
    top <- order(-result$rvsi)[1:3]
    expect_close(result$rvsi[top], unname(vapply(result$unit[top], refit, 0)), tolerance)
  }
  check(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, "herd", 0.05)
  check(y ~ trt + week + (1 | ID), MASS::bacteria, "ID", 0.1)
})

test_that("a large design gives the same values whether or not its first rows serve", {
  set.seed(4)
  data <- data.frame(x = matrix(rnorm(9000 * 58), 9000), f = gl(3, 1, 9000), y = rnorm(9000))
  weights <- c(0, rexp(8999))
  for (coding in c("contr.treatment", "contr.sum")) {
    fit <- lm(y ~ ., data, weights = weights, contrasts = list(f = coding))
    kernel <- as_voi_study(fit)$linearised$kernel(prior_flat(), voi_control())
    expect_identical(is.null(kernel$first_rows), coding == "contr.sum")
    bare <- fit
    bare$qr <- NULL
    expect_close(voi(fit, method = "exact")$rvsi[-1], voi(bare, method = "exact")$rvsi[-1], 1e-10)
  }
})
