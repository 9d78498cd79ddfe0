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

lacks <- function(model, what) {
  refuse(
    "Models of class {.cls {class(model)[[1]]}} are not supported: this one lacks {what}.",
    "A model needs {.fn coef}, {.fn vcov} and a call, or a method for {.fn as_voi_study}.
     {.fn bayes_model} takes any other model that you can sample from."
  )
}

fitted_coefficients <- function(model) {
  values <- attempt(stats::coef(model))
  # A mixed model's coef() has a row for each cluster.
  if (!is.numeric(values) && isNamespaceLoaded("nlme")) {
    values <- attempt(nlme::fixef(model))
  }
  if (!is.numeric(values) || is.matrix(values) || length(names(values)) == 0) {
    lacks(model, "a vector of named coefficients")
  }
  stats::setNames(as.double(values), names(values))
}

fitted_vcov <- function(model, coefficients) {
  kept <- names(coefficients)[!is.na(coefficients)]
  covariance <- attempt(as.matrix(stats::vcov(model)))
  if (all(kept %in% rownames(covariance)) && !anyDuplicated(kept)) {
    places <- match(kept, rownames(covariance))
    covariance <- covariance[places, places, drop = FALSE]
  }
  if (!is.numeric(covariance) || !identical(dim(covariance), rep(length(kept), 2))) {
    lacks(model, "a covariance that matches its coefficients")
  }
  array(covariance, dim(covariance), list(kept, kept))
}

# The fitted rows: the model's own frame, or else the complete rows of the variables it names.
fitted_frame <- function(model) {
  frame <- attempt(stats::model.frame(model))
  if (is.data.frame(frame) && nrow(frame) > 0 && !is.null(attr(frame, "terms"))) {
    return(in_fitted_order(frame, model))
  }
  frame <- attempt(named_variables(model))
  size <- attempt(stats::nobs(model)) %||% attempt(NROW(stats::residuals(model)))
  if (is.null(frame) || isTRUE(size > 0 && size != nrow(frame))) {
    lacks(model, "a model frame, or data in reach from which to rebuild one")
  }
  frame
}

# A frame that was built again follows the data, which may have been sorted since the fit.
in_fitted_order <- function(frame, model) {
  names_of <- function(part) rownames(part) %||% names(part)
  parts <- if (is.list(model)) unclass(model)[c("y", "fitted.values", "residuals")]
  rows <- Find(function(rows) length(rows) == nrow(frame), lapply(parts, names_of))
  if (identical(rows, rownames(frame)) || !setequal(rows, rownames(frame))) {
    return(frame)
  }
  structure(frame[match(rows, rownames(frame)), , drop = FALSE], na.action = model[["na.action"]])
}

named_variables <- function(model) {
  call <- stats::getCall(model)
  formula <- attempt(stats::formula(model)) %||% eval(call$formula, globalenv())
  env <- environment(formula) %||% globalenv()
  data <- eval(call$data, env)
  names <- union(all.vars(formula), intersect(all.vars(call[names(call) != "subset"]), names(data)))
  sizes <- vapply(names, function(name) NROW(attempt(eval(as.name(name), data, env))), 0)
  variables <- stats::reformulate(paste0("`", names[sizes == max(sizes)], "`"), env = env)
  eval(rlang::call2(stats::model.frame, variables, data = data, subset = call$subset), env)
}
