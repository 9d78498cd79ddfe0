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
  target <- own_target(analysis, found$components)
  if (is.null(target)) {
    return(NULL)
  }
  values <- function(rows) {
    found <- target_without(target, analysis, rows)
    replace(c(found), attr(found, "is_infinite"), NA)
  }
  with <- values(NULL)
  tryCatch(list(with = with, without = values(rows)), retrovoi_error = function(cause) {
    list(with = with, without = with + NA, failure = cli::ansi_strip(conditionMessage(cause)))
  })
}

# The loss's target on the fit's own coefficients, or NULL unless a refit can give these components.
own_target <- function(analysis, components) {
  study <- analysis$study
  target <- attempt(suppressWarnings(linear_target(analysis$loss, study, study$coefficients)))
  shown <- match(make.unique(components), make.unique(rownames(target$contrasts) %||% ""))
  if (length(shown) > 0 && !anyNA(shown) && can_recompute(target, analysis)) {
    whole <- target$contrasts
    list(whole = target, shown = shown, contrasts = whole[shown, , drop = FALSE])
  }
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

# The components of `own_target()` in a refit, or with NULL in the fit. They are NA where they need
# a coefficient that is lost with the rows, and an attribute says where one `is_infinite`.
target_without <- function(target, analysis, rows) {
  study <- analysis$study
  loss <- analysis$loss
  again <- if (is.null(rows)) list(coefficients = estimated(study)) else analysis$refitted(rows)
  needs <- function(coefficients) rowSums(target$contrasts[, coefficients, drop = FALSE] != 0) > 0
  is_lost <- is.na(again$coefficients)
  values <- if (is.null(target$whole$link) && has_newdata(loss)) {
    fit <- if (is.null(rows)) study else study$refit(rows)
    fit$predictor(loss$newdata, loss$scale)$value[target$shown]
  } else {
    values <- target_function(target$whole)(ifelse(is_lost, estimated(study), again$coefficients))
    replace(values[target$shown], needs(is_lost), NA)
  }
  # A curve, such as a probability, may have a limit where a coefficient has none.
  is_infinite <- needs(which(again$is_infinite %||% FALSE)) & is.null(target_curve(target$whole))
  structure(unname(values), is_infinite = unname(is_infinite))
}
