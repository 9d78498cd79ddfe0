# rstanarm's families, for adapter-stanreg-pointwise.R. Each has `means(draws, eta)`, and one row's
# `law(draws, eta, row)`. It may list its `categories`, and give `counts` as the responses.
stanreg_family <- function(model, data) {
  if (is.character(model$family)) {
    return(ordinal_stanreg(model))
  }
  if (is_scobit(model)) {
    return(scobit_stanreg())
  }
  switch(
    model$family$family,
    inverse.gaussian = inverse_gaussian_stanreg(model),
    beta = beta_stanreg(model),
    binomial = binomial_stanreg(model, data),
    standard_stanreg(model)
  )
}

standard_stanreg <- function(model) {
  law_of <- function(density, random, ...) {
    parameters <- list(...)
    list(
      log_lik = function(y) do.call(density, c(list(y, log = TRUE), parameters)),
      simulate = function() do.call(random, c(length(parameters[[1]]), parameters))
    )
  }
  of_mean <- switch(
    model$family$family,
    gaussian = function(mean, sd) law_of(stats::dnorm, stats::rnorm, mean = mean, sd = sd),
    poisson = function(mean, none) law_of(stats::dpois, stats::rpois, lambda = mean),
    neg_binomial_2 = function(mean, size) {
      law_of(stats::dnbinom, stats::rnbinom, mu = mean, size = size)
    },
    Gamma = function(mean, shape) {
      law_of(stats::dgamma, stats::rgamma, shape = shape, rate = shape / mean)
    },
    refuse("rstanarm's {.val {model$family$family}} family is not supported.")
  )
  law <- function(draws, eta, row) of_mean(model$family$linkinv(eta), draws$auxiliary)
  list(law = law, means = linked_means(model))
}

binomial_law <- function(trials, chance) {
  list(
    log_lik = function(y) stats::dbinom(y, trials, chance, log = TRUE),
    simulate = function() stats::rbinom(length(chance), trials, chance)
  )
}

binomial_stanreg <- function(model, data) {
  trials <- round(data$weights)
  list(
    law = function(draws, eta, row) binomial_law(trials[row], model$family$linkinv(eta)),
    means = linked_means(model),
    categories = 0:1,
    counts = round(data$y * trials)
  )
}

is_scobit <- function(model) {
  !is.null(model$prior.info$scobit_exponent)
}

# The chance of failure is the logistic one, raised to a power.
scobit_stanreg <- function() {
  means <- function(draws, eta) -expm1(draws$auxiliary * stats::plogis(-eta, log.p = TRUE))
  law <- function(draws, eta, row) binomial_law(1, means(draws, eta))
  list(law = law, means = means, categories = 0:1)
}

ordinal_stanreg <- function(model) {
  below <- switch(
    model$method,
    logistic = stats::plogis,
    probit = stats::pnorm,
    cauchit = stats::pcauchy,
    loglog = function(q) exp(-exp(-q)),
    cloglog = function(q) -expm1(-exp(q))
  )
  cumulative <- function(draws, eta) below(draws$theta[, names(model$zeta), drop = FALSE] - eta)
  chances <- function(cumulative) cbind(cumulative, 1) - cbind(0, cumulative)
  law <- function(draws, eta, row) {
    cumulative <- cumulative(draws, eta)
    ln_chances <- log(chances(cumulative))
    list(
      log_lik = function(y) ln_chances[, y],
      simulate = function() 1 + rowSums(cumulative < stats::runif(length(eta)))
    )
  }
  means <- function(draws, eta) {
    of_row <- function(j) chances(cumulative(draws, eta[, j]))
    values <- do.call(cbind, lapply(seq_len(ncol(eta)), of_row))
    `colnames<-`(values, t(outer(colnames(eta), levels(model$y), paste, sep = ":")))
  }
  list(law = law, means = means, categories = seq_len(nlevels(model$y)))
}

linked_means <- function(model) {
  function(draws, eta) replace(eta, TRUE, model$family$linkinv(c(eta)))
}

beta_stanreg <- function(model) {
  law <- function(draws, eta, row) {
    gamma <- draws$theta[, startsWith(colnames(draws$theta), "(phi)_"), drop = FALSE]
    precision <- if (ncol(gamma) == 0) {
      draws$auxiliary
    } else {
      model$family_phi$linkinv(drop(gamma %*% model$z[row, ]))
    }
    a <- model$family$linkinv(eta) * precision
    b <- precision - a
    normaliser <- lbeta(a, b)
    list(
      log_lik = function(y) (a - 1) * log(y) + (b - 1) * log1p(-y) - normaliser,
      simulate = function() pmin(pmax(stats::rbeta(length(a), a, b), 1e-300), 1 - 1e-16)
    )
  }
  list(law = law, means = linked_means(model))
}

inverse_gaussian_stanreg <- function(model) {
  law <- function(draws, eta, row) {
    mean <- model$family$linkinv(eta)
    lambda <- draws$auxiliary
    # Michael, Schucany and Haas (1976): choose between the two roots of a chi-squared.
    simulate <- function() {
      half <- mean * stats::rnorm(length(mean))^2 / (2 * lambda)
      ratio <- 1 + half + sqrt(half * (2 + half))
      mean * ifelse(stats::runif(length(mean)) < ratio / (1 + ratio), 1 / ratio, ratio)
    }
    list(
      log_lik = function(y) (log(lambda / (2 * pi * y^3)) - lambda * (y / mean - 1)^2 / y) / 2,
      simulate = simulate
    )
  }
  list(law = law, means = linked_means(model))
}
