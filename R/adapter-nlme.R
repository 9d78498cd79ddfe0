# A nonlinear mixed model, as the linear one that stands for it at the predicted random effects
# (Lindstrom and Bates 1990, Biometrics 46, 673-687).
#' @export
as_voi_study.nlme <- function(model, ..., control = voi_control()) {
  parts <- lme_parts(model, control)
  errors <- sqrt(diag(model$varFix))
  mean <- function(coefficients, newdata) {
    model$coefficients$fixed <- coefficients
    stats::predict(model, with_fitted_levels(newdata, parts$data), level = 0)
  }
  working <- attempt(nlme_working_design(model, parts$data, errors))
  fields <- if (!is.null(working)) {
    nlme_fields(
      model,
      parts$data,
      working$x,
      innermost(model$residuals) + random_predictor(working$random),
      1,
      control,
      working$random,
      holds_variances = TRUE,
      remark = nlme_remark(model, is_linear = FALSE)
    )
  }
  predictor <- numeric_predictor(mean, parts$fields$coefficients, errors)
  do.call(new_study, c(parts$fields, fields, list(predictor = predictor)))
}

nlme_working_design <- function(model, data, errors) {
  mean <- function(model) as.double(stats::predict(model, data))
  check_nlme_values(mean(model), innermost(model$fitted))
  with_fixed <- function(values) {
    model$coefficients$fixed <- values
    mean(model)
  }
  # A row belongs to one group, so an effect can be moved in every group at once.
  z_of <- function(name) {
    effects <- model$coefficients$random[[name]]
    with_moved <- function(values) {
      model$coefficients$random[[name]] <- sweep(effects, 2, values, `+`)
      mean(model)
    }
    like <- errors[colnames(effects)]
    like[is.na(like)] <- sqrt(colMeans(effects^2))[is.na(like)]
    central_differences(with_moved, numeric(ncol(effects)), 100 * like)
  }
  list(
    x = central_differences(with_fixed, model$coefficients$fixed, errors),
    random = nlme_random_terms(model, z_of)
  )
}
