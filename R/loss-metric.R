# A matrix A with A'A = Q, with Q's names on its columns.
check_metric <- function(q) {
  if (is.null(q)) {
    return(NULL)
  }
  if (!is.numeric(q) || length(q) == 0 || !all(is.finite(q)) || NROW(q) != NCOL(q)) {
    fail("{.arg Q} must be a square matrix of finite numbers.")
  }
  q <- as.matrix(q)
  # On the scale of correlations, rounding error is the same size in every entry.
  scales <- sqrt(abs(diag(q)))
  scales[scales == 0] <- 1
  unit_free <- q / outer(scales, scales)
  if (max(abs(unit_free - t(unit_free))) > 1e-6) {
    fail("{.arg Q} must be symmetric.")
  }
  parts <- eigen((unit_free + t(unit_free)) / 2, symmetric = TRUE)
  if (min(parts$values) < -1e-8 || max(parts$values) <= 0) {
    fail(
      "{.arg Q} must be positive semidefinite and not zero.",
      "It has a negative eigenvalue or none that is positive."
    )
  }
  kept <- parts$values > 1e-14 * nrow(q)
  root <- sqrt(parts$values[kept]) * t(parts$vectors[, kept, drop = FALSE] * scales)
  colnames(root) <- colnames(q)
  root
}

# The metric's columns in the order of the target's components.
align_metric <- function(metric, components) {
  if (is.null(metric)) {
    return(NULL)
  }
  if (ncol(metric) != length(components)) {
    fail(
      "{.arg Q} is {ncol(metric)} x {ncol(metric)},
       but the target has {length(components)} component{?s}."
    )
  }
  is_named <- setequal(colnames(metric), components) && !anyDuplicated(components)
  if (is_named) metric[, components, drop = FALSE] else metric
}

# A with A'A the inverse of a covariance. Directions with no variance drop out.
inverse_root <- function(covariance) {
  if (!all(is.finite(covariance)) || !any(diag(covariance) > 0)) {
    fail("The fit's standard errors are missing or zero, so influence has no scale.")
  }
  scales <- sqrt(pmax(diag(covariance), 0))
  scales[scales == 0] <- Inf
  parts <- eigen(covariance / outer(scales, scales), symmetric = TRUE)
  kept <- parts$values > 1e-13 * parts$values[1]
  t(parts$vectors[, kept, drop = FALSE] / scales) / sqrt(parts$values[kept])
}

# That of the draws' covariance.
whitening_metric <- function(theta, weights = equal_weights(nrow(theta))) {
  is_varying <- apply(theta, 2, stats::sd) > 0
  if (!any(is_varying)) {
    fail("The posterior draws are all the same.", kind = "callback")
  }
  inverse_root(stats::cov.wt(theta, weights)$cov * tcrossprod(is_varying))
}
