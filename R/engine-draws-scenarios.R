# One unit under any Monte Carlo method, with the model evaluated from R.
#
# A case holds the unit's `rows`, the `draws` and their `features`, the `weights` that make them
# the posterior given the rest, a `pool` of responses simulated from them, the `observed`
# responses (none for a candidate), and the replicates of `rvsi`.
evaluate_unit <- function(engine, sample, rows, saw_unit, will_refit) {
  posterior <- engine$posterior
  weights <- list(
    values = equal_weights(nrow(sample$features)),
    pareto_k = NA_real_,
    is_reliable = TRUE
  )
  if (saw_unit) {
    weights <- core(
      rust_smooth,
      engine$control,
      ln_ratios = posterior$ln_ratios(sample$draws, rows)
    )
  }
  found <- NULL
  if (weights$is_reliable || !will_refit) {
    case <- c(
      sample,
      list(rows = rows, weights = weights$values, seed = new_seeds(1), observed = numeric())
    )
    case$pool <- posterior$simulate(case$draws, rows, case$seed)
    case$rvsi <- rep(NA_real_, engine$decision$batches + 1)
    case$actions <- custom_actions(engine$decision, case$draws$theta, case$weights)
    if (!isTRUE(engine$is_prospective)) {
      case$observed <- posterior$observed(rows)
      case$rvsi <- value_of_draws(engine, case, engine$draws, engine$features)
    }
    # A refit that lost a cluster's own parameter cannot give that cluster's likelihood.
    method <- if (
      engine$method == "reweight" && ncol(case$draws$theta) < ncol(engine$draws$theta)
    ) {
      "fallback"
    } else {
      engine$method
    }
    found <- switch(
      method,
      reweight = by_reweighting(engine, case),
      regression = by_regression(engine, case),
      fallback = without_likelihood(engine, case),
      knn = by_neighbours(engine, case),
      nested = by_nesting(engine, case)
    )
  }
  # Weights cannot reach parameters that the unit ruled out.
  weights$is_reliable <- weights$is_reliable && !(saw_unit && isTRUE(found$has_bound))
  new_outcome(
    found$estimate,
    join_notes(weights_note(weights$is_reliable), found$note),
    weights$pareto_k,
    weights$is_reliable
  )
}

without_likelihood <- function(engine, case) {
  found <- if (is.null(case$actions)) by_regression(engine, case) else by_neighbours(engine, case)
  list(estimate = found$estimate, note = c("Fallback", found$note))
}

