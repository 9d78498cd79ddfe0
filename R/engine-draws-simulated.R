# The methods that need no likelihood, for one case: see engine-draws-unit.R.

# A sample of responses, a column each and the observed ones last, with their masses.
sample_scenarios <- function(engine, case) {
  support <- run_decision(
    rust_resample,
    engine,
    weights = case$weights,
    simulations = engine$simulations
  )
  support$responses <- t(case$pool[support$sources, , drop = FALSE])
  support$ties <- integer()
  if (length(case$observed) > 0) {
    support$ties <- unname(which(colSums(support$responses != case$observed) == 0))
    support$responses <- cbind(support$responses, case$observed)
  }
  support
}

# `values` has a row of replicates for each of the support's responses.
estimate_from <- function(engine, case, support, values) {
  run_decision(
    rust_estimate,
    engine,
    values = values[seq_along(support$sources), , drop = FALSE],
    observed = if (length(case$observed) > 0) values[nrow(values), 1],
    mass = support$mass,
    ties = support$ties,
    rvsi = case$rvsi,
    sources = support$sources,
    pool = case$pool,
    features = case$features,
    weights = case$weights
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
  support <- sample_scenarios(engine, case)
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
  estimate <- estimate_from(engine, case, support, do.call(rbind, found))
  # Regression does not blur the responses, so a much larger PVSI from it shows smoothing bias.
  is_smoothed <- if (is.null(case$actions)) {
    isTRUE(estimate$pvsi < (1 - most_relative_error) * by_regression(engine, case)$estimate$pvsi)
  } else {
    length(case$rows) > 3
  }
  list(estimate = estimate, note = "Smoothed"[is_smoothed])
}

by_nesting <- function(engine, case) {
  support <- sample_scenarios(engine, case)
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
  values <- values[match(keys, keys[distinct]), , drop = FALSE]
  list(estimate = estimate_from(engine, case, support, values))
}
