# A likelihood's random effects.

# Each term's effects are written as a root of their covariance times standard normal variates.
with_random_effects <- function(model, random, rows) {
  for (index in seq_along(random)) {
    for (term in random[[index]]) {
      axes <- eigen(term$covariance, symmetric = TRUE)
      kept <- axes$values > max(1e-12 * axes$values[1], 1e-100)
      vectors <- axes$vectors[, kept, drop = FALSE]
      scales <- sqrt(axes$values[kept])
      block <- list(
        x = take_rows(term$z, rows) %*% t(t(vectors) * scales),
        parameters = length(model$parameters) + seq_along(scales),
        levels = as.integer(take_rows(term$codes, rows)),
        directions = lapply(
          root_directions(term, t(vectors) / scales),
          function(a) list(matrix = a)
        )
      )
      blocks <- c(model$predictors[[index]]$blocks, list(block)[any(kept)])
      model$predictors[[index]]$blocks <- blocks
      model$parameters <- c(model$parameters, t(term$effects %*% vectors) / scales)
    }
  }
  model
}

# The ways in which a term's root may change, as multiples of itself. A covariance that is not free
# has `slopes`, its derivatives in each of its parameters.
root_directions <- function(term, whitening) {
  width <- nrow(whitening)
  if (is.null(term$slopes)) {
    entries <- which(lower.tri(diag(width), diag = TRUE))
    return(lapply(entries, function(entry) replace(diag(0, width), entry, 1)))
  }
  lapply(term$slopes, function(slope) whitening %*% tcrossprod(slope, whitening) / 2)
}

has_random_effects <- function(fit) {
  length(fit$model$parameters) > fit$model$fixed
}

# A pass over the rows, and a factorisation of each cluster.
marginal_seconds <- function(fit) {
  blocks <- unlist(lapply(fit$model$predictors, `[[`, "blocks"), recursive = FALSE)
  width <- sum(vapply(blocks, function(block) ncol(block$x) * !is.null(block$levels), 0))
  1e-5 * length(fit$model$weights) * max(1, width^2 / 50) + 1e-9 * sum(fit$sizes^3)
}

# The Laplace likelihood in the fixed parameters and the variances together:
#   curvature()                   their `covariance`, and Newton's `drift` from the fit
#   refit(sets, target, control)  with its `seconds`, the `variances` of refine.R
#   most                          how many sets the limit allows
#   adjustment()                  see `dispersion_adjustment()`
marginal_likelihood <- function(fit, control) {
  model <- fit$model
  curvature <- once(function() core(rust_marginal_curvature, control, model = model))
  if_any <- function() tryCatch(curvature(), retrovoi_error_numerical = function(cause) NULL)
  refit <- function(sets, target, control) {
    about <- if_any()
    if (is.null(about)) {
      return(NULL)
    }
    following <- about$covariance[seq_len(model$reported), -seq_len(model$fixed), drop = FALSE]
    found <- core(
      rust_marginal_refit,
      control,
      model = model,
      units = list(sets = sets),
      covariance = about$covariance,
      loadings = target$contrasts %*% following
    )
    drift <- finite_drift(fit, about$drift)
    estimate <- function(unit) {
      if (!is.null(unit$refit)) structure(less_drift(unit$refit, drift), pvsi = unit$pvsi)
    }
    lapply(found, estimate)
  }
  seconds <- marginal_seconds(fit)
  list(
    curvature = curvature,
    refit = refit,
    seconds = seconds,
    most = control$limits[["variances"]] / seconds,
    adjustment = once(function() list(dispersion_adjustment(fit, if_any, control)))
  )
}

# The core's steps leave out the curvature of the Laplace likelihood's log determinant, which is a
# large part of that in a dispersion's coefficients. This matrix puts it back, or is NULL.
dispersion_adjustment <- function(fit, curvature, control) {
  reported <- seq_len(fit$model$reported)
  is_needed <- any(colnames(fit$design$dispersion$x) %in% names(fit$fixed)[reported])
  seconds <- 1e-10 * sum(fit$sizes^3)
  about <- if (is_needed && affordable(control, "variances", seconds, 1) == 1) curvature()
  if (is.null(about)) {
    return(NULL)
  }
  fixed <- seq_len(fit$model$fixed)
  held <- about$covariance[reported, reported, drop = FALSE]
  variances <- about$covariance[-fixed, -fixed, drop = FALSE]
  if (any(diag(variances) > 0)) {
    cross <- about$covariance[-fixed, reported, drop = FALSE]
    held <- held - crossprod(inverse_root(variances) %*% cross)
  }
  held %*% crossprod(inverse_root(fit$model$covariance[reported, reported, drop = FALSE]))
}

# A cluster has a score of its own only if no effect crosses from it to another.
marginal_scores <- function(fit, marginal, random, control) {
  terms <- unlist(random, recursive = FALSE)
  codes <- lapply(terms, function(term) take_rows(term$codes, fit$rows))
  dependence <- stats::setNames(codes, vapply(terms, `[[`, "", "name"))
  if (length(outermost(dependence)) == 1) {
    reported <- seq_len(fit$model$reported)
    list(
      values = once(function() core(rust_marginal_scores, control, model = fit$model)),
      bread = function() marginal$curvature()$covariance[, reported, drop = FALSE],
      dependence = dependence
    )
  }
}

crossed_scores <- "Robust errors need independent clusters, and this model's random effects are
  crossed."
