# Refitting the model without a unit.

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
    draws <- check_refitted(engine$refit(rows, NULL), engine)
    outcome <- evaluate_units(engine, draws, list(rows), new_seeds(1), saw_unit = FALSE)[[1]]
    outcome$is_reliable <- is.null(check_convergence(draws)$concern)
    outcome$note <- join_notes(
      outcome$note,
      draws$note,
      "RefitUnconverged"[!outcome$is_reliable]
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

check_refitted <- function(draws, engine) {
  if (identical(draws$theta, engine$draws$theta)) {
    fail(
      "{.fn sample} gave the same draws without the unit, so it does not refit.",
      kind = "callback"
    )
  }
  draws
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
        caution("{word_notes('DeletionWeights')}")
      }
      return(list(
        theta = engine$draws$theta,
        weights = weights$values,
        note = weights_note(weights$is_reliable)
      ))
    }
  }
  draws <- explain_failure(
    check_refitted(engine$posterior$refitter()(rows, NULL), engine),
    "The refit",
    "callback"
  )
  list(
    theta = draws$theta,
    weights = equal_weights(nrow(draws$theta)),
    note = join_notes(draws$note, check_convergence(draws)$concern)
  )
}
