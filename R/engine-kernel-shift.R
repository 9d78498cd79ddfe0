# How far, and which way, units move the target's components under the kernel.

# The covariance behind the standard errors, or NULL where the kernel's posterior gives them.
own_covariance <- function(engine) {
  is_flat <- engine$prior$type == "flat" && is.null(engine$prior$sigma)
  asks_study <- is_flat && !is.null(engine$study$vcov)
  covariance <- engine$errors$covariance %||% if (asks_study) engine$study$vcov()
  if (!is.null(covariance)) as_double_matrix(as.matrix(covariance))
}

core_components <- function(engine) {
  study <- engine$study
  contrasts <- engine$target$contrasts
  # Predictions at the fitted rows: each row has a component of its own.
  has_own <- nrow(contrasts) == length(study$rows) && has_plain_rows(study$linearised)
  list(
    contrasts = contrasts,
    covariance = engine$covariance,
    own = if (has_own) as.integer(study$active %||% seq_along(study$rows)),
    class = engine$target$display[1]
  )
}

kernel_target_summary <- function(engine, found) {
  target <- engine$target
  noise <- engine$kernel$noise
  variance <- noise$variance %||% (noise$sum_of_squares / noise$df)
  has_fit_scale <- (target$is_fit || isTRUE(engine$loss$has_fit_metric)) &&
    is.null(engine$errors) &&
    is.null(engine$study$errors)
  list(
    components = found$components,
    estimate = unname(found$estimate + target$baseline),
    se = found$se,
    shift_squares = replace(found$shift_squares, is.na(found$se) | found$se == 0, NA),
    rvsi_per_se = if (has_fit_scale) variance * engine$kernel$fit_scale^2,
    log_probabilities = if (!is.null(found$ln_probabilities)) {
      stats::setNames(found$ln_probabilities, target$classes)[target$display]
    }
  )
}

# The columns that follow the measures. The core may not search every component for every unit.
kernel_shift_columns <- function(engine, found, summary) {
  target <- engine$target
  count <- length(found$shifts$shift)
  # A row of a fit without random effects moves its own prediction most, which the core tried.
  is_settled <- count <= found$searchable ||
    (is.null(engine$units$codes) && is.null(engine$kernel$random) && predicts_own_rows(engine))
  if (!is_settled) {
    reach_limit(engine$control, "components")
    leading <- setdiff(largest(found$columns$rvsi, found$searchable), found$refitted$units)
    sets <- list(sets = rows_of_units(every_unit(engine$units), leading))
    found <- with_rescored(found, leading, score_units(engine, sets, length(leading)), NULL)
  }
  shifts <- found$shifts
  if (!is.null(target$link)) {
    chosen <- shifts$component
    change <- through_link(target, chosen, found$estimate[chosen] - shifts$without)
    shifts$shift <- change / found$se[chosen]
    shifts$without <- found$estimate[chosen] - change
  }
  if (any(target$baseline != 0)) {
    baseline <- rep_len(unname(target$baseline), length(found$se))
    shifts$without <- shifts$without + baseline[shifts$component]
  }
  c(
    shift_columns(summary, shifts$component, shifts$shift, shifts$without),
    shifts[intersect("probability_without", names(shifts))],
    log_columns(found$columns, shifts$log_rvsi)
  )
}

predicts_own_rows <- function(engine) {
  inherits(engine$loss, "voi_loss_prediction") &&
    is.null(engine$loss$newdata) &&
    has_plain_rows(engine$study$linearised)
}

# The change in these components' means, from its linearisation, so that a mean stays in range.
through_link <- function(target, components, linearised) {
  link <- stats::make.link(target$link)
  eta <- unname(target$eta[components])
  change <- linearised / link$mu.eta(eta)
  # Below this the linearisation is the more accurate, as subtraction loses digits.
  is_tiny <- abs(change) < 1e-7 * pmin(abs(eta), 1)
  ifelse(is_tiny, linearised, link$linkinv(eta) - link$linkinv(eta - change))
}

# The `columns` with the leading units followed along the target's curve, if it has one.
along_kernel_curve <- function(columns, engine, units, found, summary = NULL) {
  curved <- curved_units(engine, columns$rvsi, columns$shift %||% found$shifts$shift)
  if (length(curved) == 0) {
    return(columns)
  }
  # The first pass kept no changes, so one step gives them again where a unit was not refined.
  engine$skipped <- names(leading_units)
  sets <- list(sets = rows_of_units(units, curved), count = length(curved))
  changes <- kernel_changes(engine, kernel_influence(engine, sets, with_changes = TRUE))
  estimates <- found$refitted$estimates[match(curved, found$refitted$units)]
  for (index in which(lengths(estimates) > 0)) {
    changes[index, ] <- engine$kernel$coefficients - estimates[[index]]$coefficients
  }
  moves <- moves_along_curve(engine$target, engine$kernel$coefficients, changes)
  with_curved_columns(columns, curved, moves, summary, curved %in% found$infinite)
}

