# An rstanarm fit's draws, and its own log-likelihood under them.

stanreg_auxiliaries <- c("sigma", "shape", "reciprocal_dispersion", "lambda", "(phi)", "alpha")

# A name can repeat, as when a predictor is called "sigma". The coefficient then comes first.
stanreg_draws <- function(values, model, coefficients, random) {
  theta <- values[, match(coefficients, colnames(values)), drop = FALSE]
  others <- values[, -match(coefficients, colnames(values)), drop = FALSE]
  columns <- function(prefix) {
    names <- colnames(others)
    others[, startsWith(names, prefix) & !grepl(":_NEW_", names), drop = FALSE]
  }
  widths <- vapply(random, function(term) ncol(term$z), 0)
  term_draws <- function(effects, covariances, width) {
    place <- matrix(0, width, width)
    place[lower.tri(place, diag = TRUE)] <- seq_len(ncol(covariances))
    root <- covariance_roots(function(a, b) covariances[, place[a, b]], width)
    list(effects = effects, root = root)
  }
  auxiliary <- intersect(stanreg_auxiliaries, colnames(others))
  auxiliary <- if (length(auxiliary) == 1) others[, auxiliary] else rep(1, nrow(values))
  list(
    theta = theta,
    auxiliary = auxiliary,
    random = Map(
      term_draws,
      split_columns(columns("b["), widths * vapply(random, `[[`, 0, "count")),
      split_columns(columns("Sigma["), widths * (widths + 1) / 2),
      widths
    ),
    chains = model$stanfit@sim$chains
  )
}

# rstanarm's own log-likelihood, from a copy of the fit that has only these draws and rows.
stanreg_log_lik <- function(model, kept, rows) {
  values <- stan_values(model$stanfit)[kept, , drop = FALSE]
  # A beta regression does not keep its design, and betareg cannot rebuild it from this class.
  is_rebuilt <- !is.null(model$jam) || stanreg_sampler(model) == "betareg"
  model$x <- if (is_rebuilt) stanreg_design(model, model$terms$mean) else rstanarm::get_x(model)
  # It would take a predictor with one of these names for something else.
  harmless <- function(names) sub("^(alpha|offset|strata|trials|weights)$", "\\1.", names)
  colnames(values) <- harmless(rev(make.unique(rev(colnames(values)))))
  colnames(model$x) <- harmless(colnames(model$x))
  model$y <- rstanarm::get_y(model)
  # It counts the categories in the rows that it is given.
  asked <- length(rows)
  rows <- c(rows, if (is.factor(model$y)) which(!duplicated(model$y)))
  is_by_row <- function(part) NROW(model[[part]]) == nrow(model$model)
  parts <- Filter(is_by_row, c("x", "y", "z", "offset", "weights"))
  model[parts] <- lapply(model[parts], take_rows, rows)
  model$model <- model$model[rows, , drop = FALSE]
  if (!is.null(model$glmod)) {
    model$glmod$X <- model$x
    model$glmod$fr <- model$model
    model$glmod$reTrms$Zt <- model$glmod$reTrms$Zt[, rows, drop = FALSE]
  }
  model$stanfit <- with_stan_draws(model$stanfit, values)
  rstanarm::log_lik(model)[, seq_len(asked), drop = FALSE]
}

# The same for all the rows, from a fit whose rows cannot be taken apart.
whole_log_lik <- function(fit, kept, ...) {
  fit$stanfit <- with_stan_draws(fit$stanfit, take_rows(stan_values(fit$stanfit), kept))
  rstanarm::log_lik(fit, ...)
}
