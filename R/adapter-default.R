# Any model with coefficients, a covariance and a call that can be run again.
#' @export
as_voi_study.default <- function(model, ..., control = voi_control()) {
  concerns <- "The fit did not converge."[!reports_convergence(model)]
  fit_study(model, concerns = concerns, control = control)
}
