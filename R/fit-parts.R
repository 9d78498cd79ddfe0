# The fields of a study that R's usual generics give. Any of them can be given instead, and `...`
# adds others, so an adapter is `fit_study(model, linearised = ...)`. `frame` holds the fitted rows
# under their names, and `terms` are those that built it. Refits run the model's call, as
# `adjust` and `finish` change it, or else `run`: see refit-call.R and refit.R.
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
  weights = NULL,
  adjust = identity,
  finish = NULL,
  run = NULL,
  control
) {
  parts <- list(
    coefficients = coefficients,
    label = label,
    rows = rows,
    omitted = omitted,
    origin = origin,
    active = active_rows(weights),
    has_converged = reports_convergence(model),
    vcov = once(vcov)
  )
  parts$refit <- if (is.null(run)) {
    call_refitter(model, parts, control, adjust, finish)
  } else {
    refitter(run, parts, control)
  }
  replace(parts, names(list(...)), list(...))
}

# FALSE if the fit has one of the usual flags of an optimiser that failed. A numeric code is not
# read, since optimisers disagree on which mean success.
reports_convergence <- function(model) {
  flag <- function(...) attempt(unclass(model)[[c(...)]])
  flags <- list(flag("converged"), flag("convStatus"), flag("convInfo", "isConv"))
  !any(vapply(flags, isFALSE, NA)) && !isTRUE(flag("fail"))
}

lacks <- function(model, what) {
  refuse(
    "Models of class {.cls {class(model)[[1]]}} are not supported: this one lacks {what}.",
    "{model_advice(model)} Or see {.fn as_voi_study} to add a class, and {.fn bayes_model} for a
     model that you can sample from."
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

# The covariance of the estimated coefficients, from one that may also cover the aliased ones.
by_position <- function(covariance, coefficients) {
  kept <- which(!is.na(coefficients))
  places <- if (NROW(covariance) == length(kept)) seq_along(kept) else kept
  labels <- rep(list(names(kept)), 2)
  array(if (is.null(covariance)) NA_real_ else covariance[places, places], lengths(labels), labels)
}

# Such as "clustered by firm (40) and year (12)".
clustering_words <- function(clusters) {
  counts <- vapply(clusters, function(labels) counted(length(unique(labels))), "")
  paste("clustered by", paste0(names(clusters), " (", counts, ")", collapse = " and "))
}
