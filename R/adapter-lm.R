#' @export
as_voi_study.lm <- function(model, ..., control = voi_control()) {
  glm_study(describe_lm(model, control), model, control)
}

#' @export
as_voi_study.aov <- as_voi_study.lm

describe_lm <- function(model, control) {
  weights <- model$weights
  glm <- linear_glm(model, class(model)[1], weights)
  # Without its frame, a fit recognises its data by reproducing its own values.
  if (is.null(model$model)) {
    glm$origin$agrees <- reproduces_fit(
      model,
      model$fitted.values,
      model$fitted.values + model$residuals
    )
  }
  glm <- with_frame_data(
    glm,
    model,
    function(frame) as.double(stats::model.response(frame)),
    weights
  )
  check_frame_fit(glm, model, NULL, function(rows) {
    list(eta = model$fitted.values[rows], spread = function() max(abs(model$residuals)))
  })
  with_factorisation(glm, model, weights, control)
}
