# The `refit` column of `voi_shift()`: what the model's own estimator gives without the units.

has_prior <- function(analysis) {
  !identical(analysis$prior$type, "flat")
}

# The target as the model's own estimator gives it, `with` and `without` the rows, or NULL.
own_estimates <- function(analysis, rows, found) {
  study <- analysis$study
  if (is.null(study$refit)) {
    return(NULL)
  }
  if (analysis$method %in% c("exact", "refit") && !has_prior(analysis)) {
    return(list(with = unname(found$with$mean), without = unname(found$without$mean)))
  }
  target <- attempt(suppressWarnings(linear_target(analysis$loss, study, study$coefficients)))
  shown <- match(make.unique(found$components), make.unique(rownames(target$contrasts) %||% ""))
  if (anyNA(shown) || !can_recompute(target, analysis)) {
    return(NULL)
  }
  values <- function(rows) target_without(target, analysis, rows)[shown]
  with <- values(NULL)
  tryCatch(list(with = with, without = values(rows)), retrovoi_error = function(cause) {
    list(with = with, without = with + NA, failure = cli::ansi_strip(conditionMessage(cause)))
  })
}

# A target with a baseline may be the tangent to a curve that is not known.
can_recompute <- function(target, analysis) {
  sizes <- abs(target$contrasts) %*% abs(estimated(analysis$study))
  is_known <- !is.null(target$link) || !is.null(target$curve) || has_newdata(analysis$loss)
  is_known || all(abs(target$baseline) <= 1e-6 * sizes)
}

has_newdata <- function(loss) {
  inherits(loss, "voi_loss_prediction") && !is.null(loss$newdata)
}

# The target from a refit; NA where it needs a coefficient that is lost with the rows.
target_without <- function(target, analysis, rows) {
  study <- analysis$study
  loss <- analysis$loss
  if (is.null(target$link) && has_newdata(loss)) {
    fit <- if (is.null(rows)) study else study$refit(rows)
    return(unname(fit$predictor(loss$newdata, loss$scale)$value))
  }
  coefficients <- if (is.null(rows)) estimated(study) else refit_estimates(study, rows)$coefficients
  is_lost <- is.na(coefficients)
  curve <- target_function(target)
  values <- unname(curve(ifelse(is_lost, estimated(study), coefficients)))
  replace(values, rowSums(target$contrasts[, is_lost, drop = FALSE] != 0) > 0, NA)
}
