#' @export
as_voi_study.polr <- function(model, ..., control = voi_control()) {
  check_installed("MASS")
  frame <- model$model %||% call_frame(model, model$terms, drop = FALSE)
  weights <- stats::model.weights(frame)
  coefficients <- c(model$coefficients, model$zeta)
  cuts <- structured_cuts(diag(length(model$zeta)), names(model$zeta))
  likelihood <- ordinal_likelihood(
    stats::model.response(frame),
    model$lev,
    sub("logistic", "logit", model$method),
    weights,
    formula_design(model$terms, frame, coefficients, model$contrasts, has_intercept = FALSE),
    function(newdata) cuts,
    log_likelihood = -model$deviance / 2,
    fitted = model$fitted.values,
    has_own_vcov = !is.null(model$Hessian)
  )
  likelihood_study(
    model,
    likelihood,
    coefficients = coefficients,
    vcov = function() fitted_vcov(with_hessian(model), coefficients),
    frame = frame,
    weights = weights,
    control = control
  )
}

with_hessian <- function(model) {
  if (!is.null(model$Hessian)) {
    return(model)
  }
  call <- model$call
  call[[1]] <- MASS::polr
  call[c("Hess", "start")] <- list(TRUE, c(model$coefficients, model$zeta))
  explain_failure(eval(call, environment(model$terms)), "Finding the model's covariance")
}
