# The methods "exact" and "laplace". An engine is the analysis with its `kernel` and `target`.
kernel_engine <- function(analysis) {
  analysis$kernel <- analysis$study$linearised$kernel(analysis$prior, analysis$control)
  noise <- analysis$kernel$noise
  if (analysis$method == "laplace" && analysis$study$linearised$is_exact && !is.null(noise$df)) {
    analysis$kernel$noise <- list(variance = noise$sum_of_squares / max(noise$df, 1))
  }
  analysis$target <- linear_target(analysis$loss, analysis$study, analysis$kernel$estimates)
  target <- analysis$target
  if (!is.null(target$link)) {
    analysis$target$eta <- drop(target$x %*% analysis$kernel$coefficients) + target$offset
  }
  analysis$covariance <- own_covariance(analysis)
  analysis
}

#' @export
unit_influence.voi_kernel <- function(analysis) {
  engine <- kernel_engine(analysis)
  units <- every_unit(analysis$units)
  found <- kernel_influence(engine, units)
  target <- kernel_target_summary(engine, found)
  columns <- c(found$columns, kernel_shift_columns(engine, found, target))
  list(
    columns = along_kernel_curve(columns, engine, units, found, target),
    target = target,
    info = provenance(analysis, probabilities = found$probabilities)
  )
}

every_unit <- function(units) {
  if (!is.null(units$codes)) core_units(units)
}

core_target <- function(engine) {
  target <- engine$target
  if (target$is_fit) {
    list(scale = engine$kernel$fit_scale)
  } else {
    list(contrasts = weighted_contrasts(target), cuts = target$cuts)
  }
}

# `units` count active rows, and the core gets their working rows.
run_kernel <- function(entry, engine, ..., units = NULL, target = core_target(engine)) {
  working <- working_rows(engine, units)
  core(entry, engine$control, kernel = working$kernel, units = working$units, target = target, ...)
}

# For `units` as the core takes them, or for every row:
#   columns   rvsi, pvsi, evoir, p_value and note
#   shifts    the core's other columns, with each unit's `changes` if they are asked for
#   refitted  the `units` that one step did not serve, and their `source` or `estimates`
kernel_influence <- function(engine, units = NULL, with_changes = FALSE) {
  engine$with_changes <- with_changes
  count <- if (is.null(units)) engine$units$count else units$count
  found <- score_units(engine, units, count)
  found$components <- make.unique(rownames(engine$target$contrasts))
  delicate <- units_to_refit(engine, units %||% list(count = count), found$caveats)
  if (length(delicate$units) > 0) {
    sets <- list(sets = rows_of_units(units, delicate$units))
    refitted <- score_units(engine, sets, length(delicate$units), source = delicate$source)
    found <- with_rescored(found, delicate$units, refitted, names(found$columns))
    found$caveats <- lapply(found$caveats, setdiff, delicate$units)
    for (caveat in names(refitted$caveats)) {
      found$caveats[[caveat]] <- c(
        found$caveats[[caveat]],
        delicate$units[refitted$caveats[[caveat]]]
      )
    }
    found$refitted <- delicate
  }
  found$columns$note <- kernel_notes(engine$kernel, found$caveats, count)
  if (isTRUE(engine$kernel$is_perfect) && is.null(engine$target$cuts)) {
    found$columns$pvsi[found$caveats$PerfectRest] <- 0
  }
  found$columns <- revised_columns(engine, units, found$columns)
  refine_kernel_units(engine, units, found)
}

# One pass of the core. `...` may hold a `source` to refit or iterated `estimates`.
score_units <- function(engine, units, count, ...) {
  target <- engine$target
  measures <- c("rvsi", "pvsi", "evoir", "p_value")
  shifts <- c("shift", "component", "without")
  if (!is.null(target$cuts)) {
    shifts <- c(shifts, "probability_without", "log_rvsi")
  }
  lengths <- rlang::rep_named(c(measures, shifts), list(count))
  if (isTRUE(engine$with_changes)) {
    lengths$changes <- count * as.double(ncol(target$contrasts))
  }
  found <- run_kernel(
    rust_influence,
    engine,
    units = units,
    lengths = lengths,
    components = core_components(engine),
    ...
  )
  c(
    found$answer,
    list(
      columns = found$columns[measures],
      shifts = found$columns[setdiff(names(lengths), measures)],
      probabilities = class_probabilities(target, found$answer$ln_probabilities)
    )
  )
}

revised_columns <- function(engine, units, columns) {
  revise <- engine$study$linearised$revise
  if (is.null(revise)) {
    return(columns)
  }
  sets <- if (!is.null(units)) rows_of_units(units, seq_len(units$count))
  revised <- as.list(revise(sets, columns, engine$target))
  changed <- which(revised$pvsi != columns$pvsi)
  if (!all(lengths(revised) == length(columns$rvsi))) {
    fail("A study's {.field linearised$revise} must return a value for each unit.")
  }
  kept <- intersect(names(revised), names(columns))
  columns[kept] <- revised[kept]
  columns$evoir[changed] <- columns$rvsi[changed] / columns$pvsi[changed]
  columns
}

class_probabilities <- function(target, ln_probabilities) {
  if (!is.null(ln_probabilities)) {
    stats::setNames(exp(ln_probabilities), target$classes)[target$display]
  }
}

kernel_notes <- function(kernel, caveats, count) {
  note <- rep.int(
    kernel$note %||% if (isFALSE(kernel$is_precise)) "Imprecise" else NA_character_,
    count
  )
  for (caveat in setdiff(names(caveats), unworded_caveats)) {
    is_perfect_fit <- caveat == "PerfectRest" && isTRUE(kernel$is_perfect)
    note[caveats[[caveat]]] <- if (is_perfect_fit) "PerfectFit" else caveat
  }
  if (!isTRUE(kernel$can_refit) && !is.null(caveats$Unidentified)) {
    note[caveats$Unidentified] <- join_notes("Unidentified", "Mistyped")
  }
  note
}

# The posterior of the target's own components, with all the data and without each set of rows.
kernel_posteriors <- function(engine, sets, refitted = NULL) {
  target <- list(
    contrasts = engine$target$contrasts,
    cuts = engine$target$cuts,
    keep_components = TRUE
  )
  found <- run_kernel(rust_posteriors, engine, units = list(sets = sets), target = target)
  if (length(refitted$units) > 0) {
    again <- run_kernel(
      rust_posteriors,
      engine,
      units = list(sets = sets[refitted$units]),
      estimates = refitted$estimates,
      source = refitted$source,
      target = target
    )
    found$without[refitted$units] <- again$without
  }
  found
}

# The root of `loss_fit()`'s Q on the coefficients that a target may use.
kernel_metric <- function(kernel, control) {
  root <- kernel$root %||%
    core(
      rust_posteriors,
      control,
      kernel = kernel,
      target = list(scale = 1),
      units = list(count = 0)
    )$root
  usable <- kernel$scales > 0
  root[usable, usable, drop = FALSE] * if (is.null(kernel$random)) 1 else kernel$fit_scale
}
