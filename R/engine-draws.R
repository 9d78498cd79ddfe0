# The Monte Carlo methods. An engine is the analysis with its `posterior`, the `draws` given all
# the data, the `decision`, and the draws' `features`.
draws_engine <- function(analysis, largest_unit) {
  engine <- analysis
  engine$posterior <- as_posterior(analysis)
  control <- engine$control
  is_slow <- engine$method == "nested" || inherits(engine$loss, "voi_loss_custom")
  is_native <- engine$method == "reweight" && !is.null(engine$posterior$model) && !is_slow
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
    engine$posterior$fit_metric,
    control
  )
  engine$features <- engine$decision$features(engine$draws$theta)
  engine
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

# A unit's outcome. `is_reliable` is about the weights that delete it.
new_outcome <- function(
  estimate = NULL,
  note = NA_character_,
  pareto_k = NA_real_,
  is_reliable = TRUE
) {
  list(
    estimate = estimate %||% rep(NA_real_, 7),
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
      "The {.val {engine$method}} method refits all {length(sets)} units, and {.arg refits} allows {limit}."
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
  warn_unreliable(labels[!vapply(outcomes, `[[`, NA, "is_reliable")])
  outcome_columns(outcomes, engine$decision)
}

warn_unreliable <- function(labels) {
  if (length(labels) > 0) {
    caution(c(
      "Values are unreliable or missing for {length(labels)} unit{?s}: {enumerate(labels)}.",
      i = "See the {.field note} column, and {.code help(\"voi_glossary\")}."
    ))
  }
}

refit_units <- function(engine, sets, seeds) {
  if (length(sets) == 0) {
    return(list())
  }
  engine$refit <- tryCatch(engine$posterior$refitter(), retrovoi_error = function(cause) {
    function(...) stop(cause)
  })
  callbacks <- c(engine$posterior$callbacks, engine$loss$callbacks)
  tasks <- Map(function(rows, seed) list(rows = rows, seed = seed), sets, seeds)
  in_parallel(tasks, refit_task(engine), callbacks, engine$control)
}

refit_task <- function(engine) {
  engine[c("study", "units")] <- NULL
  engine$control$progress <- FALSE
  attempt <- function(rows) {
    draws <- engine$refit(rows, NULL)
    outcome <- evaluate_units(engine, draws, list(rows), new_seeds(1), saw_unit = FALSE)[[1]]
    outcome$is_reliable <- is.null(check_convergence(draws)$concern)
    outcome$note <- join_notes(
      outcome$note,
      draws$note,
      notes["RefitUnconverged"][!outcome$is_reliable]
    )
    outcome
  }
  failed <- function(cause) {
    new_outcome(
      note = paste(
        "The refit failed:",
        gsub("\\s+", " ", cli::ansi_strip(conditionMessage(cause)))
      ),
      is_reliable = FALSE
    )
  }
  function(task) tryCatch(with_seed(task$seed, attempt(task$rows)), error = failed)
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
    units = list(sets = sets),
    seeds = seeds,
    saw_unit = saw_unit,
    will_refit = will_refit,
    simulations = engine$simulations
  )
  lapply(seq_along(sets), function(unit) {
    flags <- reports[unit, 9:11] == 1
    new_outcome(
      reports[unit, 1:7],
      weights_note(flags[1], flags[2], flags[3]),
      reports[unit, 8],
      flags[1]
    )
  })
}

weights_note <- function(deletes_well, simulates_well = TRUE, was_regressed = FALSE) {
  if (deletes_well && simulates_well) {
    return(NA_character_)
  }
  join_notes(
    notes["DeletionWeights"][!deletes_well],
    notes[if (was_regressed) "Regressed" else "SimulationWeights"][!simulates_well]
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
  estimates <- vapply(outcomes, `[[`, numeric(7), "estimate")
  is_unbounded <- is.infinite(estimates[1, ])
  estimates[!is.finite(estimates)] <- NA
  columns <- stats::setNames(lapply(1:7, function(row) estimates[row, ]), estimate_names)
  note <- vapply(outcomes, `[[`, "", "note")
  add <- function(text, where) {
    note[which(where)] <<- vapply(note[which(where)], join_notes, "", text)
  }
  add(notes[["Unbounded"]], is_unbounded)
  add(notes[["NoGain"]], columns$pvsi == 0)
  add(notes[["Noisy"]], columns$pvsi > 0 & columns$pvsi_se > 0.25 * columns$pvsi)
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

# Weighted draws from the posterior without these rows: by reweighting if reliable, else a refit.
draws_without <- function(engine, rows) {
  if (engine$method == "reweight") {
    weights <- core(
      rust_smooth,
      engine$control,
      ln_ratios = engine$posterior$ln_ratios(engine$draws, rows)
    )
    if (weights$is_reliable || identical(engine$control$refits, 0)) {
      if (!weights$is_reliable) {
        caution("{notes[['DeletionWeights']]}")
      }
      return(list(
        theta = engine$draws$theta,
        weights = weights$values,
        note = weights_note(weights$is_reliable)
      ))
    }
  }
  draws <- explain_failure(engine$posterior$refitter()(rows, NULL), "The refit", "callback")
  list(
    theta = draws$theta,
    weights = equal_weights(nrow(draws$theta)),
    note = join_notes(draws$note, check_convergence(draws)$concern)
  )
}
