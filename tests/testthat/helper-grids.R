# The measures of a GLM's rows by brute force, under `prior_normal(sd = sd)`: the posterior is
# summed on a grid of the coefficients, and each row's `outcomes` one by one. `features(theta)`
# gives what the loss looks at, and `ln_density(y, eta)` the likelihood.
grid_rows <- function(
  fit,
  ln_density,
  outcomes,
  sd,
  features = identity,
  gain = function(before, after) sum((after - before)^2),
  rows = seq_len(nobs(fit)),
  points = 41,
  span = 8
) {
  x <- model.matrix(fit)
  steps <- as.matrix(expand.grid(rep(list(seq(-span, span, length.out = points)), ncol(x))))
  theta <- steps %*% chol(solve(solve(vcov(fit)) + diag(ncol(x)) / sd^2)) +
    rep(coef(fit), each = nrow(steps))
  eta <- tcrossprod(theta, x)
  each <- vapply(seq_len(nrow(x)), function(i) ln_density(fit$y[i], eta[, i]), eta[, 1])
  ln_posterior <- rowSums(each) - rowSums(theta^2) / (2 * sd^2)
  values <- features(theta)
  one <- function(i) {
    rest <- proportions(exp(ln_posterior - each[, i] - max(ln_posterior - each[, i])))
    joint <- vapply(outcomes, function(y) rest * exp(ln_density(y, eta[, i])), rest)
    chances <- colSums(joint)
    gains <- apply(crossprod(joint, values) / chances, 1, gain, before = colSums(rest * values))
    rvsi <- gains[outcomes == fit$y[i]]
    beyond <- sum(chances[which(gains >= rvsi)])
    c(rvsi = rvsi, pvsi = sum(chances * gains, na.rm = TRUE), p_value = beyond)
  }
  as.data.frame(t(vapply(rows, one, numeric(3))))
}

grid_cluster_prior <- function() {
  prior_normal(sd = 10, variance = c(2, 1))
}

# The same for one cluster of a balanced `lmer(y ~ 1 + (1 | g))` under `grid_cluster_prior()`, with
# the two log standard deviations on a grid. A cluster acts through its mean and its sum of squares.
# The target is the intercept, or with `of_variances` those logs.
grid_cluster <- function(fit, unit, of_variances = FALSE) {
  data <- stats::model.frame(fit)
  size <- nrow(data) / nlevels(data$g)
  means <- tapply(data$y, data$g, mean)
  squares <- tapply(data$y, data$g, stats::var) * (size - 1)
  logs <- as.matrix(expand.grid(seq(-2, 3, 0.1), log(sigma(fit)) + seq(-0.9, 0.9, 0.06)))
  within <- exp(2 * logs[, 2])
  between <- exp(2 * logs[, 1]) + within / size
  precision <- 1 / 100 + (length(means) - 1) / between
  centre <- sum(means[-unit]) / between / precision
  ln_rest <- -4 * logs[, 1] - exp(-2 * logs[, 1]) - (logs[, 2] - log(sigma(fit)))^2 / 12.5 -
    (length(means) - 1) * (log(between) + (size - 1) * log(within)) / 2 -
    (sum(squares[-unit]) / within + sum(means[-unit]^2) / between) / 2 +
    (precision * centre^2 - log(precision)) / 2
  rest <- proportions(exp(ln_rest - max(ln_rest)))
  before <- colSums(rest * if (of_variances) logs else cbind(centre))
  outcomes <- function(mean, square) {
    gaps <- outer(-centre, mean, `+`)
    by_mean <- rest * stats::dnorm(gaps, 0, sqrt(between + 1 / precision))
    ratios <- outer(1 / within, square)
    by_square <- stats::dchisq(ratios, size - 1) * ratios
    mass <- crossprod(by_mean, by_square)
    gain <- function(values, from) (crossprod(by_mean * values, by_square) / mass - from)^2
    gains <- if (of_variances) {
      gain(logs[, 1], before[1]) + gain(logs[, 2], before[2])
    } else {
      gain(centre + gaps / (between * precision + 1), before)
    }
    # The means are evenly spaced in their inverse hyperbolic sine.
    list(mass = proportions(mass * sqrt(1 + mean^2)), gains = gains)
  }
  rvsi <- c(outcomes(means[[unit]], squares[[unit]])$gains)
  all <- outcomes(sinh(seq(-4, 4, 0.01)), sigma(fit)^2 * size * exp(seq(-5, 3, 0.1)))
  beyond <- sum(all$mass[which(all$gains >= rvsi)])
  c(rvsi = rvsi, pvsi = sum(all$mass * all$gains, na.rm = TRUE), p_value = beyond)
}

# `clusters` of five rows, of which the first is raised by `rise`.
balanced_fit <- function(clusters, rise = 0) {
  data <- data.frame(g = gl(clusters, 5))
  data$y <- stats::rnorm(nrow(data)) + stats::rnorm(clusters)[data$g] + rise * (data$g == 1)
  lme4::lmer(y ~ 1 + (1 | g), data)
}

