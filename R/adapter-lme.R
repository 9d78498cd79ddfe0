#' @export
as_voi_study.lme <- function(model, ..., control = voi_control()) {
  parts <- lme_parts(model, control)
  design <- nlme_design(model, parts$data, parts$fields$coefficients, model$fitted[, 1])
  random <- nlme_random_terms(model, function(name) lme_z(model, name, parts$data))
  check_nlme_values(model$fitted[, 1] + random_predictor(random), innermost(model$fitted))
  if (is.null(model$modelStruct$corStruct)) {
    return(uncorrelated_lme_study(model, parts, design, random, control))
  }
  fields <- nlme_fields(
    model,
    parts$data,
    design$x,
    model$residuals[, 1],
    1,
    control,
    random,
    holds_variances = TRUE,
    remark = nlme_remark(model)
  )
  do.call(new_study, c(parts$fields, fields, design["predictor"]))
}

# Coefficients have degrees of freedom of their own, and a study has room for the fewest.
lme_parts <- function(model, control) {
  check_installed("nlme")
  df <- model$fixDF$X
  nlme_parts(model, nlme::fixef(model), min(df[df > 0], Inf), control)
}

lme_z <- function(model, name, data) {
  structure <- model$modelStruct$reStruct
  contrasts <- model$contrasts[names(model$contrasts) %in% random_variables(model)]
  z <- explain_failure(
    stats::model.matrix(structure, data, contrasts),
    "Building the random effects' design"
  )
  z <- z[, rep(names(structure), attr(z, "ncols")) == name, drop = FALSE]
  `dimnames<-`(z, list(NULL, colnames(model$coefficients$random[[name]])))
}

random_variables <- function(model) {
  all.vars(nlme::asOneFormula(stats::formula(model$modelStruct$reStruct)))
}

# With independent errors, it is a mixed model like lme4's.
uncorrelated_lme_study <- function(model, parts, design, random, control) {
  levels <- nlme::getGroupsFormula(model, asList = TRUE)
  for (depth in seq_along(random)) {
    random[[depth]]$new_rows <- lme_new_rows(model, levels[seq_len(depth)], parts$data)
    # Sampling would give the posterior of another model, with free covariances and fixed weights.
    random[[depth]]$is_structured <- !has_plain_variances(model)
  }
  glm <- mixed_glm(
    "lme",
    stats::formula(model),
    describe_family("gaussian", "identity"),
    design$frame,
    NULL,
    terms = model$terms,
    x = design$x,
    coefficients = parts$fields$coefficients,
    y = model$fitted[, 1] + model$residuals[, 1],
    weights = (model$sigma / attr(model$residuals, "std"))^2,
    offset = numeric(nrow(design$x)),
    random = random,
    contrasts = design$contrasts,
    dispersion = model$sigma^2,
    auxiliary = model$sigma,
    is_auxiliary_fixed = FALSE,
    has_converged = TRUE,
    is_singular = FALSE
  )
  fields <- parts$fields[names(parts$fields) != "vcov"]
  study <- do.call(glm_study, c(list(glm, model, control), fields))
  if (!covariances_agree(study$vcov(), model$varFix)) {
    return(do.call(new_study, c(parts$fields, design["predictor"])))
  }
  if (!has_plain_variances(model)) {
    study$linearised$remark <- nlme_remark(model)
    study$reasons[] <- "The sampler does not know the structure of this fit's variances."
  }
  if (!is.null(model$modelStruct$varStruct)) {
    study["candidates"] <- list(NULL)
  }
  study
}

has_plain_variances <- function(model) {
  is_free <- function(term) {
    size <- nrow(nlme::pdMatrix(term))
    length(stats::coef(term)) == size * (size + 1) / 2
  }
  variances <- model$modelStruct$varStruct
  all(vapply(model$modelStruct$reStruct, is_free, NA)) &&
    (is.null(variances) || inherits(variances, "varFixed")) &&
    !isTRUE(attr(model$modelStruct, "fixedSigma"))
}

lme_new_rows <- function(model, levels, data) {
  name <- names(levels)[[length(levels)]]
  function(newdata) {
    wanted <- c(random_variables(model), unlist(lapply(levels, all.vars)))
    check_new_variables(wanted, newdata, environment(model$terms), nrow(data), names(data))
    labels <- nested_labels(levels, newdata)
    list(labels = labels, z = lme_z(model, name, with_fitted_levels(newdata, data)))
  }
}
