#' @export
as_voi_study.svyglm <- function(model, ..., control = voi_control()) {
  frame <- stats::model.frame(model)
  parts <- survey_parts(model, "svyglm", frame, model$prior.weights, model$coefficients, control)
  parts$df <- if (model$df.residual >= 1) model$df.residual else Inf
  x <- stats::model.matrix(model)
  fields <- sampled_glm_fields(model, parts, x)
  if (!is.null(fields)) {
    offset <- stats::model.offset(frame)
    fields$predictor <- design_predictor(parts, model$terms, x, offset, model$family)
  } else if (length(model$y) > 0) {
    # `glm()` can run off to absurd estimates, and call that convergence.
    parts$has_converged <- FALSE
    parts$concerns <- unconverged_concern
  }
  do.call(new_study, c(parts, fields))
}

#' @export
as_voi_study.svrepglm <- as_voi_study.svyglm

# These are left to refits.
#' @export
as_voi_study.svycoxph <- function(model, ..., control = voi_control()) {
  check_installed("survey")
  fitter <- if (inherits(model, "svyolr")) "svyolr" else "svycoxph"
  # Earlier versions of `svyolr()` do not keep it.
  design <- model$survey.design <- model$survey.design %||%
    finding_data(eval(survey_call(model, fitter)$design, environment(model$terms)))
  frame <- evaluate_frame(NULL, model$terms, stats::model.frame(design), NULL)
  weights <- without_rows(stats::weights(design, "sampling"), attr(frame, "na.action"))
  parts <- survey_parts(model, fitter, frame, weights, fitted_coefficients(model), control)
  parts$has_converged <- (model[["convergence"]] %||% 0) == 0
  do.call(new_study, parts)
}

#' @export
as_voi_study.svrepcoxph <- as_voi_study.svycoxph

#' @export
as_voi_study.svyolr <- as_voi_study.svycoxph

survey_parts <- function(model, fitter, frame, weights, coefficients, control) {
  check_installed("survey")
  design <- model$survey.design
  data <- as.data.frame(stats::model.frame(design))
  positions <- match(rownames(frame), rownames(data))
  if (anyNA(positions)) {
    fail("The fit's rows cannot be found in its survey design.")
  }
  used <- take_rows(positions, active_rows(weights))
  clusters <- sampling_units(design, used)
  fit_parts(
    model,
    label = model_label(class(model)[[1]], stats::formula(model$terms)),
    coefficients = coefficients,
    frame = frame,
    omitted = NULL,
    origin = list(data = data, positions = positions, frame = frame),
    weights = weights,
    clusters = clusters,
    errors = toString(c(
      if (inherits(design, "svyrep.design")) "from replicate weights" else "from the survey design",
      if (!is.null(clusters)) clustering_words(clusters)
    )),
    run = survey_runner(model, fitter, used),
    control = control
  )
}

# The primary sampling units, unless they are the rows themselves.
sampling_units <- function(design, rows) {
  if (is.data.frame(design$cluster) && anyDuplicated(design$cluster[[1]][rows])) {
    lapply(design$cluster[1], `[`, rows)
  }
}

# Deleting rows leaves a domain of the same design, as `subset()` does.
survey_runner <- function(model, fitter, used) {
  function(rows) {
    call <- survey_call(model, fitter)
    call[[1]] <- call("::", quote(survey), as.name(fitter))
    # A Cox fit's formula has the fit's data as its environment, so it is written afresh.
    call$formula <- as.call(as.list(unclass(stats::formula(model$terms))))
    call$family <- model[["family"]]
    call$subset <- NULL
    call$design <- quote(.voi_design)
    design <- model$survey.design
    if (length(rows) > 0) {
      design <- design[!seq_len(nrow(design)) %in% used[rows], ]
    }
    fit <- eval(call, list(.voi_design = design), environment(model$terms))
    fit$survey.design <- fit$survey.design %||% design
    fit
  }
}

# Some methods record their call as it was written, with arguments by position.
survey_call <- function(model, fitter) {
  match.call(getExportedValue("survey", fitter), model$call)
}

# NULL unless the fit is at its optimum.
sampled_glm_fields <- function(model, parts, x) {
  family <- model$family
  eta <- model$linear.predictors
  regression <- list(
    x = x[, !is.na(parts$coefficients), drop = FALSE],
    y = model$y,
    weights = model$prior.weights,
    family = family,
    coefficients = parts$coefficients
  )
  if (length(model$y) == 0) {
    return(NULL)
  }
  regression$offset <- eta - drop(regression$x %*% estimated(parts))
  problem <- scoring_problem(regression, eta)
  regression$dispersion <- problem$dispersion <- mean(problem$residuals^2)
  if (!is_stationary(problem, estimated(parts))) {
    return(NULL)
  }
  weights <- take_rows(regression$weights, parts$active)
  is_exact <- is_linear_family(family)
  fitted <- take_rows(family$linkinv(eta), parts$active)
  fields <- independent_fields(
    problem,
    parts$coefficients,
    fitted,
    is_exact = is_exact,
    iterate = if (!is_exact) iterate_by_scoring(function() regression, with_vcov = FALSE),
    revise = under_sampling_weights(weights)
  )
  fields$scores$leverage <- NULL
  fields$residuals <- \() pearson_residuals(family, fitted, problem$residuals / sqrt(weights))
  fields
}
