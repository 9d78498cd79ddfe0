# The Monte Carlo methods. An engine is the analysis with its `posterior`, the `draws` given all
# the data, the `decision`, and the draws' `features`. Only `reweight_natively()` heeds the draws'
# `ln_weights`, so a caller that reads the draws in any other way must not ask to `widen` them.
draws_engine <- function(analysis, largest_unit, widen = FALSE) {
  engine <- analysis
  control <- engine$control
  is_slow <- engine$method == "nested" || inherits(engine$loss, "voi_loss_custom")
  may_be_native <- engine$method == "reweight" && !is_slow
  engine$posterior <- analysis$study$posterior$build(analysis, widen && may_be_native)
  is_native <- may_be_native && !is.null(engine$posterior$model)
  engine$simulations <- control$simulations %||%
    if (is_slow) {
      200
    } else if (is_native) {
      1200
    } else {
      600
    }
  engine$is_native <- is_native
  held <- if (is_native) min(largest_unit, 200) else largest_unit
  check_memory(
    8 *
      (engine$posterior$draws *
        (3 * engine$posterior$width + 3 * held + 100) +
        engine$simulations * (largest_unit + 100)),
    control
  )
  engine$draws <- engine$posterior$sample()
  engine$convergence <- check_convergence(engine$draws)
  engine$decision <- as_decision(
    engine$loss,
    engine$study,
    engine$draws$theta,
    draw_weights(engine$draws),
    engine$posterior$fit_metric,
    control
  )
  engine$features <- engine$decision$features(engine$draws$theta)
  engine
}

#' @export
unit_influence.voi_draws <- function(analysis) {
  units <- analysis$units
  engine <- draws_engine(analysis, max(units$sizes), widen = !is.null(units$codes))
  columns <- draws_influence(engine, unit_rows(units), live_labels(units))
  list(columns = columns, info = draws_provenance(engine))
}

draws_provenance <- function(engine, ...) {
  provenance(
    engine,
    draws = nrow(engine$draws$theta),
    convergence = engine$convergence[c("rhat", "effective", "divergences")],
    concerns = engine$convergence$concern,
    probabilities = engine$decision$probabilities,
    expected_losses = engine$decision$expected_losses,
    ...
  )
}

estimate_names <- c("rvsi", "pvsi", "evoir", "p_value", "rvsi_se", "pvsi_se", "evoir_se")

# A unit's outcome. The estimate ends with the core's `is_blind` flag, and `is_reliable`
# is about the weights that delete it.
new_outcome <- function(
  estimate = NULL,
  note = NA_character_,
  pareto_k = NA_real_,
  is_reliable = TRUE
) {
  list(
    estimate = estimate %||% rep(NA_real_, 8),
    note = note,
    pareto_k = pareto_k,
    is_reliable = is_reliable,
    refit = FALSE
  )
}

# The result's columns for units given as vectors of active rows.
draws_influence <- function(engine, sets, labels) {
  seeds <- new_seeds(length(sets))
  limit <- engine$control$refits %||%
    if (engine$method == "reweight") engine$posterior$refits else Inf
  outcomes <- rep(list(new_outcome(is_reliable = FALSE)), length(sets))
  doubtful <- seq_along(sets)
  if (engine$method == "reweight") {
    outcomes <- evaluate_units(
      engine,
      engine$draws,
      sets,
      seeds,
      saw_unit = TRUE,
      will_refit = limit > 0
    )
    doubtful <- which(!vapply(outcomes, `[[`, NA, "is_reliable"))
    doubtful <- doubtful[order(-vapply(outcomes[doubtful], `[[`, 0, "pareto_k"))]
  } else if (limit < length(sets)) {
    fail(
      "The {.val {engine$method}} method refits all {length(sets)} units, and {.arg refits}
       allows {limit}."
    )
  }
  chosen <- utils::head(doubtful, limit)
  left <- setdiff(doubtful, chosen)
  if (limit > 0) {
    outcomes[left] <- evaluate_units(engine, engine$draws, sets[left], seeds[left], saw_unit = TRUE)
  }
  keep_diagnostic <- function(new, old) {
    utils::modifyList(new, list(pareto_k = old$pareto_k, refit = TRUE))
  }
  outcomes[chosen] <- Map(
    keep_diagnostic,
    refit_units(engine, sets[chosen], seeds[chosen]),
    outcomes[chosen]
  )
  columns <- outcome_columns(outcomes, engine$decision)
  is_biased <- has_note(columns$note, c("Blind", "Regressed", "SimulationWeights"))
  warn_unreliable(labels[is_biased | !vapply(outcomes, `[[`, NA, "is_reliable")])
  columns
}

