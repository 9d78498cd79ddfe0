#' @export
plan_candidates.voi_draws <- function(analysis, new, sets, size, costs) {
  if (analysis$method == "nested") {
    refuse("{.fn voi_plan} does not refit, so it cannot use the {.val nested} method.")
  }
  engine <- draws_engine(
    analysis,
    sum(utils::head(sort(lengths(sets), decreasing = TRUE), size %||% 1))
  )
  engine$posterior <- engine$posterior$with_candidates(new)
  engine$is_prospective <- TRUE
  sets <- lapply(sets, `+`, active_count(engine$study))
  value <- function(sets) {
    # One seed for all makes the comparison between candidates less noisy.
    outcomes <- evaluate_units(
      engine,
      engine$draws,
      sets,
      rep(new_seeds(1), length(sets)),
      saw_unit = FALSE
    )
    outcome_columns(outcomes, engine$decision)[c("pvsi", "pvsi_se", "note")]
  }
  found <- list(
    columns = value(sets),
    picks = integer(),
    totals = numeric(),
    pick_columns = list(pvsi_se = numeric(), note = character())
  )
  for (step in seq_len(size %||% 0)) {
    open <- setdiff(seq_along(sets), found$picks)
    trials <- if (step == 1) {
      found$columns
    } else {
      value(lapply(sets[open], function(rows) sort(c(rows, unlist(sets[found$picks])))))
    }
    best <- order(-(trials$pvsi - sum(utils::tail(found$totals, 1))) / costs[open])[1]
    found$picks[step] <- open[best]
    found$totals[step] <- trials$pvsi[best]
    found$pick_columns$pvsi_se[step] <- trials$pvsi_se[best]
    found$pick_columns$note[step] <- trials$note[best]
  }
  c(found, list(info = draws_provenance(engine)))
}
