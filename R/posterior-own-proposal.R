# A cluster with many rows pins its own effects down, so few effects drawn from their prior explain
# a simulated response. They are then drawn again for each response, from a normal regression on it
# and on the other parameters, and importance weights make up the difference.
#
# This needs a view's `shifted(change, design)`: the view with `change`, a row per draw, added to
# the own effects. `design` has their `z`, a row per row of the view, and the `parts` of the model
# that each enters.

# Effects from the prior serve if nine responses in ten leave this many effective draws. That is ten
# times what the core needs, since the responses that matter most are rarer still.
enough_explaining <- 200

# Widens the regression's errors, so that the weights stay bounded where it fits poorly.
proposal_spread <- 1.15

# NULL where it is not needed or not possible. `view` is of `draws`, whose `own` effects are fresh.
own_proposal <- function(model, view, draws, rows, own) {
  pool <- view$simulate()
  # A lone weighted response needs its bare likelihood: see `with_single_chances()`.
  if (is.null(view$shifted) || (ncol(pool) == 1 && any(take_rows(model$weights, rows) != 1))) {
    return(NULL)
  }
  places <- seq_along(rows)
  tied <- model$tied$codes[rows]
  trials <- t(pool[spread_over(nrow(pool), 21), , drop = FALSE])
  explaining <- function(values) stats::quantile(apply(values, 2, effective_draws), 0.1)
  from_prior <- explaining(summed_log_lik(view, places, tied, trials))
  if (from_prior >= enough_explaining) {
    return(NULL)
  }
  design <- own_design(model$random, rows, own)
  fresh <- own_effects(draws, own)
  suggest <- effects_regression(fresh, pool, other_parameters(draws, model$random, rows, own))
  if (is.null(suggest) || !shifts_correctly(model, draws, rows, own, design, trials[, 1])) {
    return(NULL)
  }
  proposal <- function(response) {
    suggested <- suggest(response)
    moved <- view$shifted(suggested$effects - fresh, design)
    drop(summed_log_lik(moved, places, tied, cbind(response))) +
      own_ln_prior(draws, own, suggested$effects) - suggested$ln_density
  }
  if (explaining(proposed_log_lik(proposal, trials)) > from_prior) proposal
}

proposed_log_lik <- function(proposal, responses) {
  do.call(cbind, lapply(seq_len(ncol(responses)), function(j) proposal(responses[, j])))
}

effective_draws <- function(ln_weights) {
  weights <- exp(ln_weights - max(ln_weights))
  if (anyNA(weights)) 0 else sum(weights)^2 / sum(weights^2)
}

own_design <- function(random, rows, own) {
  z <- function(level) {
    term <- random[[level$term]]
    term$z[rows, , drop = FALSE] * (term$codes[rows] == level$level)
  }
  parts <- lapply(own, function(level) random[[level$term]]$parts)
  list(z = do.call(cbind, lapply(own, z)), parts = unlist(parts))
}

# A function of a response that draws `effects` and gives their `ln_density`; NULL if the draws
# are too few. Each response enters by its ranks too, which suit counts and heavy tails.
effects_regression <- function(effects, pool, others) {
  count <- nrow(effects)
  if (10 * (2 * ncol(pool) + ncol(effects)) > count) {
    return(NULL)
  }
  sorted <- apply(pool, 2, sort, simplify = FALSE)
  describe <- function(responses) {
    score <- function(j) stats::qnorm((findInterval(responses[, j], sorted[[j]]) + 1) / (count + 2))
    cbind(responses, matrix(vapply(seq_along(sorted), score, responses[, 1]), nrow(responses)))
  }
  described <- describe(pool)
  design <- qr(cbind(described, 1, others))
  slopes <- qr.coef(design, effects)[seq_len(ncol(described)), , drop = FALSE]
  slopes[is.na(slopes)] <- 0
  residuals <- qr.resid(design, effects)
  baseline <- effects - residuals - described %*% slopes
  root <- proposal_spread * chol(crossprod(residuals) / count)
  function(response) {
    noise <- array(stats::rnorm(length(effects)), dim(effects))
    list(
      effects = baseline + rep(describe(t(response)) %*% slopes, each = count) + noise %*% root,
      ln_density = -sum(log(diag(root))) - rowSums(noise^2) / 2
    )
  }
}

# An effect may enter the model otherwise than as `z` says, as one on a monotonic term does.
shifts_correctly <- function(model, draws, rows, own, design, response) {
  before <- take_draws(draws, spread_over(nrow(draws$theta), 8))
  after <- with_fresh_effects(before, own)
  change <- own_effects(after, own) - own_effects(before, own)
  log_lik <- function(view) {
    summed_log_lik(view, seq_along(rows), model$tied$codes[rows], cbind(response))
  }
  shifted <- attempt(log_lik(model$given(before, rows)$shifted(change, design)))
  isTRUE(all.equal(shifted, log_lik(model$given(after, rows)), check.attributes = FALSE))
}
