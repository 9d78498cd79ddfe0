# One step understates the units that matter most, so those are iterated to the refit.

# This many of the most influential units are iterated whatever their shifts.
leading_units <- 5

# Replaces RVSI, EVOIR and the shifts of the units that need it, and notes any that are left.
with_iterations <- function(engine, units, found) {
  iterator <- kernel_iterator(engine)
  if (is.null(iterator)) {
    return(found)
  }
  size <- abs(found$shifts$shift)
  sizeable <- which(size > always_iterated_shift)
  merit <- found$shifts$log_rvsi %||% found$columns$rvsi
  leading <- if (iterator$most >= leading_units) largest(merit, leading_units)
  doubted <- found$caveats$NotGaussian
  wanted <- unique(c(leading, sizeable, doubted[which(size[doubted] > leading_iterated_shift)]))
  wanted <- setdiff(wanted, found$caveats$NoEffect)
  chosen <- wanted[largest(merit[wanted], max(iterator$most, leading_units))]
  if (length(chosen) == 0) {
    return(found)
  }
  sets <- rows_of_units(units, chosen)
  estimates <- iterator$run(sets)
  is_found <- vapply(estimates, function(estimate) !is.null(estimate$coefficients), NA)
  separated <- chosen[vapply(estimates, function(estimate) isTRUE(estimate$is_separated), NA)]
  lost <- chosen[vapply(estimates, function(estimate) isTRUE(estimate$loses_target), NA)]
  lost <- setdiff(lost, found$caveats$OwnCoefficient)
  done <- chosen[is_found]
  if (length(done) > 0) {
    found <- with_estimates_without(engine, found, done, sets[is_found], estimates[is_found])
  }
  left <- setdiff(sizeable, c(done, separated, lost, found$caveats$Separated))
  if (length(c(left, separated)) > 0) {
    note <- replace(found$columns$note, separated, "Separated")
    found$columns$note <- add_note(note, left, "OneStep")
  }
  if (length(lost) > 0) {
    found$columns <- lapply(found$columns, replace, lost, NA)
    found$columns$note[lost] <- "Unidentified"
    by_unit <- names(found$shifts) != "changes"
    found$shifts[by_unit] <- lapply(found$shifts[by_unit], replace, lost, NA)
  }
  found
}

# Unless the core gives another, the p-value stays one step's, which orders the possible responses
# in the same way. Under a hypothesis PVSI is found again, as it depends on where the rest put the
# combination.
with_estimates_without <- function(engine, found, chosen, sets, estimates) {
  again <- score_units(engine, list(sets = sets), length(sets), estimates = estimates)
  if (is.null(engine$target$cuts)) {
    again$columns$evoir <- again$columns$rvsi / found$columns$pvsi[chosen]
  }
  measures <- c("rvsi", "evoir", if (!is.null(engine$target$cuts)) "pvsi")
  found <- with_rescored(found, chosen, again, measures)
  p_values <- vapply(estimates, function(estimate) estimate$p_value %||% NA_real_, 0)
  found$columns$p_value[chosen[!is.na(p_values)]] <- p_values[!is.na(p_values)]
  found$refitted <- list(units = chosen, estimates = estimates)
  found
}

# `run(sets)` gives a list for each set of rows, with the `coefficients` without it if they were
# found. `most` is how many sets fit in a few tenths of a second.
kernel_iterator <- function(engine) {
  linearised <- engine$study$linearised
  rows <- as.double(active_count(engine$study))
  p <- length(engine$kernel$coefficients)
  # A fit that is separated or has not converged is no place to start from.
  if (!is.null(engine$kernel$note)) {
    return(NULL)
  }
  if (!is.null(linearised$iterate)) {
    affordable <- linearised$most_iterated %||% min(2e7 %/% (rows * p^2), 50)
    run <- function(sets) lapply(sets, iterate_in_study, engine)
    return(list(run = run, most = max(affordable, leading_units)))
  }
  if (!is.null(engine$kernel$working)) {
    wants_covariance <- isTRUE(engine$wants_covariance) || !is.null(engine$target$cuts)
    run <- function(sets) {
      units <- list(sets = sets)
      run_kernel(rust_iterate, engine, units = units, with_covariance = wants_covariance)
    }
    list(run = run, most = 4e7 %/% (rows * (p + 15)))
  }
}

iterate_in_study <- function(rows, engine) {
  estimate <- engine$study$linearised$iterate(rows, engine$control)
  if (is.null(estimate)) {
    return(list())
  }
  full <- engine$kernel$coefficients
  covariance <- attr(estimate, "vcov")
  if (length(estimate) != length(full)) {
    fail("A study's {.field linearised$iterate} must give each estimated coefficient.")
  }
  is_lost <- !is.finite(estimate)
  if (any(is_lost) && any(engine$target$contrasts[, is_lost] != 0)) {
    return(list(loses_target = TRUE))
  }
  if (!is.null(covariance)) {
    covariance <- replace(as_double_matrix(as.matrix(covariance)), outer(is_lost, is_lost, `|`), 0)
  }
  list(
    coefficients = as.double(ifelse(is_lost, full, estimate)),
    covariance = if (all(is.finite(covariance))) covariance
  )
}