warn_unreliable <- function(labels) {
  if (length(labels) > 0) {
    caution(c(
      "Values are unreliable or missing for {length(labels)} unit{?s}: {enumerate(labels)}.",
      i = "See the {.field note} column, and {.code help(\"voi_glossary\")}."
    ))
  }
}

# Outcomes from one set of draws. `saw_unit` says whether the draws are conditional on the units.
evaluate_units <- function(engine, draws, sets, seeds, saw_unit, will_refit = FALSE) {
  sample <- list(
    draws = draws,
    features = if (identical(draws, engine$draws)) {
      engine$features
    } else {
      engine$decision$features(draws$theta)
    }
  )
  evaluate <- if (engine$is_native) {
    function(chunk) {
      reweight_natively(engine, sample, sets[chunk], seeds[chunk], saw_unit, will_refit)
    }
  } else {
    function(chunk) {
      lapply(chunk, function(unit) {
        with_seed(seeds[unit], evaluate_unit(engine, sample, sets[[unit]], saw_unit, will_refit))
      })
    }
  }
  least <- if (engine$is_native) 16 * engine$control$threads else 1
  as.list(do.call(c, in_chunks(seq_along(sets), evaluate, "Weighing units", engine$control, least)))
}

reweight_natively <- function(engine, sample, sets, seeds, saw_unit, will_refit) {
  reports <- run_decision(
    rust_reweight,
    engine,
    model = engine$posterior$model,
    draws = sample$draws,
    features = sample$features,
    full = if (!isTRUE(engine$is_prospective)) engine$features,
    full_ln_weights = engine$draws$ln_weights,
    units = list(sets = sets),
    seeds = seeds,
    saw_unit = saw_unit,
    will_refit = will_refit,
    simulations = engine$simulations
  )
  lapply(seq_along(sets), function(unit) {
    flags <- reports[unit, 10:12] == 1
    new_outcome(
      reports[unit, 1:8],
      weights_note(flags[1], flags[2], flags[3]),
      reports[unit, 9],
      flags[1]
    )
  })
}

weights_note <- function(deletes_well, simulates_well = TRUE, was_regressed = FALSE) {
  if (deletes_well && simulates_well) {
    return(NA_character_)
  }
  join_notes(
    "DeletionWeights"[!deletes_well],
    if (!simulates_well) ifelse(was_regressed, "Regressed", "SimulationWeights")
  )
}

run_decision <- function(entry, engine, ...) {
  core(
    entry,
    engine$control,
    divergence = engine$decision$divergence,
    batches = engine$decision$batches,
    ...
  )
}

outcome_columns <- function(outcomes, decision) {
  estimates <- vapply(outcomes, `[[`, numeric(8), "estimate")
  is_unbounded <- is.infinite(estimates[1, ])
  estimates[!is.finite(estimates)] <- NA
  columns <- stats::setNames(lapply(1:7, function(row) estimates[row, ]), estimate_names)
  note <- vapply(outcomes, `[[`, "", "note")
  add <- function(text, where) {
    note[which(where)] <<- vapply(note[which(where)], join_notes, "", text)
  }
  add("Unbounded", is_unbounded)
  add("Blind", estimates[8, ] == 1)
  add("NoGain", columns$pvsi == 0)
  add("Noisy", columns$pvsi > 0 & columns$pvsi_se > 0.25 * columns$pvsi)
  add(decision$note, rep(!is.null(decision$note), length(note)))
  c(
    columns,
    list(
      note = note,
      pareto_k = vapply(outcomes, `[[`, 0, "pareto_k"),
      refit = vapply(outcomes, `[[`, NA, "refit")
    )
  )
}
