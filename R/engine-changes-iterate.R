# One step understates the units that matter most, so those are iterated to the refit.

# One step is within a few percent below this shift, so only the leading units are iterated there.
always_iterated_shift <- 0.25
leading_iterated_shift <- 0.05

# `found` with a new `change` and `pvsi`. It gains the units that are `left` with one step too few,
# and for each unit the target's coefficients that are `infinite` without it, in words.
iterate_changes <- function(engine, units, found, sizes) {
  # In small data, even a short step can be the start of an endless one.
  quick <- if (isTRUE(engine$changes$iterates_in_core)) 2e4 %/% active_count(engine$study)
  leading <- largest(sizes$rvsi, max(10, quick))
  wanted <- union(
    leading[abs(sizes$shift[leading]) > leading_iterated_shift],
    largest(replace(abs(sizes$shift), abs(sizes$shift) < always_iterated_shift, NA), units$count)
  )
  # Each costs a few passes over the data.
  chosen <- utils::head(wanted, max(10, 2e5 %/% active_count(engine$study)))
  estimates <- lapply(rows_of_units(units, chosen), engine$changes$iterate, engine$control)
  found <- c(found, list(left = wanted, infinite = rep(NA_character_, units$count)))
  found <- with_changes_to(found, engine, chosen, estimates)
  refined <- units_to_refine(engine, found$change, length(units$sets))
  if (length(refined) > 0) {
    sets <- rows_of_units(units, refined)
    estimates <- engine$changes$refine(sets, engine$weighted, engine$control)
    found <- with_changes_to(found, engine, refined, estimates)
  }
  found
}

# Sets are few and each is reported, so all of them are refined if any can be.
units_to_refine <- function(engine, change, sets) {
  most <- engine$changes$most_refined
  if (isTRUE(most > 0)) {
    sizes <- size_changes(engine, change)
    is_open <- abs(sizes$shift) > leading_iterated_shift & stats::complete.cases(change)
    largest(ifelse(is_open, sizes$rvsi, NA), max(most, sets))
  }
}

with_changes_to <- function(found, engine, chosen, estimates) {
  full <- estimated(engine$study)
  is_needed <- colSums(engine$target$contrasts != 0) > 0
  for (index in which(lengths(estimates) > 0)) {
    unit <- chosen[index]
    is_infinite <- is_needed & (attr(estimates[[index]], "is_infinite") %||% FALSE)
    found$change[unit, ] <- full - estimates[[index]]
    found$infinite[unit] <- if (any(is_infinite)) enumerate(names(full)[is_infinite], 3) else NA
    # A tangent cannot follow a coefficient so far.
    if (any(engine$target$baseline != 0) && is.null(target_curve(engine$target))) {
      found$change[unit, is_infinite] <- NA
    }
    if (!is.null(attr(estimates[[index]], "pvsi"))) {
      found$pvsi[unit] <- found$pvsi[unit] + attr(estimates[[index]], "pvsi")
    }
    found$left <- setdiff(found$left, unit)
  }
  found
}

with_iteration_notes <- function(note, iterated) {
  for (unit in which(!is.na(iterated$infinite))) {
    note <- add_note(note, unit, infinite_note(iterated$infinite[unit]))
  }
  add_note(note, iterated$left, "OneStep")
}
