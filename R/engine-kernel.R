# The methods "exact" and "laplace". An engine is the analysis with its `kernel` and `target`.
kernel_engine <- function(analysis) {
  analysis$kernel <- analysis$study$linearised$kernel(analysis$prior, analysis$control)
  noise <- analysis$kernel$noise
  if (analysis$method == "laplace" && analysis$study$linearised$is_exact && !is.null(noise$df)) {
    analysis$kernel$noise <- list(variance = noise$sum_of_squares / max(noise$df, 1))
  }
  analysis$target <- linear_target(analysis$loss, analysis$study, analysis$kernel$estimates)
  analysis
}

#' @export
unit_influence.voi_kernel <- function(analysis) {
  units <- analysis$units
  found <- kernel_influence(kernel_engine(analysis), if (!is.null(units$codes)) core_units(units))
  list(columns = found$columns, info = provenance(analysis, probabilities = found$probabilities))
}

core_target <- function(engine) {
  target <- engine$target
  if (target$is_fit) {
    list(scale = engine$kernel$fit_scale)
  } else {
    list(contrasts = weighted_contrasts(target), cuts = target$cuts)
  }
}

run_kernel <- function(entry, engine, ..., target = core_target(engine)) {
  core(entry, engine$control, kernel = engine$kernel, target = target, ...)
}

# The measures and notes for `units` as the core takes them, or for every row.
kernel_influence <- function(engine, units = NULL) {
  count <- if (is.null(units)) engine$units$count else units$count
  found <- score_units(engine, units, count)
  delicate <- units_to_refit(engine, units %||% list(count = count), found$caveats)
  if (length(delicate$units) > 0) {
    rows <- units$sets %||% unit_rows(units %||% list(count = count))
    refitted <- score_units(
      engine,
      list(sets = rows[delicate$units]),
      length(delicate$units),
      delicate$source
    )
    found$columns <- Map(replace, found$columns, list(delicate$units), refitted$columns)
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
  found
}

score_units <- function(engine, units, count, source = NULL) {
  found <- run_kernel(rust_influence, engine, units = units, length = count, source = source)
  list(
    columns = stats::setNames(found$vectors, c("rvsi", "pvsi", "evoir", "p_value")),
    caveats = stats::setNames(found$answer$units, found$answer$caveats),
    probabilities = class_probabilities(engine$target, found$answer$ln_probabilities)
  )
}

class_probabilities <- function(target, ln_probabilities) {
  if (!is.null(ln_probabilities)) {
    stats::setNames(exp(ln_probabilities), target$classes)[target$display]
  }
}

# Units whose downdate lost its digits, and the data to refit them from, if that is in reach.
units_to_refit <- function(engine, units, caveats) {
  may_be_mistyped <- unlist(caveats[c("Unidentified", "NoEffect", "OwnCoefficient")])
  if (!isTRUE(engine$kernel$can_refit) || length(c(caveats$Delicate, may_be_mistyped)) == 0) {
    return(NULL)
  }
  source <- tryCatch(engine$kernel$source(), retrovoi_error = function(cause) NULL)
  if (is.null(source)) {
    return(NULL)
  }
  dominant <- core(rust_dominant_units, engine$control, x = source$x, units = units)
  list(units = sort(union(caveats$Delicate, intersect(dominant, may_be_mistyped))), source = source)
}

kernel_notes <- function(kernel, caveats, count) {
  note <- rep.int(
    kernel$note %||% if (isFALSE(kernel$is_precise)) "Imprecise" else NA_character_,
    count
  )
  for (caveat in setdiff(names(caveats), "OwnCoefficient")) {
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
  if (!is.null(refitted)) {
    again <- run_kernel(
      rust_posteriors,
      engine,
      units = list(sets = sets[refitted$units]),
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
