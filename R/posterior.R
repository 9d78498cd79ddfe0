# A posterior, from a study's `posterior$build(analysis, widen)`, is what the Monte Carlo engine
# asks of a model. Rows count active rows only.
#   sample()                       draws given all the data: a list with at least `theta`
#   refitter()                     a function(rows, responses = NULL) that gives draws without
#                                  those rows, or with their responses replaced
#   observed(rows)                 the responses, as numbers
#   ln_ratios(draws, rows)         log importance ratios that delete the rows
#   simulate(draws, rows, seed)    responses, a row per draw
#   ln_likelihood(draws, rows, responses, seed, kept)  a column per column of `responses`, and a
#                                  row for each of the draws `kept`, or with NULL for all
#   outcomes(pool, row)            further values of a discrete response; NULL if continuous
#   with_candidates(new)           the posterior with unobserved rows appended
#   fit_metric()                   the metric of `loss_fit()`, or NULL for the posterior's own
#   model                          for the standard families, the data as the core takes them
#   draws, refits                  how many draws there will be, and the default limit on refits
#   parameters(draws)              optionally, what the loss takes in place of `theta`
#   gross_rows                     optionally, rows that only a refit can delete
#   simulations                    optionally, fewer than the default, where they are slow
#   has_probabilities              optionally, whether a discrete likelihood is a probability
#   powers(rows), remark           optionally, the weights that raise their likelihood to a power,
#                                  and a sentence for the result
# A refit's draws may have a `note`, and `lost`: a column for each direction of `theta` that its
# data leave undetermined. With `widen`, the built-in sampler favours the tails, and its draws
# carry `ln_weights`.

equal_weights <- function(draws) {
  rep(1 / draws, draws)
}

draw_weights <- function(draws) {
  if (is.null(draws$ln_weights)) {
    return(equal_weights(nrow(draws$theta)))
  }
  proportions(exp(draws$ln_weights))
}

split_columns <- function(values, widths) {
  lapply(unname(split(seq_len(sum(widths)), rep(seq_along(widths), widths))), function(columns) {
    unname(values[, columns, drop = FALSE])
  })
}

# Cholesky factors of all draws at once. `covariance(a, b)` gives an entry's draws, for a >= b.
covariance_roots <- function(covariance, width) {
  root <- matrix(0, length(covariance(1, 1)), width^2)
  earlier <- function(a, b) root[, a + width * (seq_len(b - 1) - 1), drop = FALSE]
  for (b in seq_len(width)) {
    for (a in b:width) {
      rest <- covariance(a, b) - rowSums(earlier(a, b) * earlier(b, b))
      root[, a + width * (b - 1)] <- if (a == b) {
        sqrt(pmax(rest, 1e-14 * covariance(a, a)))
      } else {
        rest / root[, b + width * (b - 1)]
      }
    }
  }
  root
}

# The first two are where rstan warns, with the draws counted for one chain. A rarer divergence
# than the third marks a region too small to move a posterior mean.
most_rhat <- 1.05
fewest_effective <- 100
most_divergent <- 0.01

# The worst R-hat and effective sample size, and a sentence if they or divergences are a worry.
check_convergence <- function(draws) {
  if (is.null(draws$chains)) {
    return(NULL)
  }
  watched <- draws$watched %||% draws$theta
  # The first few thousand draws of each chain show as much as all would, far sooner.
  whole <- nrow(watched) %/% draws$chains
  length <- min(whole, 4000)
  rows <- c(outer(seq_len(length), whole * (seq_len(draws$chains) - 1), `+`))
  by_chain <- function(statistic) {
    columns <- unique(round(seq(1, ncol(watched), length.out = 50)))
    stats::na.omit(vapply(
      columns,
      function(j) suppressWarnings(statistic(matrix(watched[rows, j], length))),
      0
    ))
  }
  efficiency <- if (is.null(draws$ln_weights)) 1 else 1 / sum(draw_weights(draws)^2) / nrow(watched)
  found <- list(
    rhat = max(1, by_chain(posterior::rhat_basic)),
    effective = efficiency * min(nrow(watched), by_chain(posterior::ess_basic) * whole / length),
    divergences = draws$divergences
  )
  diverged <- isTRUE(found$divergences > most_divergent * nrow(watched))
  if (found$rhat > most_rhat || found$effective < fewest_effective || diverged) {
    found$concern <- paste0(
      "The sampler may not have converged (",
      describe_convergence(found),
      "), so the values and their errors are doubtful."
    )
  }
  found
}

describe_convergence <- function(found) {
  toString(c(
    sprintf("R-hat up to %.3f", found$rhat),
    sprintf("effective draws from %.0f", found$effective),
    if (!is.null(found$divergences)) paste(found$divergences, "divergent")
  ))
}
