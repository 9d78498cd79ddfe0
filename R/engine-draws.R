# The Monte Carlo methods. An engine is the analysis with its `posterior`, the `draws` given all
# the data, the `decision`, and the draws' `features`. Only `reweight_natively()` heeds the draws'
# `ln_weights`, so a caller that reads the draws in any other way must not ask to `widen` them.
draws_engine <- function(analysis, largest_unit, widen = FALSE) {
  engine <- analysis
  control <- engine$control
  is_slow <- engine$method == "nested" || inherits(engine$loss, "voi_loss_custom")
  may_be_native <- engine$method == "reweight" && !is_slow
  engine$posterior <- analysis$study$posterior$build(analysis, widen && may_be_native)
  engine$is_native <- may_be_native && !is.null(engine$posterior$model)
  engine$simulations <- control$simulations %||%
    if (is_slow) {
      200
    } else if (engine$is_native) {
      1200
    } else {
      engine$posterior$simulations %||% 600
    }
  held <- if (engine$is_native) min(largest_unit, 200) else largest_unit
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
    loss_parameters(engine, engine$draws),
    draw_weights(engine$draws),
    engine$posterior$fit_metric,
    control
  )
  engine[c("draws", "features", "tracked")] <- as_sample(engine, engine$draws)
  engine
}

# What the loss is a function of.
loss_parameters <- function(engine, draws) {
  if (is.null(engine$posterior$parameters)) draws$theta else engine$posterior$parameters(draws)
}

as_sample <- function(engine, draws) {
  theta <- loss_parameters(engine, draws)
  decision <- engine$decision
  list(draws = draws, features = decision$features(theta), tracked = decision$tracked(theta))
}

#' @export
unit_influence.voi_draws <- function(analysis) {
  engine <- units_engine(analysis)
  found <- draws_influence(engine, unit_rows(engine$units), live_labels(engine$units))
  moved <- largest_shifts(engine, found$means)
  list(
    columns = c(found$columns, moved$columns),
    target = moved$target,
    info = draws_provenance(engine)
  )
}

units_engine <- function(analysis) {
  draws_engine(analysis, max(analysis$units$sizes), widen = !is.null(analysis$units$codes))
}

draws_provenance <- function(engine, ...) {
  info <- provenance(
    engine,
    draws = nrow(engine$draws$theta),
    convergence = engine$convergence[c("rhat", "effective", "divergences")],
    concerns = engine$convergence$concern,
    probabilities = engine$decision$probabilities,
    expected_losses = engine$decision$expected_losses,
    ...
  )
  remarks <- c(engine$posterior$remark, info$remark)
  info$remark <- if (length(remarks) > 0) squish(paste(remarks, collapse = " "))
  info
}

# The result's `columns` and the tracked `means`, for units given as vectors of active rows.
draws_influence <- function(engine, sets, labels) {
  seeds <- new_seeds(length(sets))
  limit <- engine$control$refits %||%
    if (engine$method == "reweight") engine$posterior$refits else Inf
  weigh <- function(units, will_refit) {
    evaluate_units(engine, engine$draws, sets[units], seeds[units], TRUE, will_refit)
  }
  doubtful <- seq_along(sets)
  if (engine$method == "reweight") {
    outcomes <- weigh(doubtful, will_refit = limit > 0)
    doubtful <- which(!outcomes$is_reliable)
    doubtful <- doubtful[order(-outcomes$pareto_k[doubtful])]
  } else if (limit < length(sets)) {
    fail(
      "The {.val {engine$method}} method refits all {length(sets)} units, and {.arg refits}
       allows {limit}."
    )
  } else {
    outcomes <- new_outcomes(length(sets))
  }
  chosen <- utils::head(doubtful, limit)
  left <- setdiff(doubtful, chosen)
  if (limit > 0) {
    outcomes <- replace_units(outcomes, left, weigh(left, will_refit = FALSE))
  }
  refitted <- refit_units(engine, sets[chosen], seeds[chosen])
  refitted[c("pareto_k", "refit")] <- list(outcomes$pareto_k[chosen], TRUE)
  outcomes <- replace_units(outcomes, chosen, refitted)
  if (!is.null(engine$simulations)) {
    gross <- which(vapply(sets, holds_gross_row, NA, engine))
    outcomes$note <- add_note(outcomes$note, gross, "GrossValue")
  }
  columns <- outcome_columns(outcomes, engine$decision)
  warn_unreliable(outcomes, columns$note, labels)
  list(columns = columns, means = outcomes$means)
}

# Outcomes from one set of draws. `saw_unit` says whether the draws are conditional on the units.
evaluate_units <- function(engine, draws, sets, seeds, saw_unit, will_refit = FALSE) {
  sample <- if (identical(draws, engine$draws)) {
    engine[c("draws", "features", "tracked")]
  } else {
    as_sample(engine, draws)
  }
  evaluate <- if (engine$is_native) {
    function(chunk) {
      reweight_natively(engine, sample, sets[chunk], seeds[chunk], saw_unit, will_refit)
    }
  } else {
    function(chunk) {
      bind_outcomes(lapply(chunk, function(unit) {
        with_seed(seeds[unit], evaluate_unit(engine, sample, sets[[unit]], saw_unit, will_refit))
      }))
    }
  }
  least <- if (engine$is_native) 16 * engine$control$threads else 1
  outcomes <- bind_outcomes(
    in_chunks(seq_along(sets), evaluate, "Weighing units", engine$control, least)
  )
  outcomes$note <- add_note(outcomes$note, which(!outcomes$is_reliable), "DeletionWeights")
  outcomes
}

reweight_natively <- function(engine, sample, sets, seeds, saw_unit, will_refit) {
  found <- run_decision(
    rust_reweight,
    engine,
    model = engine$posterior$model,
    draws = sample$draws,
    features = sample$features,
    tracked = sample$tracked,
    full_draws = if (!isTRUE(engine$is_prospective)) engine$draws,
    full_features = engine$features,
    units = list(sets = sets),
    seeds = seeds,
    saw_unit = saw_unit,
    will_refit = will_refit,
    simulations = engine$simulations
  )
  new_outcomes(
    length(sets),
    found$valuation$estimate,
    means = unname(split(found$means, seq_along(sets))),
    pareto_k = found$pareto_k,
    is_reliable = found$is_reliable == 1 & !(saw_unit & vapply(sets, holds_gross_row, NA, engine)),
    note = add_note(simulation_note(found$valuation), which(found$is_tail_rough == 1), "RoughTail")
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
