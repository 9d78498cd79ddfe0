#' @export
as_voi_study.glm <- function(model, ..., control = voi_control()) {
  glm_study(describe_glm(model, control), model)
}

#' @export
as_voi_study.negbin <- as_voi_study.glm

describe_glm <- function(model, control) {
  if (
    !is.null(model$method) &&
      !identical(model$method, "glm.fit") &&
      !identical(model$method, stats::glm.fit)
  ) {
    refuse(
      "Only GLMs fitted by {.fn glm.fit} are supported, and this one used another {.arg method}."
    )
  }
  family <- describe_family(model$family$family, model$family$link)
  weights <- model$prior.weights
  name <- paste0(class(model)[1], " (", family$name, ", ", family$link, ")")
  if (family$name == "gaussian" && family$link == "identity") {
    glm <- linear_glm(model, name, weights)
  } else {
    glm <- frame_glm(
      model,
      name,
      allow_for_trials(family, weights),
      weights,
      eta = model$linear.predictors,
      variance = model$family$variance,
      working_weights = model$weights,
      prior_weights = weights,
      has_converged = model$converged && !model$boundary
    )
    glm <- c(glm, glm_scale(model, family))
  }
  if (is.null(model$model)) {
    glm$origin$agrees <- reproduces_fit(model, model$linear.predictors)
  }
  glm$origin$kept_data <- if (is.data.frame(model$data)) model$data
  glm$y <- model$y %||%
    (model$fitted.values + model$residuals * model$family$mu.eta(model$linear.predictors))
  y <- glm$y
  glm <- with_frame_data(glm, model, function(frame) as.double(y), weights)
  with_factorisation(glm, model, model$weights, control)
}

glm_scale <- function(model, family) {
  if (family$kind == "negative_binomial") {
    size <- model$theta %||% (1 / (model$family$variance(1) - 1))
    return(list(dispersion = 1, auxiliary = size, is_auxiliary_fixed = is.null(model$theta)))
  }
  is_fixed <- family$name %in% c("binomial", "poisson")
  dispersion <- if (is_fixed) {
    1
  } else {
    sum((model$weights * model$residuals^2)[model$weights > 0]) / model$df.residual
  }
  if (!is.finite(dispersion) || dispersion <= 0) {
    fail("The dispersion cannot be estimated, because the model fits the data exactly.")
  }
  list(
    dispersion = dispersion,
    auxiliary = auxiliary_from_dispersion(family, dispersion),
    is_auxiliary_fixed = is_fixed
  )
}
