# What follows from a least-squares problem that stands for a fit. A `problem` holds the working
# rows `x` and `residuals`, the `dispersion`, and optionally a `penalty`, as in `linearisation()`,
# and the `root` of the information if that is known.

# Optimisers stop short of their optimum, and often report the covariance of the step before. These
# are the gaps, in standard errors and as a share of them, that are put down to that.
fit_tolerance <- c(estimate = 0.1, covariance = 0.03)

# The upper Cholesky factor of the information, less the dispersion.
working_root <- function(problem) {
  problem$root %||%
    if (is.null(problem$penalty)) {
      qr.R(qr(problem$x, tol = 0))
    } else {
      chol(crossprod(problem$x) + problem$penalty)
    }
}

working_bread <- function(problem) {
  chol2inv(working_root(problem))
}

working_score <- function(problem, coefficients) {
  penalised <- if (is.null(problem$penalty)) 0 else problem$penalty %*% coefficients
  drop(crossprod(problem$x, problem$residuals) - penalised)
}

# Whether a scoring step from these coefficients is too short to matter, in every direction.
is_stationary <- function(problem, coefficients) {
  score <- working_score(problem, coefficients)
  step <- attempt(backsolve(working_root(problem), score, transpose = TRUE))
  isTRUE(max(abs(step %||% NA)) <= fit_tolerance[["estimate"]] * sqrt(problem$dispersion))
}

# Whether the problem has the fit's own solution and covariance.
stands_for_fit <- function(problem, coefficients, covariance) {
  problem$root <- attempt(working_root(problem))
  !is.null(problem$root) &&
    is_stationary(problem, coefficients) &&
    covariances_agree(problem$dispersion * working_bread(problem), covariance)
}

covariances_agree <- function(ours, theirs, tolerance = fit_tolerance[["covariance"]]) {
  isTRUE(all(abs(ours - theirs) <= tolerance * tcrossprod(sqrt(diag(theirs)))))
}

# A study's `scores`, from a function that gives the problem. The dispersion cancels between the
# scores and the bread, so it is left out of both.
scores_of_rows <- function(problem) {
  root <- once(function() working_root(problem()))
  list(
    values = function() problem()$x * problem()$residuals,
    bread = function() chol2inv(root()),
    leverage = function() colSums(backsolve(root(), t(problem()$x), transpose = TRUE)^2),
    working = once(function() if (is.null(problem()$penalty)) working_design(problem(), root()))
  )
}

# The study's fields for a problem with one independent working row for each active row. `...` goes
# to `linearisation()`.
independent_fields <- function(problem, coefficients, fitted, ...) {
  list(
    linearised = linearisation(
      coefficients,
      problem$x,
      problem$residuals,
      penalty = problem$penalty,
      dispersion = problem$dispersion,
      ...
    ),
    scores = scores_of_rows(function() problem),
    residuals = \() continuous_residuals(fitted, problem$residuals / sqrt(problem$dispersion))
  )
}

continuous_residuals <- function(fitted, standardised) {
  values <- lapply(list(fitted = fitted, standardised = standardised), as.double)
  c(values, is_discrete = FALSE, has_dispersion = TRUE)
}

# Those of a GLM whose dispersion is estimated.
pearson_residuals <- function(family, fitted, pearson) {
  found <- continuous_residuals(fitted, pearson / sqrt(mean(pearson^2)))
  replace(found, "is_discrete", grepl("binomial|poisson", family$family))
}

# Each row's first-order change in a one-row contrast.
row_changes <- function(scores, contrasts) {
  drop(scores$values() %*% tcrossprod(scores$bread(), contrasts))
}

# A binary response's mean fixes its whole distribution, which shows in a study's `residuals`.
is_binary <- function(residuals) {
  mean <- residuals$fitted
  if (!isTRUE(residuals$is_discrete) || !all(mean > 0 & mean < 1)) {
    return(FALSE)
  }
  odds <- ifelse(residuals$standardised > 0, (1 - mean) / mean, mean / (1 - mean))
  isTRUE(diff(range(log(residuals$standardised^2 / odds))) < 1e-3)
}

# A linearisation's `revise()`. Sampling weights are not precisions: a working row's variance is
# proportional to its weight.
under_sampling_weights <- function(weights) {
  force(weights)
  function(sets, columns, target) {
    typical <- function(set) sum(weights[set]^2) / sum(weights[set])
    held <- if (is.null(sets)) weights else vapply(sets, typical, 0)
    columns$pvsi <- columns$pvsi * held / mean(weights)
    columns
  }
}
