# A linear model in its own frame, which holds the lags. So a deleted period keeps its place as the
# lag of later ones.
#' @export
as_voi_study.dynlm <- function(model, ..., control = voi_control()) {
  frame <- model$model
  if (is.null(frame) || isTRUE(model$twostage)) {
    refuse(
      "A {.fn dynlm} fit with instruments, or without its model frame, is not supported.",
      "Make the lags columns of a data frame, and use {.fn lm} or {.fn AER::ivreg}."
    )
  }
  weights <- stats::model.weights(frame)
  data <- list(
    x = `colnames<-`(fitted_design(model, frame), names(model$coefficients)),
    y = as.double(frame[[1]]) - (stats::model.offset(frame) %||% 0),
    weights = weights
  )
  parts <- fit_parts(
    model,
    frame = frame,
    omitted = NULL,
    origin = list(data = frame, positions = seq_len(nrow(frame)), frame = frame),
    weights = weights,
    refit = NULL,
    control = control
  )
  adapted_panel_study(lapply(data, take_rows, parts$active), parts, control)
}
