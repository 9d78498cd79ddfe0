# A sentence that says "from a to b" quotes the fit's own estimate and its own refit, whichever
# method found the unit. A posterior mean, or a step with variances held, is in no one's software.

# For the units that the verdict may name: the `unit`, the `component` to speak of, its estimate
# `with` and `without` the unit, that `shift` in the fit's standard errors, and whether it
# `is_infinite`. NULL if there are none, or if the result's own columns are all that there is.
quoted_refits <- function(found, analysis, suspects) {
  study <- analysis$study
  # A prior can hide much of a move, so where refits are quick, smaller moves are looked at too.
  is_hidden <- is_posterior_method(analysis$method) && refit_seconds(study) < 0.005
  least <- if (is_hidden) sizeable_shift else notable_shift
  if (is.null(study$refit) || !isTRUE(largest_shift(found$columns$shift) > least)) {
    return(NULL)
  }
  target <- own_target(analysis, found$target$components)
  if (is.null(target) || has_informative_prior(analysis)) {
    return(NULL)
  }
  sizes <- abs(found$columns$shift)
  chosen <- largest(replace(sizes, sizes <= least, NA), most_named)
  seconds <- variance_refit_seconds(study)
  chosen <- utils::head(chosen, affordable(analysis$control, "verdict", seconds, length(chosen)))
  quote_unit <- function(unit) {
    quoted <- quote_refit(unit, target, found, analysis, unit %in% suspects)
    cbind(unit = rep(live_labels(analysis$units)[unit], nrow(quoted)), quoted)
  }
  do.call(rbind, lapply(chosen, quote_unit))
}

# The same for several suspects together, if that moves the target.
quoted_set <- function(found, analysis, suspects) {
  components <- found$target$components
  target <- if (length(suspects) > 1 && !is.null(components)) own_target(analysis, components)
  quoted <- if (!is.null(target)) quote_refit(suspects, target, found, analysis, TRUE)
  if (isTRUE(abs(quoted$shift %||% NA) > notable_shift)) quoted
}

# A row for the refit without these live units, or none if it fails.
quote_refit <- function(units, target, found, analysis, are_suspects) {
  rows <- rows_of_sets(list(units), analysis$units)[[1]]
  components <- make.unique(found$target$components)
  with <- target_without(target, analysis, NULL)
  without <- attempt(target_without(target, analysis, rows))
  se <- analysis$errors$se %||% standard_errors(target$contrasts, analysis$study$vcov())
  # A gross error inflates the robust error that would measure its move.
  if (are_suspects && !is.null(analysis$errors)) {
    se <- pmin(se, attempt(robust_errors_without(rows, target, analysis)) %||% NA, na.rm = TRUE)
  }
  shifts <- in_standard_errors(with - (without %||% NA), se)
  # Readers care for slopes, so the intercept is spoken of only if nothing else moves much.
  is_slope <- !is_intercept(components) & abs(shifts) > notable_shift
  place <- which.max(abs(shifts) * if (any(is_slope, na.rm = TRUE)) is_slope else 1)
  data.frame(
    component = components[place],
    with = with[place],
    without = as.double(without[place]),
    shift = shifts[place],
    is_infinite = as.logical(attr(without, "is_infinite")[place])
  )
}

robust_errors_without <- function(rows, target, analysis) {
  rest <- try_refit(
    analysis$study,
    rows,
    analysis$control,
    analysis$errors$type %in% c("own", "fit")
  )
  if (identical(names(estimated(rest$study)), names(estimated(analysis$study)))) {
    covariance <- errors_covariance(rest$study, errors_on_rows(analysis$errors, rest$rows))
    usable_errors(target$contrasts, covariance)
  }
}

# Whether the result's own `without` may be quoted for a leading unit: it is the refit's, or else
# the model has no estimate but the posterior mean.
is_without_quotable <- function(analysis) {
  study <- analysis$study
  if (is_posterior_method(analysis$method)) {
    return(is.null(study$refit) || has_informative_prior(analysis))
  }
  own <- study$changes %||% study$linearised
  seconds <- own$variances$seconds %||%
    if (isTRUE(own$holds_variances)) variance_refit_seconds(study)
  analysis$method == "refit" || !isTRUE(seconds > analysis$control$limits[["variances"]])
}

# The result as the verdict reads it, with its refits in place. It gains each unit's estimate
# `with` it, which is NA if it is not to be quoted.
with_quoted_refits <- function(x) {
  info <- result_info(x)
  if (!all(c("shift", "component", "without") %in% names(x))) {
    return(x)
  }
  is_own <- !isFALSE(info$is_without_quotable)
  x$with <- if (is_own) info$target$estimate[component_index(x)] %||% NA else NA_real_
  x$is_infinite <- FALSE
  for (row in which(has_note(info$notes, "Infinite")[match(x$note, names(info$notes))])) {
    x$is_infinite[row] <- x$component[row] %in% noted_names(info$notes[[x$note[row]]], "Infinite")
  }
  rows <- match(info$refits$unit, x$unit)
  for (name in setdiff(names(info$refits), "unit")) {
    x[[name]][rows[!is.na(rows)]] <- info$refits[[name]][!is.na(rows)]
  }
  x
}
