# Generalised least squares without each set of rows, at a known covariance.
by_fixed_covariance <- function(x, y, covariance, sets, map = diag(ncol(x))) {
  given <- function(rows) {
    whitened <- solve(covariance[rows, rows], x[rows, , drop = FALSE])
    variance <- solve(crossprod(whitened, x[rows, , drop = FALSE]))
    list(mean = variance %*% crossprod(whitened, y[rows]), variance = variance)
  }
  full <- given(seq_along(y))
  one <- function(rows) {
    rest <- given(-rows)
    c(
      rvsi = sum((map %*% (full$mean - rest$mean))^2),
      pvsi = sum(diag(map %*% (rest$variance - full$variance) %*% t(map)))
    )
  }
  as.data.frame(do.call(rbind, lapply(sets, one)))
}

# `result` is under `loss_coef()`, and `refit(unit)` gives the coefficients without a unit. The
# three that refits rank highest, `among` those that lead, have RVSI to a relative `tolerance`.
# The rest, and units further down, have their shifts to within `others` standard errors.
expect_like_deletion <- function(
  result,
  estimate,
  refit,
  tolerance = 0.1,
  among = nrow(result),
  others = 0.005
) {
  units <- across_ranks(result, among)
  change <- do.call(rbind, lapply(units, function(unit) estimate - refit(unit)))
  top <- order(-rowSums(change^2))[1:3]
  expect_close(result$rvsi[units[top]], rowSums(change^2)[top], tolerance)
  shifts <- t(t(change) / attr(result, "voi")$target$se)
  truth <- shifts[cbind(seq_along(units), as.integer(result$component[units]))]
  expect_moves(result$shift[units[-top]], truth[-top], others)
}

# Over data sets drawn from the model, EVOIR averages one and the p-values are uniform.
expect_uniform_surprise <- function(analyse, runs) {
  results <- do.call(rbind, lapply(seq_len(runs), function(run) {
    as.data.frame(analyse())[c("evoir", "p_value")]
  }))
  testthat::expect_lt(abs(mean(results$evoir) - 1), 0.1)
  levels <- c(0.05, 0.25, 0.5, 0.75)
  margins <- 3 * sqrt(levels * (1 - levels) / nrow(results)) + 0.005
  testthat::expect_lt(max(abs(stats::ecdf(results$p_value)(levels) - levels) / margins), 1)
}

# The other verbs give the same RVSI, or the same shift, for the most influential unit.
expect_verbs_agree <- function(fit, term, ..., method = "laplace") {
  loss <- loss_coef(term)
  result <- voi(fit, loss = loss, method = method, ...)
  top <- which.max(result$rvsi)
  best <- voi_set(fit, size = 2, loss = loss, method = method, ...)
  expect_close(best$rvsi[[1]], result$rvsi[result$unit == best$units[[1]]], 1e-4)
  testthat::expect_gt(best$rvsi[[1]], 0.95 * result$rvsi[[top]])
  shift <- voi_shift(fit, result$unit[[top]], loss = loss, method = method, ...)
  expect_close(shift$shift^2, result$rvsi[[top]], 1e-4)
}
