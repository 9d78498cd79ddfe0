# The `linearised` capability: a least-squares problem that stands for the fit near its estimate.
#   is_exact                 whether it is the model itself
#   kernel(prior, control)   the problem as the core takes it
# and optionally:
#   observation              each working row's active row, if an observation has several
#   given_rest(sets)         for correlated errors, whose working rows depend on what is deleted:
#                            `x` and `residuals` for the `sets` of rows, and the `sets` of those
#   iterate, holds_variances  see refine.R
#   revise(sets, columns, target)  one step's measures and notes, with p-values or PVSI from the
#                            model's own predictive law. `sets` is NULL for every active row
#   with_candidates(kernel, new)   the `kernel` on the rows of `study$candidates()`, which follow
#                            `observed` others, and their `observation` if they have one
#   remark                   a sentence on what the approximation holds fixed

# From working rows `x`, for which x'x + `penalty` is the information times the `dispersion` and
# x'`residuals` is the score. With `df`, the dispersion is an estimate on those degrees of freedom.
#
# In place of a penalty there may be `random` effects: for each term, their `covariance`, and for
# each working row its level's `codes` and its `z`, weighted as `x` is.
#
# `voi_plan()` works if `study$candidates()` gives the new rows' `working_x`, with their own
# `observation` and `random` where the fit has those. Codes past the fitted ones are new levels.
linearisation <- function(
  coefficients,
  x,
  residuals,
  ...,
  penalty = NULL,
  random = NULL,
  dispersion = 1,
  df = NULL,
  is_exact = FALSE
) {
  force(coefficients)
  kernel <- function(prior, control) {
    noise <- if (is.null(df)) {
      list(variance = dispersion)
    } else {
      list(sum_of_squares = dispersion * df, df = df)
    }
    fit <- list(coefficients = coefficients)
    parts <- list(x = as_double_matrix(x), residuals = as_doubles(residuals))
    if (length(random) == 0) {
      parts$root <- information_root(parts$x, penalty, control)
      return(new_kernel(fit, parts, noise))
    }
    if (!is.null(penalty)) {
      fail("A linearisation takes a {.arg penalty} or {.arg random} effects, but not both.")
    }
    new_kernel(fit, mixed_rows(parts, estimated(fit), random, dispersion), noise, dispersion^-0.5)
  }
  linearised <- list(is_exact = is_exact, kernel = kernel, ...)
  linearised$with_candidates <- linearised$with_candidates %||% append_working_rows
  linearised
}

# The upper Cholesky factor of x'x + `penalty`, found without forming x'x.
information_root <- function(x, penalty, control) {
  root <- core(rust_triangle, control, x = x)
  if (!is.null(penalty) && all(is.finite(root))) {
    # On the scale of the information, rounding error in the penalty is the same in every entry.
    scales <- sqrt(pmax(colSums(root^2) + diag(penalty), .Machine$double.xmin))
    parts <- eigen(penalty / outer(scales, scales), symmetric = TRUE)
    root <- if (min(parts$values) > -1e-10) {
      half <- sqrt(pmax(parts$values, 0)) * t(parts$vectors * scales)
      core(rust_triangle, control, x = rbind(root, half))
    } else {
      # A correction to the information need not be positive.
      unname(explain_failure(chol(crossprod(root) + penalty), "Factorising the information"))
    }
  }
  if (!all(is.finite(root)) || any(abs(diag(root)) <= 1e-10 * sqrt(colSums(root^2)))) {
    fail("The fit's information matrix is singular, so some coefficient is not identified.")
  }
  root
}

mixed_rows <- function(parts, coefficients, random, dispersion) {
  terms <- lapply(random, function(term) {
    z <- as_double_matrix(as.matrix(term$z))
    count <- max(term$count, as.integer(term$codes))
    list(codes = as.integer(term$codes), count = count, z = z, covariance = term$covariance)
  })
  # At their mode, a level's effects are their covariance times their score.
  predictor <- function(term) {
    effects <- rowsum(term$z * parts$residuals, term$codes, reorder = FALSE) %*% term$covariance
    rowSums(term$z * effects[match(term$codes, unique(term$codes)), , drop = FALSE]) / dispersion
  }
  fitted <- Reduce(`+`, lapply(terms, predictor), drop(parts$x %*% coefficients))
  list(
    x = parts$x,
    y = fitted + parts$residuals,
    row_scales = rep(1, nrow(parts$x)),
    random = kernel_terms(terms, dispersion)
  )
}

# The terms as the core takes them, with a `root` of their covariance relative to the noise.
kernel_terms <- function(terms, dispersion) {
  core_terms(terms, function(term) {
    parts <- eigen(term$covariance / dispersion, symmetric = TRUE)
    list(root = t(t(parts$vectors) * sqrt(pmax(parts$values, 0))))
  })
}

append_working_rows <- function(kernel, new) {
  if (is.null(new$working_x) || length(new$random) != length(kernel$random)) {
    refuse_candidates()
  }
  append_term <- function(term, more) {
    term$codes <- c(term$codes, as.integer(more$codes))
    term$count <- max(term$count, term$codes)
    term$z <- rbind(term$z, as.matrix(more$z))
    term
  }
  if (!is.null(kernel$random)) {
    kernel$random <- Map(append_term, kernel$random, new$random)
  }
  x <- as_double_matrix(new$working_x)
  c(with_candidate_rows(kernel, x, rep(1, nrow(x))), list(observation = new$observation))
}

# A mixed model's candidates follow the observed rows, with which they may share clusters. Any
# other model's replace them.
with_candidate_rows <- function(kernel, x, row_scales) {
  if (is.null(kernel$random)) {
    kernel[c("x", "residuals")] <- list(x, numeric(nrow(x)))
    return(list(kernel = kernel, observed = 0))
  }
  kernel$x <- rbind(kernel$x, x)
  kernel$row_scales <- c(kernel$row_scales, row_scales)
  list(kernel = kernel, observed = length(kernel$y))
}

refuse_candidates <- function(..., reason = NULL) {
  refuse(
    reason %||% "This model does not say what new rows would tell, so {.fn voi_plan} cannot use it."
  )
}
