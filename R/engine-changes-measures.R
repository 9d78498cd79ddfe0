# From each unit's change in the coefficients to the result's columns.

measure_changes <- function(engine, units) {
  found <- engine$changes$measure(units, engine$weighted, engine$control)
  found$change <- as_double_matrix(found$change)
  found$note <- as.character(found$note %||% rep(NA, units$count))
  found$sizes <- size_changes(engine, found$change)
  take <- function(found, chosen, estimates) with_changes_to(engine, found, chosen, estimates)
  found <- refine_units(engine, units, found, function(found) found$sizes, take)
  note <- found$note
  sizes <- found$sizes
  # An infinite shift says nothing of the other units' spread.
  if (length(found$infinite) > 0) {
    finite <- found$change[-found$infinite, , drop = FALSE]
    sizes$shift_squares <- size_changes(engine, rbind(finite, 0))$shift_squares
  }
  note[is.na(sizes$rvsi) & is.na(note)] <- "Unidentified"
  if (!is.null(engine$target$cuts)) {
    found$shift <- sizes$shift * engine$se
    found$scale <- found$scale %||% sqrt(engine$se^2 + (found$pvsi %||% numeric(units$count)))
    found$chances <- chances_at(engine, engine$centre - found$shift, found$scale, found$df)
  }
  columns <- found$columns %||% score_changes(engine, found, sizes)
  note[which(columns$pvsi == 0 & is.na(note))] <- "NoEffect"
  note[which(columns$pvsi > 0 & is.na(columns$p_value) & is.na(note))] <- "Unconverged"
  target <- list(
    components = rownames(engine$target$contrasts),
    estimate = engine$centre + engine$target$baseline,
    se = engine$se,
    shift_squares = sizes$shift_squares,
    rvsi_per_se = if (engine$target$is_fit && is.null(engine$changes$metric)) 1
  )
  columns <- c(
    columns[c("rvsi", "pvsi", "evoir", "p_value")],
    list(note = note),
    shift_columns(target, sizes$component, sizes$shift),
    if (!is.null(found$chances)) list(probability_without = unname(found$chances[, 1]))
  )
  measured <- list(change = found$change, target = target, columns = columns)
  measured$chances <- found$chances
  with_curved_changes(measured, engine, found$infinite)
}

with_changes_to <- function(engine, found, chosen, estimates) {
  # A tangent cannot follow a coefficient to infinity.
  is_tangent <- any(engine$target$baseline != 0) && is.null(target_curve(engine$target))
  for (index in seq_along(chosen)) {
    estimate <- estimates[[index]]
    change <- estimated(engine$study) - estimate$coefficients
    found$change[chosen[index], ] <- replace(change, is_tangent & estimate$is_infinite, NA)
    if (!is.null(estimate$pvsi)) {
      found$pvsi[chosen[index]] <- found$pvsi[chosen[index]] + estimate$pvsi
    }
  }
  found$sizes <- size_changes(engine, found$change)
  found
}

# It gains the `curved` units and their `moves`.
with_curved_changes <- function(measured, engine, infinite) {
  curved <- curved_units(engine, measured$columns$rvsi, measured$columns$shift)
  if (length(curved) == 0) {
    return(measured)
  }
  changes <- measured$change[curved, , drop = FALSE]
  moves <- moves_along_curve(engine$target, estimated(engine$study), changes)
  is_infinite <- curved %in% infinite
  measured$columns <- with_curved_columns(
    measured$columns,
    curved,
    moves,
    measured$target,
    is_infinite
  )
  c(measured, list(curved = curved, moves = moves))
}

# Units by components, from `measure_changes()`.
measured_moves <- function(measured, engine) {
  moves <- component_changes(measured$change, engine$target$contrasts)
  moves[measured$curved, ] <- measured$moves
  moves
}

size_changes <- function(engine, change) {
  core(
    rust_size_changes,
    engine$control,
    change = change,
    weighted = engine$weighted$contrasts,
    contrasts = engine$target$contrasts,
    se = engine$se
  )
}

score_changes <- function(engine, found, sizes) {
  pvsi <- replace(found$pvsi %||% (sizes$rvsi + NA), is.na(sizes$rvsi), NA)
  evoir <- ifelse(pvsi > 0, sizes$rvsi / pvsi, NA_real_)
  # With several directions the tail is lighter than that of one, so this errs on the safe side.
  p_value <- replace(
    found$p_value %||% stats::pchisq(evoir, 1, lower.tail = FALSE),
    is.na(evoir),
    NA
  )
  if (is.null(engine$target$cuts)) {
    return(list(rvsi = sizes$rvsi, pvsi = pvsi, evoir = evoir, p_value = p_value))
  }
  core(
    rust_score_hypothesis,
    engine$control,
    cuts = engine$target$cuts,
    centre = engine$centre,
    se = engine$se,
    df = engine$study$df,
    df_without = as.double(rep_len(found$df %||% engine$study$df, length(pvsi))),
    shift = found$shift,
    scale = found$scale,
    resolved = as.double(pvsi),
    deviate = sign(found$shift) * stats::qnorm(pmax(p_value, 1e-300) / 2, lower.tail = FALSE)
  )
}
