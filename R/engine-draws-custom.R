# The jackknife for `loss_custom()`, whose action and loss only R can evaluate.

# Normalised weights from all draws, and then without each batch.
replicate_weights <- function(weights, batches) {
  batch <- ((seq_along(weights) - 1) * batches) %/% length(weights) + 1
  lapply(0:batches, function(left_out) {
    kept <- weights * (batch != left_out)
    if (sum(kept) > 0) kept / sum(kept) else weights / sum(weights)
  })
}

# Replicates of the Bayes action; NULL for a loss that the core evaluates.
custom_actions <- function(decision, theta, weights) {
  if (is.null(decision$divergence)) {
    lapply(replicate_weights(weights, decision$batches), decision$act, theta = theta)
  }
}

# Replicates of what the weighted draws' own action gains over `actions`.
custom_values <- function(decision, actions, theta, weights) {
  if (sum(weights) == 0) {
    return(numeric(length(actions)))
  }
  gain <- function(action, weights) {
    risks <- c(
      decision$risk(action, theta, weights),
      decision$risk(decision$act(theta, weights), theta, weights)
    )
    if (risks[2] - risks[1] > 0.05 * max(abs(risks))) {
      fail(
        "{.fn action} does not minimise the weighted mean of {.fn loss}: another action
         does better.",
        kind = "callback"
      )
    }
    max(risks[1] - risks[2], 0)
  }
  unlist(Map(gain, actions, replicate_weights(weights, decision$batches)))
}
