#' @export
as_voi_study.gls <- function(model, ..., control = voi_control()) {
  parts <- gls_parts(model, control)
  design <- nlme_design(model, parts$data, model$coefficients, innermost(model$fitted))
  gls_study(model, parts, design$x, design$predictor, control, nlme_remark(model))
}

#' @export
as_voi_study.gnls <- function(model, ..., control = voi_control()) {
  parts <- gls_parts(model, control)
  mean <- function(coefficients, newdata) {
    model$coefficients <- coefficients
    stats::predict(model, with_fitted_levels(newdata, parts$data))
  }
  predictor <- numeric_predictor(mean, model$coefficients, sqrt(diag(model$varBeta)))
  x <- attempt(predictor(NULL, "response")$jacobian)
  if (is.null(x)) {
    return(do.call(new_study, parts$fields))
  }
  gls_study(model, parts, x, predictor, control, nlme_remark(model, is_linear = FALSE))
}

gls_parts <- function(model, control) {
  nlme_parts(model, model$coefficients, model$dims$N - length(model$coefficients), control)
}

gls_study <- function(model, parts, x, predictor, control, remark) {
  df <- parts$fields$df
  is_known <- isTRUE(attr(model$modelStruct, "fixedSigma"))
  # `gls()` reports the maximum likelihood sigma, but scales the covariance by the unbiased one.
  is_biased <- inherits(model, "gls") && !inherits(model, "gnls") && model$method == "ML"
  fields <- nlme_fields(
    model,
    parts$data,
    x,
    innermost(model$residuals),
    model$sigma^2 * if (is_biased) model$dims$N / df else 1,
    control,
    df = if (!is_known) df,
    holds_variances = length(model$modelStruct) > 0,
    remark = remark
  )
  do.call(new_study, c(parts$fields, fields, list(predictor = predictor)))
}
