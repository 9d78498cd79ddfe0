# A parsnip fit or a workflow is its engine's fit. parsnip's first class names the engine's.
#' @export
as_voi_study.model_fit <- function(model, ..., control = voi_control()) {
  study <- as_voi_study(with_engine_data(model$fit), control = control)
  study$remark <- "Preprocessing and tuning are held when a unit is deleted; voi_pipeline() can
    repeat them."
  study
}

#' @export
as_voi_study.workflow <- function(model, ..., control = voi_control()) {
  check_installed("workflows")
  if (!workflows::is_trained_workflow(model)) {
    fail("The workflow has not been fitted.", "Pass the result of {.code fit(workflow, data)}.")
  }
  as_voi_study.model_fit(workflows::extract_fit_parsnip(model), control = control)
}

# An engine's call names `data` and `weights`, which after preprocessing only its frame still holds.
with_engine_data <- function(fit) {
  env <- if (is.list(fit)) environment(fit[["terms"]])
  if (is.null(env) || !is.data.frame(fit[["model"]]) || exists("data", env, inherits = FALSE)) {
    return(fit)
  }
  data <- fit$model[names(fit$model) != "(weights)"]
  weights <- stats::model.weights(fit$model)
  environment(fit$terms) <- list2env(list(data = data, weights = weights), parent = env)
  attr(fit$model, "terms") <- fit$terms
  fit
}
