# The fields of a study that R's usual generics give. Any of them can be given instead, and `...`
# adds others, so an adapter is `fit_study(model, linearised = ...)`. `frame` holds the fitted rows
# under their names, and `terms` are those that built it.
fit_study <- function(model, ...) {
  do.call(new_study, fit_parts(model, ...))
}

fit_parts <- function(
  model,
  ...,
  coefficients = fitted_coefficients(model),
  vcov = function() fitted_vcov(model, coefficients),
  frame = fitted_frame(model),
  terms = attr(frame, "terms"),
  label = model_label(class(model)[[1]], attempt(stats::formula(model)) %||% stats::getCall(model)),
  rows = rownames(frame),
  omitted = attr(frame, "na.action"),
  origin = list(call = stats::getCall(model), terms = terms, frame = frame),
  weights = NULL
) {
  parts <- list(
    coefficients = coefficients,
    label = label,
    rows = rows,
    omitted = omitted,
    origin = origin,
    active = active_rows(weights),
    vcov = once(vcov)
  )
  parts$refit <- call_refitter(model, parts)
  overrides <- list(...)
  parts[names(overrides)] <- overrides
  parts
}

attempt <- function(code) {
  tryCatch(code, error = function(cause) NULL)
}

fitted_coefficients <- function(model) {
  values <- attempt(stats::coef(model))
  if (!is.numeric(values) || is.null(names(values))) {
    fail("it has no vector of named coefficients.")
  }
  values
}

fitted_vcov <- function(model, coefficients) {
  kept <- names(coefficients)[!is.na(coefficients)]
  covariance <- as.matrix(explain_failure(stats::vcov(model), "Finding the model's covariance"))
  if (all(kept %in% rownames(covariance))) {
    return(covariance[kept, kept, drop = FALSE])
  }
  if (nrow(covariance) != length(kept)) {
    fail("The model's covariance does not match its coefficients.")
  }
  `dimnames<-`(covariance, list(kept, kept))
}

fitted_frame <- function(model) {
  stats::model.frame(model)
}
