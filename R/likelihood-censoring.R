# When observation starts and ends, as the core's `Censoring` takes it. `ends` has the interval in
# which each time lies.
censoring_law <- function(ends, weights) {
  lower <- ends[, 1]
  upper <- ends[, 2]
  left <- censoring_limits(-ifelse(is.finite(lower), lower, upper), !is.finite(lower), weights)
  list(
    left = list(times = -left$times, chances = left$chances),
    right = censoring_limits(ifelse(is.finite(upper), upper, lower), !is.finite(upper), weights),
    least = 1 / length(lower),
    is_current_status = !any(is.finite(lower) & is.finite(upper))
  )
}

# The Kaplan-Meier estimate of the time of censoring, gathered into a few dozen atoms. They are
# finer in the tail, where the longest survivors' p-values come from.
censoring_limits <- function(times, is_censored, weights) {
  distinct <- sort(unique(times))
  totals <- rowsum(cbind(weights, weights * is_censored), match(times, distinct))
  # An event at the same time as a censoring comes first.
  later <- c(rev(cumsum(rev(totals[-1, 1]))), 0)
  followed <- cumprod(ifelse(totals[, 2] > 0, later / (later + totals[, 2]), 1))
  chances <- -diff(c(1, followed))
  kept <- which(chances > 0)
  rank <- floor(20 * followed[kept]) + floor(3 * log(pmax(followed[kept], 1e-300)))
  # A common limit, as in a tobit model, stays exactly where it is.
  is_common <- chances[kept] > 0.05
  atom <- cumsum(c(TRUE, diff(rank) != 0) | is_common | c(FALSE, utils::head(is_common, -1)))
  atom <- atom[seq_along(kept)]
  first <- distinct[kept][match(atom, atom)]
  sums <- rowsum(chances[kept] * cbind(rep(1, length(kept)), distinct[kept] - first), atom)
  list(times = unique(first) + unname(sums[, 2] / sums[, 1]), chances = unname(sums[, 1]))
}
