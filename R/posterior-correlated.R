# Correlated normal or t responses, under all the draws at once. Every matrix has a row per draw,
# and a `root` is from `covariance_roots()`.

# `means` has a column per response, and `covariance(a, b)` gives an entry's draws. Under a t
# distribution with `df` degrees of freedom that is the scale matrix.
correlated_law <- function(means, covariance, df = NULL) {
  width <- ncol(means)
  root <- covariance_roots(function(a, b) rep_len(covariance(a, b), nrow(means)), width)
  constant <- -root_ln_scale(root, width) - width * log(2 * pi) / 2
  if (!is.null(df)) {
    constant <- constant + lgamma((df + width) / 2) - lgamma(df / 2) - width * log(df / 2) / 2
  }
  log_lik <- function(response) {
    squares <- rowSums(solve_root(root, rep(response, each = nrow(means)) - means)^2)
    constant - if (is.null(df)) squares / 2 else (df + width) * log1p(squares / df) / 2
  }
  simulate <- function() {
    noise <- times_root(root, array(stats::rnorm(length(means)), dim(means)))
    means + if (is.null(df)) noise else noise / sqrt(stats::rchisq(nrow(means), df) / df)
  }
  list(log_lik = log_lik, simulate = simulate, root = root)
}

root_ln_scale <- function(root, width) {
  rowSums(log(root[, seq(1, width^2, width + 1), drop = FALSE]))
}

times_root <- function(root, values) {
  width <- ncol(values)
  part <- function(b) root[, (b - 1) * width + seq_len(width), drop = FALSE] * values[, b]
  Reduce(`+`, lapply(seq_len(width), part))
}

solve_root <- function(root, values, transpose = FALSE) {
  width <- ncol(values)
  order <- if (transpose) rev(seq_len(width)) else seq_len(width)
  for (step in seq_len(width)) {
    a <- order[step]
    rest <- values[, a]
    for (b in order[seq_len(step - 1)]) {
      rest <- rest - root[, max(a, b) + width * (min(a, b) - 1)] * values[, b]
    }
    values[, a] <- rest / root[, a + width * (a - 1)]
  }
  values
}
