# Refitting the model without a unit.

refit_units <- function(engine, sets, seeds) {
  if (length(sets) == 0) {
    return(new_outcomes(0))
  }
  engine$refit <- tryCatch(engine$posterior$refitter(), retrovoi_error = function(cause) {
    function(...) stop(cause)
  })
  callbacks <- c(engine$posterior$callbacks, engine$loss$callbacks)
  tasks <- Map(function(rows, seed) list(rows = rows, seed = seed), sets, seeds)
  bind_outcomes(in_parallel(tasks, refit_task(engine), callbacks, engine$control))
}

refit_task <- function(engine) {
  engine[c("study", "units")] <- NULL
  engine$control$progress <- FALSE
  attempt <- function(rows) {
    draws <- check_refitted(engine$refit(rows, NULL), engine)
    if (loses_target(engine, draws)) {
      return(new_outcomes(1, note = "Unidentified"))
    }
    outcome <- evaluate_units(engine, draws, list(rows), new_seeds(1), saw_unit = FALSE)
    outcome$is_reliable <- is.null(check_convergence(draws)$concern)
    outcome$note <- join_notes(
      outcome$note,
      draws$note,
      "RefitUnconverged"[!outcome$is_reliable]
    )
    outcome
  }
  failed <- function(cause) {
    new_outcomes(
      1,
      note = paste(
        "The refit failed:",
        gsub("\\s+", " ", cli::ansi_strip(conditionMessage(cause)))
      ),
      is_reliable = FALSE
    )
  }
  function(task) tryCatch(with_seed(task$seed, attempt(task$rows)), error = failed)
}

check_refitted <- function(draws, engine) {
  if (identical(draws$theta, engine$draws$theta)) {
    fail(
      "{.fn sample} gave the same draws without the unit, so it does not refit.",
      kind = "callback"
    )
  }
  draws
}

# Whether the target changes along a direction that the refit's data say nothing about.
loses_target <- function(engine, draws) {
  if (is.null(draws$lost)) {
    return(FALSE)
  }
  decision <- engine$decision
  values <- decision$tracked(loss_parameters(engine, draws))
  load <- function(values) if (is.null(decision$loadings)) values else values %*% decision$loadings
  moves <- function(direction) {
    draws$theta <- sweep(draws$theta, 2, direction, `+`)
    change <- load(decision$tracked(loss_parameters(engine, draws)) - values)
    any(apply(abs(change), 2, max) > 1e-6 * apply(load(values), 2, stats::sd))
  }
  any(apply(draws$lost, 2, moves))
}

# Weighted draws from the posterior without these rows: by reweighting if reliable, else a refit.
draws_without <- function(engine, rows) {
  if (engine$method == "reweight") {
    weights <- deletion_weights(engine, rows)
    if (weights$is_reliable || identical(engine$control$refits, 0)) {
      if (!weights$is_reliable) {
        caution("{word_notes('DeletionWeights')}")
      }
      return(list(
        theta = loss_parameters(engine, engine$draws),
        weights = weights$values,
        note = join_notes("DeletionWeights"[!weights$is_reliable])
      ))
    }
  }
  draws <- explain_failure(
    check_refitted(engine$posterior$refitter()(rows, NULL), engine),
    "The refit",
    "callback"
  )
  if (loses_target(engine, draws)) {
    fail("{word_notes('Unidentified', engine)}")
  }
  list(
    theta = loss_parameters(engine, draws),
    weights = equal_weights(nrow(draws$theta)),
    note = join_notes(draws$note, check_convergence(draws)$concern)
  )
}
