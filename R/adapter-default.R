# Any model with coefficients, a covariance and a call that can be run again.
#' @export
as_voi_study.default <- function(model, ...) {
  has_failed <- is.list(model) && isFALSE(model[["converged"]])
  fit_study(model, concerns = "The fit did not converge."[has_failed])
}
