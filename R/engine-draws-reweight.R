# The "reweight" method for one case whose model R evaluates: see engine-draws-unit.R.

# The core does the work, and asks R for the likelihood and for a custom loss's values.
by_reweighting <- function(engine, case, may_list = isTRUE(engine$posterior$has_probabilities)) {
  has_bound <- FALSE
  caught <- NULL
  powers <- if (!is.null(engine$posterior$powers)) engine$posterior$powers(case$rows)
  is_weighted <- any(powers != 1)
  listed <- if (may_list && !is_weighted) listed_responses(case$pool, case$observed)
  # A condition must not unwind through the core, so it waits until the core has stopped.
  answering <- function(answer) {
    remember <- function(condition) {
      caught <<- condition
      NULL
    }
    function(question) {
      tryCatch(answer(decode(question, engine$control)), error = remember, interrupt = remember)
    }
  }
  ln_likelihood <- function(question) {
    values <- engine$posterior$ln_likelihood(
      case$draws,
      case$rows,
      if (is.null(listed)) question$responses else listed$all[, question$responses, drop = FALSE],
      case$seed,
      question$kept
    )
    if (is_weighted && ncol(case$pool) == 1) {
      values <- with_single_chances(values, c(powers), case$weights)
    }
    has_bound <<- has_bound || (min(values) == -Inf && any(!colMeans(values == -Inf) %in% 0:1))
    values
  }
  custom <- function(weights) {
    value <- function(weights) {
      custom_values(engine$decision, case$actions, case$draws$theta, weights)
    }
    apply(weights, 2, value)
  }
  found <- withCallingHandlers(
    run_decision(
      rust_reweight_asking,
      engine,
      features = case$features,
      weights = case$weights,
      pool = listed$pool %||% case$pool,
      outcomes = listed$observed %||%
        if (ncol(case$pool) == 1) engine$posterior$outcomes(case$pool, case$rows),
      observed = listed$observed %||% case$observed,
      rvsi = case$rvsi,
      simulations = engine$simulations,
      ln_likelihood = answering(ln_likelihood),
      values = answering(custom)
    ),
    interrupt = function(condition) if (inherits(caught, "error")) stop(caught)
  )
  if (found$used_regression == 1 && !is.null(listed)) {
    return(by_reweighting(engine, case, may_list = FALSE))
  }
  note <- simulation_note(found)
  # The regression that stands in for poor weights would value every row as if of weight one.
  if (found$used_regression == 1 && is_weighted) {
    found$estimate[c("pvsi", "evoir", "p_value", "pvsi_se", "evoir_se", "is_blind")] <- NA_real_
    note <- "HeavyWeights"
  }
  list(estimate = found$estimate, note = note, has_bound = has_bound)
}

# The core reads an outcome's probability off its mean likelihood under the draws' `weights`. Each
# column is scaled to give that of one response, although the likelihood is its `power`.
with_single_chances <- function(values, power, weights) {
  ln_mean <- function(values) {
    values <- values + log(weights)
    top <- max(values, -.Machine$double.xmax)
    top + log(sum(exp(values - top)))
  }
  gaps <- apply(values / power, 2, ln_mean) - apply(values, 2, ln_mean)
  values + rep(replace(gaps, !is.finite(gaps), 0), each = nrow(values))
}

# As many outcomes of a single number as the core will sum over.
most_listed <- 96

# If a response of several numbers has few outcomes, `all` has a column for each, and the `pool` and
# the `observed` one are given by their places there. The core then sums over them in place of
# sampling, which would miss the rare ones that matter most. Otherwise NULL.
listed_responses <- function(pool, observed) {
  if (ncol(pool) == 1 || length(observed) == 0) {
    return(NULL)
  }
  responses <- rbind(observed, pool, deparse.level = 0)
  codes <- numeric(nrow(responses))
  for (j in seq_len(ncol(responses))) {
    joined <- codes * nrow(responses) + match(responses[, j], responses[, j])
    codes <- as.double(match(joined, unique(joined)))
    if (max(codes) > most_listed) {
      return(NULL)
    }
  }
  distinct <- responses[!duplicated(codes), , drop = FALSE]
  list(all = t(distinct), pool = cbind(codes[-1]), observed = 1)
}
