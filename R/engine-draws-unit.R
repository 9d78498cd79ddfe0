# One unit under any Monte Carlo method, with the model evaluated from R.
#
# A case holds the unit's `rows`, the `draws` and their `features`, the `weights` that make them
# the posterior given the rest, a `pool` of responses simulated from them, the `observed`
# responses (none for a candidate), and the replicates of `rvsi`.
evaluate_unit <- function(engine, sample, rows, saw_unit, will_refit) {
  weights <- list(
    values = equal_weights(nrow(sample$features)),
    pareto_k = NA_real_,
    is_reliable = TRUE
  )
  if (saw_unit) {
    weights <- deletion_weights(engine, rows)
  }
  found <- if (!is.null(engine$simulations) && (weights$is_reliable || !will_refit)) {
    value_case(engine, new_case(engine, sample, rows, weights$values))
  }
  new_outcomes(
    1,
    found$estimate,
    means = list(drop(weights$values %*% sample$tracked)),
    pareto_k = weights$pareto_k,
    # Weights cannot reach parameters that the unit ruled out.
    is_reliable = weights$is_reliable && !(saw_unit && isTRUE(found$has_bound)),
    note = join_notes(found$note)
  )
}

deletion_weights <- function(engine, rows) {
  ln_ratios <- engine$posterior$ln_ratios(engine$draws, rows)
  weights <- core(rust_smooth, engine$control, ln_ratios = ln_ratios)
  weights$is_reliable <- weights$is_reliable && !holds_gross_row(rows, engine)
  weights
}

# A gross predictor can wall off most of the posterior given the rest. No draw then lies there, and
# the weights look sound.
holds_gross_row <- function(rows, engine) {
  any(rows %in% engine$posterior$gross_rows)
}

new_case <- function(engine, sample, rows, weights) {
  case <- c(sample, list(rows = rows, weights = weights, seed = new_seeds(1), observed = numeric()))
  case$pool <- engine$posterior$simulate(case$draws, rows, case$seed)
  case$rvsi <- rep(NA_real_, engine$decision$batches + 1)
  case$actions <- custom_actions(engine$decision, case$draws$theta, case$weights)
  if (!isTRUE(engine$is_prospective)) {
    case$observed <- engine$posterior$observed(rows)
    case$rvsi <- value_of_draws(engine, case, engine$draws, engine$features)
  }
  case
}

value_case <- function(engine, case) {
  # A refit that lost a cluster's own parameter cannot give that cluster's likelihood.
  is_whole <- ncol(case$draws$theta) >= ncol(engine$draws$theta)
  method <- switch(
    engine$method,
    reweight = if (is_whole) by_reweighting else without_likelihood,
    regression = by_regression,
    knn = by_neighbours,
    nested = by_nesting
  )
  method(engine, case)
}

without_likelihood <- function(engine, case) {
  found <- if (is.null(case$actions)) by_regression(engine, case) else by_neighbours(engine, case)
  list(estimate = found$estimate, note = c("Fallback", found$note))
}

# Replicates of the value of moving from the case's posterior to these equally weighted draws.
value_of_draws <- function(engine, case, draws, features = as_sample(engine, draws)$features) {
  if (is.null(case$actions)) {
    return(run_decision(
      rust_divergence,
      engine,
      before = case$features,
      weights = case$weights,
      after = features
    ))
  }
  custom_values(engine$decision, case$actions, draws$theta, equal_weights(nrow(draws$theta)))
}
