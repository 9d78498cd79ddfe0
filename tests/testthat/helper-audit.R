# Each claim's estimate, error and p-value without each unit, from the model's own summary.
# `table(fit)` has those three columns, and a row named for each term.
own_deletions <- function(fit, data, labels, units, table) {
  lapply(units, function(unit) table(quietly(fit(data[labels != unit, , drop = FALSE]))))
}

summary_table <- function(fit) {
  table <- stats::coef(summary(fit))
  table[, c(1, grep("^Std|^se", colnames(table))[1], ncol(table)), drop = FALSE]
}

# Every row of the leave-one-out table against a refit: to a hundredth of a standard error if it is
# exact or changes the significance, and otherwise to a twentieth.
expect_true_deletions <- function(fit, data, ..., by = NULL, table = summary_table) {
  audit <- quietly(voi_audit(fit(data), ..., by = by))
  without <- quietly(voi_without(audit))
  labels <- if (is.null(by)) rownames(data) else as.character(data[[by]])
  units <- unique(without$unit)
  refits <- own_deletions(fit, data, labels, units, table)
  for (row in seq_len(nrow(audit))) {
    claim <- audit[row, ]
    ours <- without[without$term == claim$term, ]
    truth <- t(vapply(refits, function(table) table[claim$term, ], numeric(3)))
    errors <- pmax(abs(ours$estimate - truth[, 1]), abs(ours$std_error - truth[, 2])) /
      claim$std_error
    is_changing <- (truth[, 3] < 0.05) != (claim$p_value < 0.05)
    testthat::expect_lt(max(errors / ifelse(ours$is_exact | is_changing, 0.01, 0.05)), 1)
    testthat::expect_identical(claim$n_changing, sum(is_changing))
    testthat::expect_lt(
      max(abs(c(claim$lowest, claim$highest) - range(truth[, 1]))),
      0.01 * claim$std_error
    )
    expect_close(ours$p_value[ours$is_exact], unname(truth[ours$is_exact, 3]), 1e-3)
    if (length(claim$units[[1]]) == 1) {
      expect_close(claim$p_without, truth[[match(claim$units[[1]], units), 3]], 1e-3)
    }
  }
  invisible(audit)
}

printed <- function(x, ...) {
  gsub("\\s+", " ", testthat::capture_output(print(x, ...)))
}
