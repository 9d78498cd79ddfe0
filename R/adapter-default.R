# Any model with coefficients, a covariance and a call that can be run again.
#' @export
as_voi_study.default <- function(model, ..., control = voi_control()) {
  if (inherits(model, "model_fit")) {
    return(as_voi_study.model_fit(model, control = control))
  }
  refuse_result(model)
  concerns <- "The fit did not converge."[!reports_convergence(model)]
  withCallingHandlers(
    fit_study(model, concerns = concerns, control = control),
    error = function(cause) {
      if (!inherits(cause, "retrovoi_error")) lacks(model, "the parts of a fitted model")
    }
  )
}
