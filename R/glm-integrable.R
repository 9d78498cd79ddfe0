# What numerical integration needs of a GLM or a mixed model: see engine-integration.R.
glm_integrable <- function(glm) {
  problem <- function(prior, control) {
    glm$random <- prior_terms(glm, prior, control)
    model <- native_model(glm)
    start <- sampler_start(glm)
    list(
      model = core_model(model),
      start = start,
      prior = sampler_prior(prior, glm, model, start, control)
    )
  }
  fit_metric <- function(control) glm_fit_metric(glm, control)
  list(problem = problem, fit_metric = fit_metric, variances = variance_labels(glm))
}

# Roughly, the seconds of one core that integration would take for these units and this loss.
integration_cost <- function(glm, analysis) {
  loss <- analysis$loss
  predictions <- if (inherits(loss, "voi_loss_prediction")) NROW(loss$newdata %||% glm$rows) else 0
  for_units <- core(
    rust_integration_cost,
    analysis$control,
    model = core_model(native_model(glm)),
    has_auxiliary = !isTRUE(glm$is_auxiliary_fixed),
    units = core_units(analysis$units)
  )
  for_units + 1e-9 * analysis$units$count * predictions * (300 + length(estimated(glm))^2)
}