# Replicates of the value of moving from the case's posterior to these equally weighted draws.
value_of_draws <- function(engine, case, draws, features = engine$decision$features(draws$theta)) {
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

# The responses to evaluate, a column each and the observed ones last, with their masses.
choose_scenarios <- function(engine, case, may_interpolate = TRUE) {
  is_one <- may_interpolate && length(case$rows) == 1
  support <- run_decision(
    rust_support,
    engine,
    weights = case$weights,
    simulations = engine$simulations,
    pool = if (is_one) case$pool[, 1],
    extra = if (is_one) engine$posterior$outcomes(case$pool, case$rows)
  )
  support$responses <- if (is_one) {
    t(support$nodes)
  } else {
    t(case$pool[support$sources, , drop = FALSE])
  }
  if (length(case$observed) > 0) {
    support$ties <- which(colSums(support$responses != case$observed) == 0)
    support$observed <- c(if (is_one) support$ties, ncol(support$responses) + 1)[1]
    if (support$observed > ncol(support$responses)) {
      support$responses <- cbind(support$responses, case$observed)
    }
  }
  support
}

estimate_from <- function(engine, case, support, values, ...) {
  run_decision(
    rust_estimate,
    engine,
    values = values,
    mass = support$mass,
    layout = support$layout,
    observed = support$observed,
    ties = support$ties,
    rvsi = case$rvsi,
    sources = support$sources,
    pool = case$pool,
    features = case$features,
    weights = case$weights,
    ...
  )
}

# Scenarios in tiles of about 16 MB of log-likelihoods, each with the draws it is weighed on.
# Sampled ones take turns on folds of the draws, as in the core's `Fold`.
plan_tiles <- function(case, support) {
  count <- nrow(case$pool)
  is_folded <- support$layout == "Sampled" && is.null(case$actions)
  folds <- if (is_folded) max(1, count %/% 5000) else 1
  scenarios <- seq_len(nrow(support$mass))
  width <- max(1, min(2e6 %/% (length(case$pool) / folds), if (folds > 1) 25))
  tile <- function(scenarios, turn) {
    list(scenarios = scenarios, draws = if (folds > 1) seq(1 + turn %% folds, count, by = folds))
  }
  pieces <- unname(split(scenarios, (scenarios - 1) %/% width))
  observed <- setdiff(seq_len(ncol(support$responses)), scenarios)
  c(Map(tile, pieces, seq_along(pieces)), lapply(observed, function(last) list(scenarios = last)))
}

weigh_tile <- function(tile, engine, case, responses) {
  draws <- case$draws
  draws$theta <- take_rows(draws$theta, tile$draws)
  responses <- responses[, tile$scenarios, drop = FALSE]
  ln_likelihood <- engine$posterior$ln_likelihood(draws, case$rows, responses, case$seed)
  found <- run_decision(
    rust_weigh,
    engine,
    features = take_rows(case$features, tile$draws),
    weights = take_rows(case$weights, tile$draws),
    ln_likelihood = ln_likelihood
  )
  if (!is.null(case$actions)) {
    value <- function(weights) custom_values(engine$decision, case$actions, draws$theta, weights)
    found$values <- t(apply(found$weights, 2, value))
  }
  is_partly_impossible <- function() any(!colMeans(ln_likelihood == -Inf) %in% 0:1)
  found$has_bound <- min(ln_likelihood) == -Inf && is_partly_impossible()
  found[c("values", "probability", "effective", "has_bound")]
}

by_reweighting <- function(engine, case) {
  support <- choose_scenarios(engine, case)
  weighed <- lapply(plan_tiles(case, support), weigh_tile, engine, case, support$responses)
  stack <- function(name) do.call(rbind, lapply(weighed, function(tile) as.matrix(tile[[name]])))
  found <- estimate_from(
    engine,
    case,
    support,
    stack("values"),
    probability = stack("probability"),
    effective = stack("effective")
  )
  regressed <- if (!found$is_reliable && is.null(case$actions)) by_regression(engine, case)$estimate
  list(
    estimate = regressed %||% found$estimate,
    note = weights_note(TRUE, found$is_reliable, !is.null(regressed)),
    has_bound = any(stack("has_bound"))
  )
}

# Responses as numbers that can be compared: a factor becomes indicators of its levels.
as_regressors <- function(engine, responses) {
  levels <- engine$posterior$levels %||% 0
  if (levels <= 2) {
    responses
  } else {
    do.call(cbind, lapply(seq_len(levels), function(level) (responses == level) + 0))
  }
}

by_regression <- function(engine, case) {
  estimate <- run_decision(
    rust_regression,
    engine,
    features = case$features,
    weights = case$weights,
    responses = as_regressors(engine, case$pool),
    observed = c(as_regressors(engine, t(case$observed))),
    rvsi = case$rvsi,
    is_additive = engine$control$regression == "additive"
  )
  list(estimate = estimate, note = if (is.null(estimate)) "TooWide")
}

by_neighbours <- function(engine, case) {
  support <- choose_scenarios(engine, case, may_interpolate = FALSE)
  theta <- case$draws$theta
  if (isTRUE(engine$control$neighbours >= nrow(theta))) {
    fail("{.arg neighbours} must be less than the {nrow(theta)} draws.")
  }
  found <- run_decision(
    rust_neighbours,
    engine,
    features = if (is.null(case$actions)) {
      case$features
    } else {
      tcrossprod(theta, whitening_metric(theta))
    },
    responses = as_regressors(engine, case$pool),
    points = t(as_regressors(engine, t(support$responses))),
    neighbours = engine$control$neighbours
  )
  if (!is.null(case$actions)) {
    found <- lapply(found, function(nearest) {
      custom_values(engine$decision, case$actions, theta, tabulate(nearest, nrow(theta)))
    })
  }
  estimate <- estimate_from(engine, case, support, do.call(rbind, found))$estimate
  # Regression does not blur the responses, so a much larger PVSI from it shows smoothing bias.
  is_smoothed <- if (is.null(case$actions)) {
    isTRUE(estimate[2] < 0.75 * by_regression(engine, case)$estimate[2])
  } else {
    length(case$rows) > 3
  }
  list(estimate = estimate, note = "Smoothed"[is_smoothed])
}

by_nesting <- function(engine, case) {
  support <- choose_scenarios(engine, case, may_interpolate = FALSE)
  value <- function(responses) {
    if (all(responses == case$observed)) {
      case$rvsi
    } else {
      value_of_draws(engine, case, engine$refit(case$rows, responses))
    }
  }
  # A discrete response repeats, and one refit serves all its repeats.
  keys <- apply(support$responses, 2, paste, collapse = " ")
  distinct <- which(!duplicated(keys))
  values <- t(apply(support$responses[, distinct, drop = FALSE], 2, value))
  estimate_from(engine, case, support, values[match(keys, keys[distinct]), , drop = FALSE])
}
