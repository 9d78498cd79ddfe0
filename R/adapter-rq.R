# quantreg has no `vcov()` method. Powell's kernel sandwich stands in where its summary fails.
#' @export
as_voi_study.rq <- function(model, ..., control = voi_control()) {
  check_installed("quantreg")
  vcov <- function() {
    explain_failure(
      suppressWarnings(summary(model, se = "ker", covariance = TRUE)$cov),
      "Finding the model's covariance"
    )
  }
  fit_study(model, vcov = vcov, control = control)
}
