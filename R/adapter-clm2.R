# ordinal's older fitter keeps its model frame under another name. It is left to refits.
#' @export
as_voi_study.clm2 <- function(model, ..., control = voi_control()) {
  frame <- model[["location"]] %||% fitted_frame(model)
  fit_study(model, frame = frame, weights = stats::model.weights(frame), control = control)
}
