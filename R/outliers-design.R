# The few nested `sets` of units that the predictors alone pick out, by robust distance, and the
# `order` of the furthest. They end at the widest gaps among the distances that are unusually large,
# the widest first.
design_sets <- function(analysis, most) {
  x <- unit_predictors(analysis)
  if (length(x) == 0 || nrow(x) < 3 * (ncol(x) + 1)) {
    return(list())
  }
  distances <- attempt(robust_distances(cbind(1, x), 0.75, FALSE, analysis$control))
  typical <- stats::median(distances %||% NA)
  if (!isTRUE(typical > 0)) {
    return(list())
  }
  order <- largest(distances, most + 1)
  sorted <- distances[order] / typical * stats::qchisq(0.5, ncol(x))
  sizes <- which(sorted[seq_len(most)] > stats::qchisq(0.975, ncol(x)))
  sizes <- sizes[largest(sorted[sizes] / sorted[sizes + 1], 3)]
  sizes <- sizes[order(sqrt(sorted[sizes + 1]) - sqrt(sorted[sizes]))]
  list(
    sets = lapply(sizes, function(size) order[seq_len(size)]),
    order = order[seq_len(max(sizes, 0))]
  )
}

# Each live unit's mean of the design's continuous columns, about their medians. A column that is
# mostly one value has no robust spread.
unit_predictors <- function(analysis) {
  study <- analysis$study
  x <- attempt(study$predictor(NULL, "link")$jacobian) %||%
    attempt(stats::model.matrix(study$origin$terms, study$origin$frame))
  if (!identical(nrow(x), length(study$rows))) {
    return(NULL)
  }
  x <- unname(take_rows(x, study$active))
  codes <- analysis$units$codes
  if (!is.null(codes)) {
    x <- rowsum(x, codes) / tabulate(codes)
  }
  sample <- signif(x[spread_sample(nrow(x), 1000), , drop = FALSE], 10)
  commonest <- apply(sample, 2, function(values) max(tabulate(as_codes(values))))
  kept <- which(commonest < nrow(sample) / 2 & is.finite(colSums(x)))
  centres <- apply(sample[, kept, drop = FALSE], 2, stats::median)
  x[, kept, drop = FALSE] - rep(centres, each = nrow(x))
}

# Each row's squared distance from the fit that best suits this `share` of the rows: its residual in
# a regression of the last column on the others, or else its Mahalanobis distance.
robust_distances <- function(values, share, is_regression, control) {
  width <- ncol(values)
  sample <- spread_sample(nrow(values), max(500, 10 * width))
  core(
    rust_robust_distances,
    control,
    values = as_double_matrix(values),
    is_regression = is_regression,
    sample = sample,
    size = min(
      max(ceiling(share * length(sample)), (length(sample) + width + 1) %/% 2),
      length(sample)
    ),
    starts = affordable(control, "sets", 5e-9 * length(sample) * width^2, 200)
  )
}
