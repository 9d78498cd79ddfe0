#' @export
as_voi_study.rma.uni <- function(model, ..., control = voi_control()) {
  parts <- rma_parts(model, function(kept) rma_uni_arguments(model, kept), control)
  do.call(new_study, c(parts, rma_uni_fields(model, parts, control)))
}

rma_uni_arguments <- function(model, kept) {
  own <- list(vi = as.double(model$vi)[kept], weights = model$weights[kept])
  replace(rma_stored_arguments(model, kept), names(own), own)
}

# These pool the studies' tables, and not their effect sizes, so they are refitted.
#' @export
as_voi_study.rma.mh <- function(model, ..., control = voi_control()) {
  arguments <- function(kept) list(data = model[["data"]], subset = model$ids[model$not.na][kept])
  do.call(new_study, rma_parts(model, arguments, control))
}

#' @export
as_voi_study.rma.peto <- as_voi_study.rma.mh

#' @export
as_voi_study.rma.glmm <- as_voi_study.rma.mh

# NULL, for refits, under the user's own weights or an estimator that the core does not have.
rma_uni_fields <- function(model, parts, control) {
  x <- rma_design(model)
  fitted <- drop(x %*% parts$coefficients)
  deviations <- sqrt(as.double(model$vi) + model$tau2)
  problem <- list(
    x = x / deviations,
    residuals = (as.double(model$yi) - fitted) / deviations,
    dispersion = model$s2w %||% 1
  )
  is_weighted_as_usual <- model$weighted && is.null(model$weights)
  if (!is_weighted_as_usual || !stands_for_fit(problem, parts$coefficients, parts$vcov())) {
    return(NULL)
  }
  fields <- independent_fields(problem, parts$coefficients, fitted)
  if (model$tau2.fix || model$method %in% c("FE", "EE", "CE")) {
    return(fields)
  }
  changes <- heterogeneity_changes(model, x, chol(crossprod(problem$x)), control)
  if (!is.null(changes)) c(fields[c("scores", "residuals")], list(changes = changes))
}

heterogeneity_changes <- function(model, x, root, control) {
  delete <- function(units, contrasts, control) {
    core(
      rust_meta_deletions,
      control,
      x = x,
      y = as.double(model$yi),
      variances = as.double(model$vi),
      estimator = model$method,
      tau2 = as.double(model$tau2),
      root = root,
      units = units,
      contrasts = as_double_matrix(contrasts)
    )
  }
  tau2 <- if (min(model$vi) > 0) attempt(delete(list(sets = list()), root, control)$tau2)
  # metafor stops when a step in tau^2 is under 1e-5, which can be far from its root.
  gap <- abs((tau2 %||% NA) - model$tau2) / (model$tau2 + stats::median(model$vi))
  if (!isTRUE(gap < fit_tolerance[["covariance"]])) {
    return(NULL)
  }
  measure <- function(units, target, control) {
    found <- delete(units, target$contrasts, control)
    note <- ifelse(found$df < 3, "FewDegrees", NA_character_)
    c(found[c("change", "pvsi", "p_value")], list(note = note))
  }
  list(is_exact = FALSE, measure = measure)
}
