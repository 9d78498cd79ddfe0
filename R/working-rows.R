# What follows from a least-squares problem that stands for a fit. A `problem` holds the working
# rows `x` and `residuals`, the `dispersion`, and optionally a `penalty`, as in `linearisation()`.

# Optimisers stop short of their optimum, and often report the covariance of the step before. These
# are the gaps, in standard errors and as a share of them, that are put down to that.
fit_tolerance <- c(estimate = 0.1, covariance = 0.03)

# The inverse of the information, less the dispersion.
working_bread <- function(problem) {
  chol2inv(chol(crossprod(problem$x) + (problem$penalty %||% 0)))
}

working_score <- function(problem, coefficients) {
  penalised <- if (is.null(problem$penalty)) 0 else problem$penalty %*% coefficients
  drop(crossprod(problem$x, problem$residuals) - penalised)
}

# Whether the problem has the fit's own solution and covariance.
stands_for_fit <- function(problem, coefficients, covariance) {
  bread <- attempt(working_bread(problem))
  if (is.null(bread)) {
    return(FALSE)
  }
  step <- drop(bread %*% working_score(problem, coefficients))
  isTRUE(all(abs(step) <= fit_tolerance[["estimate"]] * sqrt(diag(covariance)))) &&
    covariances_agree(problem$dispersion * bread, covariance)
}

covariances_agree <- function(ours, theirs) {
  isTRUE(all(abs(ours - theirs) <= fit_tolerance[["covariance"]] * tcrossprod(sqrt(diag(theirs)))))
}

# The study's fields for a problem with one independent working row for each active row. `...` goes
# to `linearisation()`.
independent_fields <- function(problem, coefficients, fitted, ...) {
  bread <- once(function() working_bread(problem))
  list(
    linearised = linearisation(
      coefficients,
      problem$x,
      problem$residuals,
      penalty = problem$penalty,
      dispersion = problem$dispersion,
      ...
    ),
    scores = list(
      values = function() problem$x * problem$residuals,
      bread = bread,
      leverage = function() rowSums((problem$x %*% bread()) * problem$x)
    ),
    residuals = continuous_residuals(fitted, problem$residuals / sqrt(problem$dispersion))
  )
}

continuous_residuals <- function(fitted, standardised) {
  found <- list(
    fitted = as.double(fitted),
    standardised = as.double(standardised),
    is_discrete = FALSE,
    has_dispersion = TRUE
  )
  function() found
}

# A study's `predictor` from `mean(coefficients, newdata)`, whose Jacobian is found numerically.
numeric_predictor <- function(mean, coefficients, errors) {
  function(newdata, scale) {
    at <- function(values) explain_failure(as.double(mean(values, newdata)), "Predicting")
    value <- at(coefficients)
    if (!all(is.finite(value)) || length(value) != (nrow(newdata) %||% length(value))) {
      fail("{.arg newdata} must give one finite prediction for each of its rows.")
    }
    jacobian <- central_differences(at, coefficients, errors)
    list(value = value, jacobian = `rownames<-`(jacobian, rownames(newdata)), curve = at)
  }
}

# A step is a small share of a coefficient's standard error, or of its size if that is less.
central_differences <- function(f, at, errors) {
  steps <- pmax(1e-4 * pmin(errors, pmax(abs(at), 1e-3 * errors)), 1e-7 * abs(at))
  slope <- function(j) {
    step <- replace(0 * at, j, steps[[j]])
    (f(at + step) - f(at - step)) / (2 * steps[[j]])
  }
  `colnames<-`(do.call(cbind, lapply(seq_along(at), slope)), names(at))
}

# A study's `refit` from `run(rows)`, which fits the model without those rows.
model_refitter <- function(run, coefficients) {
  refit <- function(rows) {
    as_voi_study(explain_failure(suppressMessages(suppressWarnings(run(rows))), "The refit"))
  }
  reproducing_refitter(refit, list(coefficients = coefficients))
}

without_rows <- function(values, rows) {
  values[!seq_along(values) %in% rows]
}
