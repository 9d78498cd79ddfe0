# One step from the fit understates the units that matter most. This file chooses those units and
# takes them to their refit, for every engine that works about the fit. There are two stages, each
# under the limit of its name: "iterate" converges with any variances held, and "variances" then
# estimates those again.
#
# A study's `linearised` or `changes` may offer:
#   iterate(rows, control)   the estimate without these rows, or NULL if it did not converge
#   iterate_seconds          what that costs, if it is not the cost of a refit
#   variances                a list of `refit(sets, target, control)`, which gives an estimate for
#                            each set of rows, and the `seconds` that each costs
#   holds_variances          TRUE if the model's own refit is to do that
# An estimate has a value for each estimated coefficient, NA where one is lost. Its attributes may
# give its "vcov", which coefficients it has found `is_infinite`, and the "pvsi" that the moving
# variances add.

# So many of the most influential units are refined whatever the limit.
leading_units <- c(iterate = 10, variances = 5)

# In standard errors. Under the first, one step is as good as a refit. Under the second it is within
# a few percent, so only leading units are refined there.
negligible_shift <- 0.05
sizeable_shift <- 0.25

# `found` once its leading units are refined, with a note on any that are left. It holds the units'
# `note`, and `sizes(found)` gives their `rvsi` and `shift`. `take(found, chosen, estimates)` gives
# it new values for some, each as from `as_estimate()`. One step is poor for the `doubted`.
refine_units <- function(engine, units, found, sizes, take, doubted = NULL) {
  stages <- refinement_stages(engine)
  if (length(stages) == 0) {
    return(found)
  }
  left <- if (!is.null(stages$iterate)) which(abs(sizes(found)$shift) > sizeable_shift)
  is_needed <- colSums(engine$target$contrasts != 0) > 0
  infinite <- list()
  for (name in names(stages)) {
    choose <- if (name == "iterate") units_to_iterate else units_to_refit_variances
    tried <- integer()
    chosen <- choose(sizes(found), stages[[name]]$seconds, engine$control, units, doubted)
    most <- length(chosen) + leading_units[["variances"]] * 2
    while (length(chosen) > 0 && length(tried) < most) {
      tried <- c(tried, chosen)
      estimates <- stages[[name]]$run(rows_of_units(units, chosen))
      is_found <- has_coefficients(estimates)
      if (any(is_found)) {
        found <- take(found, chosen[is_found], estimates[is_found])
        left <- setdiff(left, chosen[is_found])
        infinite[as.character(chosen[is_found])] <- lapply(estimates[is_found], function(estimate) {
          names(estimated(engine$study))[is_needed & estimate$is_infinite %||% FALSE]
        })
      }
      # A unit that has fallen back leaves its place among the leading ones to another.
      now <- sizes(found)
      chosen <- setdiff(largest(now$rvsi, leading_units[["variances"]]), tried)
      chosen <- chosen[which(abs(now$shift[chosen]) > negligible_shift)]
    }
  }
  infinite <- Filter(length, infinite)
  found$infinite <- as.integer(names(infinite))
  for (index in seq_along(infinite)) {
    found$note <- add_note(
      found$note,
      found$infinite[index],
      note_on("Infinite", infinite[[index]])
    )
  }
  found$note <- add_note(found$note, left, "OneStep")
  found
}

units_to_iterate <- function(sizes, seconds, control, units, doubted) {
  size <- abs(sizes$shift)
  # In small data even a short step can be the start of an endless one, and looking costs little.
  cheap <- floor(control$limits[["iterate"]] / seconds / 10)
  leading <- largest(sizes$rvsi, max(leading_units[["iterate"]], min(cheap, length(size))))
  wanted <- unique(c(
    if (cheap >= 5) utils::head(leading, 5),
    c(leading, doubted)[which(size[c(leading, doubted)] > negligible_shift)],
    which(size > sizeable_shift)
  ))
  wanted <- wanted[which(size[wanted] > 0)]
  count <- affordable(control, "iterate", seconds, length(wanted), leading_units[["iterate"]])
  wanted[largest(sizes$rvsi[wanted], count)]
}

