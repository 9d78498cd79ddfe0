#' @export
as_voi_study.svyglm <- function(model, ..., control = voi_control()) {
  check_installed("survey")
  design <- model$survey.design
  frame <- stats::model.frame(model)
  data <- as.data.frame(stats::model.frame(design))
  positions <- match(rownames(frame), rownames(data))
  if (anyNA(positions)) {
    fail("The fit's rows cannot be found in its survey design.")
  }
  used <- take_rows(positions, active_rows(model$prior.weights))
  parts <- fit_parts(
    model,
    coefficients = model$coefficients,
    frame = frame,
    omitted = NULL,
    origin = list(data = data, positions = positions, frame = frame),
    weights = model$prior.weights,
    df = if (model$df.residual >= 1) model$df.residual else Inf,
    run = survey_runner(model, used),
    control = control
  )
  parts$clusters <- sampling_units(design, used)
  parts$errors <- toString(c(
    if (inherits(design, "svyrep.design")) "from replicate weights" else "from the survey design",
    if (!is.null(parts$clusters)) clustering_words(parts$clusters)
  ))
  x <- stats::model.matrix(model)
  fields <- sampled_glm_fields(model, parts, x)
  if (!is.null(fields)) {
    offset <- stats::model.offset(frame)
    fields$predictor <- design_predictor(parts, model$terms, x, offset, model$family)
  }
  do.call(new_study, c(parts, fields))
}

#' @export
as_voi_study.svrepglm <- as_voi_study.svyglm

# The primary sampling units, unless they are the rows themselves.
sampling_units <- function(design, rows) {
  if (is.data.frame(design$cluster) && anyDuplicated(design$cluster[[1]][rows])) {
    lapply(design$cluster[1], `[`, rows)
  }
}

# Deleting rows leaves a domain of the same design, as `subset()` does.
survey_runner <- function(model, used) {
  call <- model$call
  call[[1]] <- quote(survey::svyglm)
  call$formula <- stats::formula(model)
  call$family <- model$family
  call$subset <- NULL
  call$design <- quote(.voi_design)
  home <- environment(model$terms)
  function(rows) {
    design <- model$survey.design
    if (length(rows) > 0) {
      design <- design[!seq_len(nrow(design)) %in% used[rows], ]
    }
    eval(call, list(.voi_design = design), home)
  }
}

# Sampling weights are not precisions: a working row's variance is proportional to its weight.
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
  revise <- function(sets, columns, target) {
    typical <- function(set) sum(weights[set]^2) / sum(weights[set])
    held <- if (is.null(sets)) weights else vapply(sets, typical, 0)
    columns$pvsi <- columns$pvsi * held / mean(weights)
    columns
  }
  is_exact <- is_linear_family(family)
  fitted <- take_rows(family$linkinv(eta), parts$active)
  fields <- independent_fields(
    problem,
    parts$coefficients,
    fitted,
    is_exact = is_exact,
    iterate = if (!is_exact) iterate_by_scoring(function() regression, with_vcov = FALSE),
    revise = revise
  )
  fields$scores$leverage <- NULL
  fields$residuals <- \() pearson_residuals(family, fitted, problem$residuals / sqrt(weights))
  fields
}
