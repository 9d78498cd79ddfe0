# A single row moves the coefficients in proportion to its score, so its p-value is the tail of that
# score, which in these families is far from Gaussian. This is `linearisation()`'s `revise`.
smooth_tails <- function(smooth, mean) {
  active <- active_rows(smooth$weights)
  y <- take_rows(smooth$y, active)
  is_weighted <- !are_ones(take_rows(smooth$weights, active))
  tail <- if (!is_weighted) score_tail(smooth$family)
  function(sets, columns, target) {
    rows <- if (is.null(sets)) seq_along(y) else unlist(sets[lengths(sets) == 1])
    units <- if (is.null(sets)) rows else which(lengths(sets) == 1)
    if (is.null(tail) || !is.null(target$cuts)) {
      columns$note <- add_note(columns$note, which(columns$p_value < skewed_below), "SkewedTail")
      return(columns)
    }
    z <- -stats::qnorm(columns$p_value[units] / 2)
    columns$p_value[units] <- ifelse(is.na(z), NA, tail(y[rows], mean[rows], z))
    columns
  }
}

# Under this, a Gaussian p-value that is far too small could be mistaken for a finding.
skewed_below <- 0.001

# The chance of a score at least `z` of its standard deviations from zero, or NULL if unknown.
score_tail <- function(family) {
  theta <- if (!is.null(family$getTheta)) family$getTheta(TRUE)
  switch(
    plain_family_name(family$family),
    # The score is the logit of the response, less its mean.
    "beta regression" = function(y, mean, z) {
      a <- mean * theta
      b <- (1 - mean) * theta
      centre <- digamma(a) - digamma(b)
      reach <- z * sqrt(trigamma(a) + trigamma(b))
      stats::pbeta(stats::plogis(centre - reach), a, b) +
        stats::pbeta(stats::plogis(-centre - reach), b, a)
    },
    # The score t / (df + t^2) rises and falls again, and is the same at t and at df / t.
    "scaled t" = function(y, mean, z) {
      t <- abs(y - mean) / theta[[2]]
      2 * abs(stats::pt(-t, theta[[1]]) - stats::pt(-theta[[1]] / t, theta[[1]]))
    }
  )
}
