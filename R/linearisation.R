# The `linearised` capability: a least-squares problem that stands for the fit near its estimate.
#   is_exact                 whether it is the model itself
#   kernel(prior, control)   the problem as the core takes it
# and optionally:
#   observation              each working row's active row, if an observation has several
#   given_rest(sets)         for correlated errors, whose working rows depend on what is deleted:
#                            `x` and `residuals` for the `sets` of rows, and the `sets` of those
#   iterate(rows, control)   the estimate without these rows, for units that one step understates;
#                            NA where it is unidentified, or NULL if it cannot be found
#   revise(sets, columns, target)  the measures' columns, with p-values or PVSI from the model's own
#                            predictive law. `sets` is NULL for every active row
#   with_candidates(kernel, new)   the `kernel` on the rows of `study$candidates()`, which follow
#                            `observed` others
#   remark                   a sentence on what the approximation holds fixed

# From working rows `x`, for which x'x + `penalty` is the information times the `dispersion` and
# x'`residuals` is the score. With `df`, the dispersion is an estimate on those degrees of freedom.
linearisation <- function(
  coefficients,
  x,
  residuals,
  ...,
  penalty = NULL,
  dispersion = 1,
  df = NULL,
  is_exact = FALSE
) {
  force(coefficients)
  kernel <- function(prior, control) {
    root <- core(rust_triangle, control, x = as_double_matrix(x))
    if (!is.null(penalty)) {
      root <- explain_failure(chol(crossprod(root) + penalty), "Factorising the information")
    }
    if (!all(is.finite(root)) || any(abs(diag(root)) <= 1e-10 * sqrt(colSums(root^2)))) {
      fail("The fit's information matrix is singular, so some coefficient is not identified.")
    }
    noise <- if (is.null(df)) {
      list(variance = dispersion)
    } else {
      list(sum_of_squares = dispersion * df, df = df)
    }
    parts <- list(x = as_double_matrix(x), root = unname(root), residuals = as_doubles(residuals))
    new_kernel(list(coefficients = coefficients), parts, noise)
  }
  list(is_exact = is_exact, kernel = kernel, ...)
}
