measure_names <- c("rvsi", "pvsi", "evoir", "p_value")

# Every element to a relative tolerance, where expect_equal() would average over them.
expect_close <- function(actual, expected, tolerance = 1e-8, floor = 1e-300) {
  actual <- unname(unlist(actual))
  expected <- unname(unlist(expected))
  testthat::expect_identical(is.na(actual), is.na(expected))
  errors <- ifelse(actual == expected, 0, abs(actual - expected) / pmax(abs(expected), floor))
  # With nothing to compare, the test would otherwise pass.
  testthat::expect_lt(if (all(is.na(errors))) Inf else max(errors, na.rm = TRUE), tolerance)
}

# The `count` leading units, which get the most work, and then a high, a middle and a low one of the
# rest, which may get less.
across_ranks <- function(result, count) {
  ranked <- order(-result$rvsi)[seq_len(sum(result$rvsi > 0, na.rm = TRUE))]
  rest <- ranked[-seq_len(count)]
  c(utils::head(ranked, count), rest[unique(ceiling(c(0.1, 0.5, 0.9) * length(rest)))])
}

# Moves, to `within` so many standard errors. The smallest moves would meet that bound whatever
# their values, so theirs is up to five times tighter.
expect_moves <- function(actual, expected, within) {
  testthat::expect_lt(max(abs(actual - expected) / pmin(1, 0.2 + 20 * abs(expected))), within)
}

expect_same_measures <- function(actual, expected, tolerance = 1e-8) {
  columns <- intersect(measure_names, names(expected))
  expect_close(
    as.data.frame(actual)[columns],
    as.data.frame(expected)[columns],
    tolerance,
    floor = 1e-14
  )
}

# For a test of what `"auto"` falls back on. Other tests of numbers pass `method` itself.
expect_method <- function(result, method) {
  testthat::expect_identical(attr(result, "voi")$method, method)
  invisible(result)
}

expect_refused <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "retrovoi_error")
}

# Monte Carlo estimates against the truth: relative errors, and coverage by three errors.
expect_accurate <- function(result, truth, median = 0.05, worst = 0.25) {
  errors <- abs(result$pvsi / truth$pvsi - 1)
  testthat::expect_lt(stats::median(errors), median)
  testthat::expect_lt(max(errors), worst)
  # Coverage alone would pass any RVSI whose standard error is huge.
  gaps <- abs(result$rvsi - truth$rvsi) / pmax(truth$rvsi, truth$pvsi)
  testthat::expect_lt(stats::median(gaps), 2 * median)
  testthat::expect_lt(max(gaps), 2 * worst)
  covered <- c(
    abs(result$pvsi - truth$pvsi) <= 3 * result$pvsi_se,
    abs(result$rvsi - truth$rvsi) <= 3 * result$rvsi_se
  )
  testthat::expect_gte(mean(covered), 0.9)
}

quick <- function(...) {
  voi_control(draws = 1000, simulations = 60, ...)
}

# For an oracle that keeps the fit's variances and correlations.
held_variances <- function() {
  voi_control(limits = c(variances = 0))
}

quietly <- function(code) {
  suppressMessages(suppressWarnings(code))
}

random_regression <- function(rows, predictors = 2, groups = 6) {
  x <- matrix(
    stats::rnorm(rows * predictors),
    rows,
    dimnames = list(NULL, paste0("x", seq_len(predictors)))
  )
  data.frame(
    y = 0.4 * rowSums(x) + stats::rnorm(rows),
    x,
    g = factor(sample(rep_len(seq_len(groups), rows))),
    w = stats::runif(rows, 0.5, 2)
  )
}
