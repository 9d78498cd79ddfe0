skip_if_not_installed("rstanarm")

# A refit's means are within a fifth of a standard deviation of these.
expect_refit_near <- function(fit, rows, expected) {
  theta <- posterior_of(fit)$refitter()(rows)$theta
  expect_lt(max(abs(colMeans(theta) - expected) / apply(theta, 2, sd)), 0.2)
}

test_that("weights raise the likelihood to a power, in the values and in a refit", {
  set.seed(1)
  d <- data.frame(y = c(2, 12, rpois(18, 3)), w = c(0, 3, rep(c(0.5, 1, 2), 6)))
  grid <- cbind(seq(0.3, 2.3, 0.005))
  chances <- function(row) outer(exp(grid[, 1]), 0:30, function(mean, y) dpois(y, mean, log = TRUE))
  fit <- short_stan("stan_glm", y ~ 1, poisson, d, weights = w, prior_intercept = NULL, iter = 8000)
  expect_weighed(fit, by_outcomes(grid, chances, d$y + 1, d$w))
  # The second row is the first active one.
  expect_refit_near(fit, 1, digamma(sum((d$w * d$y)[-2])) - log(sum(d$w[-2])))
})

test_that("each weighted family has rstanarm's likelihood", {
  d <- transform(mtcars, w = gear / 4)
  expect_own_log_lik(short_stan("stan_glm", am ~ wt, binomial, d, weights = carb), 2:3)
  expect_own_log_lik(short_stan("stan_glm", cbind(carb, 2) ~ wt, binomial, d, weights = w), 2:3)
  expect_own_log_lik(short_stan("stan_glm", carb ~ wt, neg_binomial_2(), d, weights = w), 2:3)
  expect_own_log_lik(short_stan("stan_glm", mpg ~ wt, Gamma("log"), d, weights = w), 2:3)
})

test_that("a conditional logit is analysed by stratum", {
  set.seed(2)
  d <- data.frame(set = rep(1:24, each = 4), x = rnorm(96))
  cases <- rep(1:2, 12)
  d$y <- as.integer(ave(-d$x - rlogis(96), d$set, FUN = rank) <= cases[d$set])
  grid <- cbind(seq(-1, 3.5, 0.01))
  chances <- function(set) {
    log(proportions(exp(grid %*% combn(d$x[d$set == set], cases[set], sum)), 1))
  }
  seen <- function(set) which(combn(d$y[d$set == set], cases[set], sum) == cases[set])
  truth <- by_outcomes(grid, chances, vapply(1:24, seen, 0))
  fit <- short_stan("stan_clogit", y ~ x, data = d, strata = set, prior = NULL, iter = 8000)
  result <- expect_weighed(fit, truth)
  expect_close(min(result$p_value), min(truth$p_value), 0.15)
  worst <- which.max(truth$rvsi)
  rest <- attr(truth, "ln_posterior") - chances(worst)[, seen(worst)]
  expect_refit_near(fit, which(d$set == worst), weighted.mean(grid, exp(rest)))
  expect_refused(voi(fit, by = ~y), "part of a stratum")
  fit$model$y[1:3] <- fit$y[1:3] <- 1
  expect_refused(voi(fit), "more than two cases")
})

test_that("a skewed link has the likelihood that Stan sampled", {
  set.seed(3)
  d <- data.frame(x = rnorm(150))
  d$y <- factor(rbinom(150, 1, plogis(2 * d$x)))
  r2 <- rstanarm::R2(0.5, "mean")
  fit <- short_stan("stan_polr", y ~ x, d, prior = r2, shape = 300, rate = 100, iter = 1000)
  draws <- as.matrix(fit)
  failure <- plogis(-tcrossprod(draws[, 1:2], cbind(1, d$x)))^draws[, "alpha"]
  log_lik <- log(t(abs(t(failure) - (d$y == 1))))
  expect_own_log_lik(fit, 1:5, log_lik)
  # With weak priors on the rest, the posterior centres where this likelihood peaks.
  deviance <- function(b) -sum(log(abs(plogis(-b[1] - b[2] * d$x)^3 - (d$y == 1))))
  peak <- optim(c(0, 1), deviance)$par
  expect_lt(max(abs(colMeans(draws[, 1:2]) - peak) / apply(draws[, 1:2], 2, sd)), 0.5)
  expect_close(mean(posterior_of(fit)$refitter()(1)$auxiliary), 3, 0.05)
})

