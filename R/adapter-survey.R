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
  parts <- fit_parts(
    model,
    coefficients = model$coefficients,
    frame = frame,
    omitted = NULL,
    origin = list(data = data, positions = positions, frame = frame),
    weights = model$prior.weights,
    df = if (model$df.residual >= 1) model$df.residual else Inf
  )
  used <- take_rows(positions, parts$active)
  parts$clusters <- sampling_units(design, used)
  parts$errors <- toString(c(
    if (inherits(design, "svyrep.design")) "from replicate weights" else "from the survey design",
    if (!is.null(parts$clusters)) clustering_words(parts$clusters)
  ))
  parts$refit <- survey_refitter(model, parts, used)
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
survey_refitter <- function(model, parts, used) {
  call <- model$call
  call[[1]] <- quote(survey::svyglm)
  call$formula <- stats::formula(model)
  call$family <- model$family
  call$subset <- NULL
  call$design <- quote(.voi_design)
  home <- environment(model$terms)
  run <- function(rows) {
    design <- model$survey.design
    if (length(rows) > 0) {
      design <- design[!seq_len(nrow(design)) %in% used[rows], ]
    }
    fit <- function() suppressWarnings(eval(call, list(.voi_design = design), home))
    as_voi_study(explain_failure(fit(), "The refit"))
  }
  reproducing_refitter(run, parts)
}

# Sampling weights are not precisions: a working row's variance is proportional to its weight.
sampled_glm_fields <- function(model, parts, x) {
  family <- model$family
  active <- function(values) take_rows(values, parts$active)
  x <- active(x[, !is.na(parts$coefficients), drop = FALSE])
  y <- active(model$y)
  eta <- active(model$linear.predictors)
  weights <- active(model$prior.weights)
  working <- working_values(family, eta, y, weights)
  rows <- x * sqrt(working$weights)
  residuals <- working$residuals * sqrt(working$weights)
  dispersion <- mean(residuals^2)
  if (length(y) == 0 || !is_stationary(rows, residuals, dispersion)) {
    return(NULL)
  }
  iterate <- function(deleted, control) {
    offset <- eta - drop(x %*% estimated(parts))
    rest <- replace(weights, deleted, 0)
    again <- attempt(suppressWarnings(
      stats::glm.fit(x, y, rest, estimated(parts), offset = offset, family = family)
    ))
    if (isTRUE(again$converged) && !anyNA(again$coefficients)) again$coefficients
  }
  revise <- function(sets, columns, target) {
    typical <- function(set) sum(weights[set]^2) / sum(weights[set])
    held <- if (is.null(sets)) weights else vapply(sets, typical, 0)
    columns$pvsi <- columns$pvsi * held / mean(weights)
    columns
  }
  is_exact <- is_linear_family(family)
  list(
    linearised = linearisation(
      parts$coefficients,
      rows,
      residuals,
      dispersion = dispersion,
      is_exact = is_exact,
      iterate = if (!is_exact) iterate,
      revise = revise
    ),
    scores = working_scores(rows, residuals),
    residuals = function() working_residual_fields(family, working$mean, residuals / sqrt(weights))
  )
}
