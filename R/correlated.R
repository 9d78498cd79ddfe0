# Generalised least squares. The errors' covariance is the dispersion times a block-diagonal matrix,
# given as the `blocks` of rows and their `covariances`. See the core's `correlated/precision.rs`.

# The working problem, with what deleting any set of its rows needs.
correlated_problem <- function(x, residuals, blocks, covariances, dispersion, control) {
  blocks <- list(
    units = list(sets = unname(lapply(blocks, as.integer))),
    values = as.double(unlist(covariances, use.names = FALSE))
  )
  values <- as_double_matrix(cbind(x, as.double(residuals)))
  found <- core(rust_invert_blocks, control, blocks = blocks, values = values)
  blocks$values <- found$precisions
  c(
    split_working(found$whitened),
    list(dispersion = dispersion, design = x, blocks = blocks, weighted = found$weighted)
  )
}

split_working <- function(values) {
  last <- ncol(values)
  list(x = values[, -last, drop = FALSE], residuals = values[, last])
}

check_block_memory <- function(blocks, control) {
  check_memory(8 * 5 * sum(lengths(blocks)^2), control)
}

# As `independent_fields()`. `name` says what the blocks are.
correlated_fields <- function(problem, coefficients, fitted, name, control, ...) {
  given_rest <- function(sets) {
    rows <- core(
      rust_given_rest,
      control,
      blocks = problem$blocks,
      weighted = problem$weighted,
      units = list(sets = lapply(sets, as.integer))
    )
    owner <- factor(rep(seq_along(sets), lengths(sets)), seq_along(sets))
    c(split_working(rows), list(sets = unname(split(seq_along(owner), owner))))
  }
  blocks <- problem$blocks$units$sets
  block <- rep(seq_along(blocks), lengths(blocks))[order(unlist(blocks))]
  list(
    linearised = linearisation(
      coefficients,
      problem$x,
      problem$residuals,
      dispersion = problem$dispersion,
      given_rest = given_rest,
      ...
    ),
    scores = if (length(blocks) > 1) {
      list(
        values = function() problem$design * split_working(problem$weighted)$residuals,
        bread = function() working_bread(problem),
        dependence = stats::setNames(list(block), name)
      )
    },
    residuals = \() continuous_residuals(fitted, problem$residuals / sqrt(problem$dispersion))
  )
}

# The sets of rows that a covariance matrix links, directly or through others.
linked_blocks <- function(covariance) {
  block <- integer(nrow(covariance))
  for (row in seq_along(block)) {
    reached <- row[block[row] == 0]
    while (length(reached) > 0) {
      block[reached] <- row
      reached <- which(block == 0 & rowSums(covariance[, reached, drop = FALSE] != 0) > 0)
    }
  }
  unname(split(seq_along(block), block))
}