test_that("a non-linear mixed model has its random effects, and can be refitted", {
  set.seed(4)
  d <- transform(as.data.frame(Orange), circumference = circumference / 100, age = age / 100)
  fit <- short_stan(
    "stan_nlmer",
    circumference ~ SSlogis(age, Asym, xmid, scal) ~ (Asym | Tree) + (scal | Tree),
    d,
    iter = 1000
  )
  draws <- as.matrix(fit)
  of_row <- function(row) {
    own <- function(name) draws[, sprintf("b[%s Tree:%s]", name, d$Tree[row])]
    growth <- plogis((d$age[row] - draws[, "xmid"]) / (draws[, "scal"] * exp(own("scal"))))
    dnorm(d$circumference[row], (draws[, "Asym"] + own("Asym")) * growth, draws[, "sigma"], TRUE)
  }
  expect_own_log_lik(fit, c(7, 20), vapply(1:35, of_row, draws[, 1]))
  moved <- quietly(voi_shift(fit, "1", loss = loss_prediction(d[2, ]), control = no_refits))
  expected <- SSlogis(d$age[2], draws[, "Asym"], draws[, "xmid"], draws[, "scal"])
  expect_close(moved$mean_with, mean(expected))
  # The first row says little, so its refit should differ by Monte Carlo error alone.
  again <- posterior_of(fit)$refitter()(1)$theta
  expect_lt(max(abs(colMeans(again) - colMeans(draws[, 1:3])) / apply(again, 2, sd)), 0.5)
})

test_that("each response of a multivariate mixed model has its own rows", {
  set.seed(5)
  d <- data.frame(id = rep(1:8, each = 4), x = rnorm(32))
  d <- transform(d, a = rnorm(32, x + rnorm(8)[id]) + 10 * x * (id == 2), b = rpois(32, 3))
  d$b[1] <- NA
  formulas <- list(a ~ x + (1 | id), b ~ 1 + (1 | id))
  fit <- short_stan("stan_mvmer", formulas, d, list(gaussian, poisson))
  expect_identical(as_voi_study(fit)$rows[32:33], c("y1|32", "y2|2"))
  expect_own_log_lik(fit, c(2, 40), cbind(rstanarm::log_lik(fit), rstanarm::log_lik(fit, m = 2)))
  moved <- quietly(voi_shift(fit, "2", by = ~id, loss = loss_coef("y1|x")))
  rest <- summary(quietly(lme4::lmer(formulas[[1]], d[d$id != 2, ])))$coefficients
  expect_lt(abs(moved$mean_without - rest[2, 1]), 0.5 * rest[2, 2])
  moved <- quietly(voi_shift(fit, "y2|2", loss = loss_prediction(d[3, ]), control = no_refits))
  draws <- as.matrix(fit)
  first <- draws[, "y1|(Intercept)"] + d$x[3] * draws[, "y1|x"]
  expect_close(moved$mean_with, c(mean(first), mean(exp(draws[, "y2|(Intercept)"]))))
})

test_that("a beta regression has rstanarm's likelihood, and a refit keeps its model of precision", {
  skip_if_not_installed("betareg")
  set.seed(6)
  d <- data.frame(x = rnorm(80), z = rnorm(80), w = 1:2)
  precision <- exp(3 + d$z / 2)
  d$y <- rbeta(80, plogis(d$x) * precision, plogis(-d$x) * precision)
  # rstanarm's `log_lik()` needs the design, which by default the fit does not keep.
  kept <- short_stan("stan_betareg", y ~ x, d, weights = w, x = TRUE)
  bare <- short_stan("stan_betareg", y ~ x, d, weights = w)
  expect_own_log_lik(bare, 2:3, rstanarm::log_lik(kept))
  fit <- short_stan("stan_betareg", y ~ x | z, d, link.phi = "log", x = TRUE, iter = 2000)
  expect_own_log_lik(fit, 2:3)
  rest <- short_stan("stan_betareg", y ~ x | z, d[-(1:30), ], link.phi = "log", iter = 2000)
  expect_refit_near(fit, 1:30, colMeans(as.matrix(rest)))
})

test_that("a binary response's whole weights serve as trials where repeats cannot", {
  fit <- short_stan("stan_glm", am ~ wt, binomial, mtcars, weights = gear)
  expect_gt(min(quietly(voi_plan(fit, data.frame(wt = 2:3), weights = 2))$pvsi), 0)
  control <- voi_control(simulations = 50)
  result <- quietly(voi(fit, by = rep(1:2, 16), method = "regression", control = control))
  expect_true(all(result$rvsi > 0))
  expect_match(attr(result, "voi")$remark, "trials")
})
