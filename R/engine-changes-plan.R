# What new rows would tell depends on the data in hand only through the covariance, so the kernel
# can value the `working_x` of any study's candidates. With random effects it also needs the
# `fitted` working rows.
#' @export
plan_candidates.voi_changes <- function(analysis, new, sets, size, costs) {
  study <- analysis$study
  if (analysis$method == "refit" || is.null(new$working_x)) {
    return(NextMethod())
  }
  if (!is.null(study$errors)) {
    refuse("{.fn voi_plan} needs the model's own errors, and this fit has robust ones.")
  }
  x <- new$fitted$x %||% inverse_root(study$vcov())
  analysis$study$linearised <- linearisation(
    study$coefficients,
    x,
    numeric(nrow(x)),
    random = new$fitted$random
  )
  analysis$study$changes$remark <- new$remark %||% study$changes$remark
  plan_candidates.voi_kernel(analysis, new, sets, size, costs)
}