clustered_fit <- function(family, clusters, rows, intercept = 0, sd = 0.8) {
  data <- data.frame(x = stats::rnorm(clusters * rows), g = gl(clusters, rows))
  eta <- intercept + data$x / 2 + stats::rnorm(clusters, 0, sd)[data$g]
  data$y <- switch(
    family,
    binomial = stats::rbinom(nrow(data), 1, stats::plogis(eta)),
    poisson = stats::rpois(nrow(data), exp(eta))
  )
  suppressMessages(lme4::glmer(y ~ x + (1 | g), data, family))
}

# The measures of some clusters of a `clustered_fit()`, under the default prior and `loss_coef()`
# with the matrix `metric`. The intercept, the slope, the standard deviation and each cluster's own
# intercept lie on grids. Its responses are simulated, and act through their total and their
# product with x.
grid_clusters <- function(fit, units, metric, simulations = 25000) {
  data <- stats::model.frame(fit)
  is_poisson <- family(fit)$family == "poisson"
  cumulant <- if (is_poisson) exp else function(eta) log1p(exp(eta))
  # Unlike `vcov()`, this does not rest on the optimiser's Hessian, which can be far off.
  errors <- sqrt(diag(chol2inv(lme4::getME(fit, "RX"))))
  axis <- function(j) lme4::fixef(fit)[[j]] + errors[[j]] * seq(-7, 7, 0.7)
  slopes <- axis(2)
  spread <- max(lme4::getME(fit, "theta"), 0.6)
  own <- lme4::fixef(fit)[[1]] + spread * seq(-8, 8, 0.025)
  outer_grid <- expand.grid(intercept = axis(1), sd = spread * seq(0.025, 2.6, 0.05))
  gaps <- outer(own, outer_grid$intercept, `-`) / rep(outer_grid$sd, each = length(own))
  spreading <- proportions(stats::dnorm(gaps) + 1e-300, 2)
  ln_normaliser <- function(x) {
    vapply(slopes, function(slope) -rowSums(cumulant(outer(own, slope * x, `+`))), own)
  }
  ln_marginal <- function(rows) {
    heights <- ln_normaliser(rows$x) + outer(own * sum(rows$y), slopes * sum(rows$x * rows$y), `+`)
    log(crossprod(spreading, exp(heights - max(heights))) + 1e-300)
  }
  clusters <- split(data, data$g)
  each <- lapply(clusters, ln_marginal)
  theta <- cbind(outer_grid$intercept, rep(slopes, each = nrow(outer_grid)))
  centred <- sweep(theta, 2, c(mean(stats::predict(fit)), 0))
  prior <- crossprod(stats::model.matrix(fit)) / nrow(data) / 2.5^2
  ln_posterior <- Reduce(`+`, each) - outer_grid$sd - rowSums((centred %*% prior) * centred) / 2
  one <- function(unit) {
    x <- clusters[[unit]]$x
    rest <- proportions(exp(ln_posterior - each[[unit]] - max(ln_posterior - each[[unit]])))
    joint <- spreading %*% rest
    intercepts <- spreading %*% (rest * outer_grid$intercept) / (joint + 1e-300)
    drawn <- arrayInd(sample.int(length(joint), simulations, TRUE, joint), dim(joint))
    eta <- own[drawn[, 1]] + outer(slopes[drawn[, 2]], x)
    y <- if (is_poisson) stats::rpois(length(eta), exp(eta)) else stats::runif(eta) < plogis(eta)
    y <- rbind(clusters[[unit]]$y, matrix(y, simulations))
    ln_joint <- log(joint + 1e-300) + ln_normaliser(x)
    means <- matrix(0, nrow(y), 2)
    for (same in split(seq_len(nrow(y)), rowSums(y))) {
      heights <- ln_joint + own * sum(y[same[1], ])
      tops <- apply(heights, 2, max)
      given <- exp(sweep(heights, 2, tops))
      ln_weights <- outer(drop(y[same, , drop = FALSE] %*% x), slopes) +
        rep(tops + log(colSums(given)), each = length(same))
      weights <- exp(ln_weights - ln_weights[cbind(seq_along(same), max.col(ln_weights, "first"))])
      by_slope <- cbind(colSums(given * intercepts) / colSums(given), slopes)
      means[same, ] <- weights %*% by_slope / rowSums(weights)
    }
    shifts <- sweep(means, 2, colSums(c(rest) * theta))
    gains <- rowSums((shifts %*% metric) * shifts)
    c(rvsi = gains[1], pvsi = mean(gains[-1]), p_value = mean(gains >= gains[1] * (1 - 1e-9)))
  }
  as.data.frame(t(vapply(units, one, numeric(3))))
}