# A row for each unit.
kernel_changes <- function(engine, found) {
  t(matrix(found$shifts$changes, ncol(engine$target$contrasts)))
}

# Under a hypothesis that is all but certain, the measures underflow and only logs can rank them.
log_columns <- function(columns, log_rvsi) {
  is_tiny <- function(values) values < 1e-300 & is.finite(log_rvsi)
  if (is.null(log_rvsi) || !any(is_tiny(pmin(columns$rvsi, columns$pvsi)), na.rm = TRUE)) {
    return(NULL)
  }
  has_ratio <- columns$evoir > 0 & columns$evoir < .Machine$double.xmax
  from_ratio <- ifelse(has_ratio, log_rvsi - log(columns$evoir), NA)
  log_pvsi <- ifelse(is_tiny(columns$pvsi), from_ratio, log(columns$pvsi))
  list(log_rvsi = log_rvsi, log_pvsi = log_pvsi)
}

#' @export
unit_shifts.voi_kernel <- function(analysis) {
  engine <- kernel_engine(analysis)
  target <- engine$target
  count <- analysis$units$count
  check_memory(16 * count * sum(dim(target$contrasts)), analysis$control)
  found <- kernel_influence(engine, every_unit(analysis$units), with_changes = TRUE)
  changes <- kernel_changes(engine, found)
  shift <- tcrossprod(changes, target$contrasts)
  if (!is.null(target$link)) {
    shift[] <- through_link(target, col(shift), c(shift))
  } else if (!is.null(target$curve)) {
    curved <- curved_units(engine, found$columns$rvsi, found$shifts$shift)
    shift[curved, ] <- if (length(curved) > 0) {
      moves_along_curve(target, engine$kernel$coefficients, changes[curved, , drop = FALSE])
    }
  }
  shift[is.na(found$shifts$component), ] <- NA
  list(
    shift = shift,
    target = kernel_target_summary(engine, found),
    note = notes_on_shifts(found$columns$note),
    info = provenance(analysis, probabilities = found$probabilities)
  )
}

#' @export
shift_without.voi_kernel <- function(analysis, rows) {
  engine <- kernel_engine(analysis)
  target <- engine$target
  engine$wants_covariance <- TRUE
  scored <- kernel_influence(engine, list(sets = list(rows), count = 1), with_changes = TRUE)
  # A prediction is Gaussian on the link scale, where its interval cannot leave the mean's range.
  link <- stats::make.link(target$link %||% "identity")
  if (!is.null(target$link)) {
    engine$target[c("contrasts", "baseline")] <- target[c("x", "offset")]
  }
  found <- kernel_posteriors(engine, list(rows), scored$refitted)
  without <- found$without[[1]]
  if (is.null(without) || has_note(scored$columns$note, "Unidentified")) {
    fail("{word_notes('Unidentified')}")
  }
  if (is.null(target$link) && !is.null(target$curve)) {
    moves <- moves_along_curve(target, engine$kernel$coefficients, kernel_changes(engine, scored))
    without$location <- found$with$location - drop(moves)
  }
  covariance <- scored$refitted$estimates[[1]]$covariance
  if (!is.null(covariance)) {
    without$scale <- standard_errors(engine$target$contrasts, covariance)
  }
  if (without$df < 1 || !isTRUE(all(without$scale >= 0) && any(without$scale > 0))) {
    fail("Without this unit the posterior is improper: the other units fit exactly.")
  }
  side <- function(t) t_marginals(t$location + engine$target$baseline, t$scale, t$df, link)
  is_about_shift <- !any(c("NoEffect", "FewDegrees") %in% names(scored$caveats))
  list(
    components = rownames(target$contrasts),
    with = side(found$with),
    without = side(without),
    se = scored$se,
    metric = if (target$is_fit) kernel_metric(engine$kernel, engine$control) else target$metric,
    note = if (is_about_shift) notes_on_shifts(scored$columns$note) else NA_character_,
    info = provenance(
      engine,
      probabilities = scored$probabilities,
      probabilities_without = class_probabilities(target, without$ln_probabilities)
    )
  )
}
