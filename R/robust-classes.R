# A hypothesis under robust errors. Its combination has a t distribution about the estimate, with
# the robust standard error of whichever data are in.

# `without` lists the `estimate`, `std_error` and `df`. `variances` are the shifts' expected ones.
robust_classes <- function(analysis, without, variances) {
  errors <- analysis$errors
  target <- errors$target
  centre <- drop(target$contrasts %*% estimated(analysis$study))
  without <- cbind(without$estimate, without$std_error / errors$scale, without$df)
  known <- which(stats::complete.cases(without) & without[, 3] >= 1)
  found <- core(
    rust_robust_classes,
    analysis$control,
    cuts = target$cuts,
    with = cbind(centre, errors$se / errors$scale, errors$df),
    without = without[known, , drop = FALSE],
    variances = as.double(variances[known])
  )
  place <- match(seq_len(nrow(without)), known)
  classes <- target$classes[target$display]
  list(
    log_with = stats::setNames(found$ln_with[target$display], classes),
    with = stats::setNames(exp(found$ln_with[target$display]), classes),
    without = `colnames<-`(exp(found$ln_without[place, target$display, drop = FALSE]), classes),
    log_rvsi = found$ln_rvsi[place],
    measures = list(
      rvsi = exp(found$ln_rvsi)[place],
      pvsi = exp(found$ln_pvsi)[place],
      evoir = pmin(exp(found$ln_rvsi - found$ln_pvsi), .Machine$double.xmax)[place]
    )
  )
}

# `found` is for the squared error of the combination, and `shape` is the model's PVSI of that. The
# p-value stays that of the shift.
with_robust_classes <- function(found, analysis, shape) {
  columns <- found$columns
  without <- errors_without_units(analysis, columns, shape)
  classes <- robust_classes(analysis, c(list(estimate = columns$without), without), columns$pvsi)
  is_idle <- which(columns$pvsi == 0)
  columns[names(classes$measures)] <- classes$measures
  columns$pvsi[is_idle] <- 0
  columns$probability_without <- classes$without[, 1]
  has_no_variance <- is.na(without$std_error) & !is.na(columns$without)
  columns$note <- add_note(columns$note, has_no_variance, "NoVariance")
  found$columns <- c(columns, log_columns(columns, classes$log_rvsi))
  found$target$log_probabilities <- classes$log_with
  found$info$probabilities <- classes$with
  found$info$remark <- c(found$info$remark, without$remark)
  found
}

# Each unit's `std_error` and `df` without it. They are worked out afresh for as many of the most
# influential as is cheap, and to first order for the others.
errors_without_units <- function(analysis, columns, shape) {
  study <- analysis$study
  errors <- analysis$errors
  codes <- analysis$units$codes
  # The bread grows as the model's variance does, by the unit's share of the expected influence.
  kept <- pmin(1 / (1 + shape / sum(shape, na.rm = TRUE)), 1, na.rm = TRUE)
  growth <- variance_growth(study, errors, errors$target$contrasts, codes, kept)
  counts_rows <- !errors$type %in% c("own", adjusted_types) && is.null(errors$degrees_of)
  sizes <- if (is.null(codes) || !counts_rows) 1 else tabulate(codes)
  found <- list(
    std_error = errors$se * sqrt(growth),
    df = rep_len(pmax(errors$df - sizes, 1), analysis$units$count)
  )
  ranked <- order(-columns$rvsi, na.last = NA)
  exact <- tests_without_units(analysis, ranked)
  chosen <- ranked[seq_along(exact$df)]
  is_exact <- !is.na(exact$df)
  found$std_error[chosen[is_exact]] <- exact$se[is_exact]
  found$df[chosen[is_exact]] <- exact$df[is_exact]
  if (sum(is_exact) < sum(!is.na(columns$rvsi))) {
    found$remark <- paste(
      "The standard error without a unit is recomputed for the",
      counted(sum(is_exact)),
      "most influential, and is of first order for the rest."
    )
  }
  found
}

# For the first so many of the `ranked` units.
tests_without_units <- function(analysis, ranked) {
  if (can_downdate(analysis)) {
    regression <- core_regression(analysis, analysis$errors$target)
    return(core(rust_tests_without, analysis$control, regression = regression, chosen = ranked))
  }
  seconds <- max(refit_seconds(analysis$study), 0.02)
  most <- analysis$control$refits %||%
    affordable(analysis$control, "robust_errors", seconds, length(ranked), fewest_refits)
  chosen <- utils::head(ranked, min(most, length(ranked)))
  test <- function(rows) {
    found <- components_without(analysis, rows)
    if (is.null(found)) c(NA_real_, NA_real_) else c(found$std_error, found$df)
  }
  found <- vapply(rows_of_sets(as.list(chosen), analysis$units), test, numeric(2))
  list(se = found[1, ], df = found[2, ])
}

# The test of each component without these rows, or NULL if they have no refit.
components_without <- function(analysis, rows, target = analysis$errors$target) {
  claims <- component_claims(target)
  found <- test_claims_without(
    analysis$study,
    analysis$errors,
    claims,
    rows,
    control = analysis$control
  )
  if (all(is.na(found$failure))) found[c("estimate", "std_error", "df")]
}