# Sets are few and each is reported, so all of them are refitted if one can be.
units_to_refit_variances <- function(sizes, seconds, control, units, doubted) {
  wanted <- which(abs(sizes$shift) > negligible_shift)
  least <- max(leading_units[["variances"]], length(units$sets))
  can_afford_one <- seconds <= control$limits[["variances"]]
  count <- affordable(control, "variances", seconds, length(wanted), least * can_afford_one)
  wanted[largest(sizes$rvsi[wanted], count)]
}

# For each stage that the engine has and has not `skipped`, `run(sets)` and its `seconds` a set.
refinement_stages <- function(engine) {
  own <- engine$changes %||% engine$study$linearised
  control <- engine$control
  stages <- list(iterate = core_iteration(engine))
  if (!is.null(own$iterate)) {
    stages$iterate <- list(
      seconds = own$iterate_seconds %||% refit_seconds(engine$study),
      run = function(sets) lapply(sets, function(rows) as_estimate(own$iterate(rows, control)))
    )
  }
  if (!is.null(stages$iterate)) {
    stages$iterate$run <- or_refitted(stages$iterate$run, engine)
  }
  if (isTRUE(own$holds_variances) && !is.null(engine$refitted)) {
    stages$variances <- list(
      seconds = variance_refit_seconds(engine$study),
      run = function(sets) lapply(sets, refitted_estimate, engine)
    )
  }
  if (!is.null(own$variances)) {
    stages$variances <- list(
      seconds = own$variances$seconds,
      run = function(sets) lapply(own$variances$refit(sets, engine$weighted, control), as_estimate)
    )
  }
  # A fit that is separated or has not converged is no place to start from.
  if (is.null(engine$kernel$note)) {
    Filter(length, stages[setdiff(names(stages), engine$skipped)])
  }
}

has_coefficients <- function(estimates) {
  lengths(lapply(estimates, `[[`, "coefficients")) > 0
}

# Where iteration fails for a leading unit, the model's own estimator decides: the usual cause is
# that some coefficient is infinite. So it does where a very long step ends at infinity, since that
# may have passed the optimum and landed where the likelihood is flat.
or_refitted <- function(iterate, engine) {
  force(iterate)
  study <- engine$study
  has_overshot <- function(estimate) {
    steps <- function() abs(estimate$coefficients - estimated(study)) / sqrt(diag(study$vcov()))
    any(estimate$is_infinite) && any(steps()[!estimate$is_infinite] > 2, na.rm = TRUE)
  }
  function(sets) {
    estimates <- iterate(sets)
    doubted <- which(!has_coefficients(estimates) | vapply(estimates, has_overshot, NA))
    least <- leading_units[["iterate"]]
    count <- affordable(engine$control, "iterate", refit_seconds(study), length(doubted), least)
    doubted <- doubted[seq_len(count)]
    refits <- lapply(sets[doubted], refitted_estimate, engine)
    replace(estimates, doubted[has_coefficients(refits)], refits[has_coefficients(refits)])
  }
}

refitted_estimate <- function(rows, engine) {
  again <- attempt(engine$refitted(rows))
  list(coefficients = as.double(again$coefficients), is_infinite = again$is_infinite)
}

# The core iterates the GLMs whose family it knows, and gives a single row's `p_value` too.
core_iteration <- function(engine) {
  if (!is.null(engine$kernel$working)) {
    wants_covariance <- isTRUE(engine$wants_covariance) || !is.null(engine$target$cuts)
    list(
      seconds = 1e-8 * active_count(engine$study) * (length(engine$kernel$coefficients) + 15),
      run = function(sets) {
        run_kernel(
          rust_iterate,
          engine,
          units = list(sets = sets),
          with_covariance = wants_covariance
        )
      }
    )
  }
}

as_estimate <- function(values) {
  list(
    coefficients = as.double(values),
    covariance = attr(values, "vcov"),
    is_infinite = attr(values, "is_infinite"),
    pvsi = attr(values, "pvsi")
  )
}
