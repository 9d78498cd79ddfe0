# rstanarm's other families: ordinal, beta and inverse Gaussian. Its `log_lik()` is too slow to ask
# about every simulated response, and misreads new data, so it checks these in place of serving.

other_stanreg_study <- function(model, glm) {
  data <- glm$data()
  family <- if (is.character(model$family)) {
    ordinal_stanreg(model)
  } else {
    switch(
      model$family$family,
      inverse.gaussian = inverse_gaussian_stanreg(model),
      beta = beta_stanreg(model),
      refuse("rstanarm's {.val {model$family$family}} family is not supported with this link.")
    )
  }
  with_shared <- function(draws) c(draws, list(shared = cbind(draws$theta, log(draws$auxiliary))))
  fixed_part <- function(draws, rows) {
    drawn <- intersect(colnames(rows$x), colnames(draws$theta))
    tcrossprod(draws$theta[, drawn, drop = FALSE], rows$x[, drawn, drop = FALSE]) +
      rep(rows$offset, each = nrow(draws$theta))
  }
  given <- function(draws, rows) {
    eta <- fixed_part(draws, lapply(data, take_rows, rows)) + drawn_effects(draws, glm$random, rows)
    laws <- lapply(seq_along(rows), function(place) family$law(draws, eta[, place], rows[place]))
    list(
      log_lik = function(place, response) laws[[place]]$log_lik(response),
      simulate = function() vapply(laws, function(law) law$simulate(), eta[, 1])
    )
  }
  pointwise <- list(
    responses = cbind(data$y),
    categories = family$categories,
    draws = with_shared(glm$draws),
    random = glm$random,
    given = given,
    refitter = function() {
      refit <- glm$refitter()
      function(rows) with_shared(refit(rows))
    },
    predict = function(draws, newdata, scale) {
      eta <- fixed_part(draws, if (is.null(newdata)) data else glm$new_rows(newdata))
      colnames(eta) <- colnames(eta) %||% seq_len(ncol(eta))
      if (scale == "link") eta else family$means(draws, eta)
    }
  )
  theirs <- function(kept, rows) stanreg_log_lik(model, kept, rows)
  if (!matches_log_lik(pointwise_log_lik(pointwise), theirs, pointwise$draws, nrow(data$x))) {
    misread("log-likelihood")
  }
  pointwise_study(glm$label, glm$rows, pointwise, omitted = glm$omitted, origin = glm$origin)
}

# The random effects' part of these rows' linear predictors, a row per draw.
drawn_effects <- function(draws, random, rows) {
  total <- 0
  for (index in seq_along(random)) {
    term <- random[[index]]
    for (a in seq_len(ncol(term$z))) {
      columns <- (term$codes[rows] - 1) * ncol(term$z) + a
      effects <- draws$random[[index]]$effects[, columns, drop = FALSE]
      total <- total + effects * rep(term$z[rows, a], each = nrow(effects))
    }
  }
  total
}

# Each family has `means(draws, eta)`, and one row's `law(draws, eta, row)`.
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
