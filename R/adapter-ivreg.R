#' @export
as_voi_study.ivreg <- function(model, ..., control = voi_control()) {
  frame <- model$model %||% call_frame(model, model$terms$full)
  parts <- fit_parts(model, frame = frame, weights = model$weights, control = control)
  parts$df <- model$df.residual
  design <- function(part) {
    terms <- model$terms[[part]]
    if (!is.null(terms)) stats::model.matrix(terms, frame, model$contrasts[[part]])
  }
  x <- design("regressors")
  offset <- stats::model.offset(frame)
  data <- list(
    x = x,
    y = stats::model.response(frame, "numeric") - (offset %||% 0),
    weights = model$weights,
    instruments = design("instruments")
  )
  parts$predictor <- design_predictor(parts, model$terms$regressors, x, offset)
  adapted_panel_study(lapply(data, take_rows, parts$active), parts, control)
}
