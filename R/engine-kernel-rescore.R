# A second look at the units that one pass of the kernel did not serve.

refine_kernel_units <- function(engine, units, found) {
  sizes <- function(found) {
    list(rvsi = found$shifts$log_rvsi %||% found$columns$rvsi, shift = found$shifts$shift)
  }
  take <- function(found, chosen, estimates) {
    with_refined_units(engine, units, found, chosen, estimates)
  }
  found$note <- found$columns$note
  doubted <- unlist(found$caveats[c("Curved", "NotGaussian", "SkewedTail")], use.names = FALSE)
  found <- refine_units(engine, units, found, sizes, take, doubted)
  found$columns$note <- found$note
  found
}

# Unless the core gives another, the p-value stays one step's, which orders the possible responses
# in the same way. Under a hypothesis PVSI is found again, as it depends on where the rest put the
# combination.
with_refined_units <- function(engine, units, found, chosen, estimates) {
  full <- engine$kernel$coefficients
  is_needed <- colSums(engine$target$contrasts != 0) > 0
  is_lost <- vapply(estimates, function(estimate) anyNA(estimate$coefficients[is_needed]), NA)
  lost <- setdiff(chosen[is_lost], found$caveats$OwnCoefficient)
  if (length(lost) > 0) {
    found$columns <- lapply(found$columns, replace, lost, NA)
    found$note[lost] <- "Unidentified"
    by_unit <- names(found$shifts) != "changes"
    found$shifts[by_unit] <- lapply(found$shifts[by_unit], replace, lost, NA)
  }
  chosen <- chosen[!is_lost]
  if (length(chosen) == 0) {
    return(found)
  }
  # One step's doubt about separation is now settled.
  found$note[intersect(chosen, found$caveats$Separated)] <- "NotGaussian"
  estimates <- lapply(estimates[!is_lost], function(estimate) {
    is_free <- is.na(estimate$coefficients)
    estimate$coefficients[is_free] <- full[is_free]
    covariance <- estimate$covariance
    if (!is.null(covariance)) {
      covariance <- replace(
        as_double_matrix(as.matrix(covariance)),
        outer(is_free, is_free, `|`),
        0
      )
    }
    estimate$covariance <- if (all(is.finite(covariance))) covariance
    estimate
  })
  sets <- list(sets = rows_of_units(units, chosen))
  again <- score_units(engine, sets, length(chosen), estimates = estimates)
  if (is.null(engine$target$cuts)) {
    again$columns$evoir <- again$columns$rvsi / found$columns$pvsi[chosen]
  }
  measures <- c("rvsi", "evoir", if (!is.null(engine$target$cuts)) "pvsi")
  found <- with_rescored(found, chosen, again, measures)
  p_values <- vapply(estimates, function(estimate) estimate$p_value %||% NA_real_, 0)
  found$columns$p_value[chosen[!is.na(p_values)]] <- p_values[!is.na(p_values)]
  earlier <- !found$refitted$units %in% chosen & !is.null(found$refitted$estimates)
  found$refitted <- list(
    units = c(found$refitted$units[earlier], chosen),
    estimates = c(found$refitted$estimates[earlier], estimates)
  )
  found
}

# Takes the shifts and these `measures` of the `chosen` units from a second look at them.
with_rescored <- function(found, chosen, again, measures) {
  for (name in measures) {
    found$columns[[name]][chosen] <- again$columns[[name]]
  }
  for (name in names(again$shifts)) {
    width <- length(again$shifts[[name]]) / length(chosen)
    places <- rep((chosen - 1) * width, each = width) + seq_len(width)
    found$shifts[[name]][places] <- again$shifts[[name]]
  }
  found$shift_squares <- pmax(found$shift_squares + again$shift_squares, 0)
  found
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
