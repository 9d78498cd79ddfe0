# Lining a result up with the data it came from.

# Checksums of a few rows, by which to recognise the data later.
fingerprint <- function(frame) {
  if (is.null(frame)) {
    return(NULL)
  }
  rows <- unique(round(seq(1, nrow(frame), length.out = 50)))
  columns <- utils::head(Filter(function(column) is.vector(column, "numeric"), as.list(frame)), 5)
  list(
    rows = as.character(attr(frame, "row.names")[rows]),
    sums = vapply(columns, checksum, 0, rows)
  )
}

checksum <- function(values, rows) {
  sum(as.double(values[rows]) * sqrt(seq_along(rows)))
}

# For each row of `data`, its row in the result, or NA.
rows_in_result <- function(x, data) {
  membership <- result_info(x)$membership
  fitted <- if (is.null(membership)) x$unit else as.character(membership$rows)
  lost <- setdiff(fitted, rownames(data))
  if (length(lost) > 0) {
    fail(
      "{.arg data} has no row named {enumerate(lost, 3)}, so it is not the data that the model
       was fitted to.",
      "Pass the original data, with its rows in their original order."
    )
  }
  mark <- result_info(x)$fingerprint
  rows <- match(mark$rows, rownames(data))
  shared <- intersect(names(mark$sums), names(Filter(is.numeric, data)))
  sums <- vapply(as.list(data)[shared], checksum, 0, rows)
  if (!anyNA(rows) && !isTRUE(all(abs(sums - mark$sums[shared]) <= 1e-10 * abs(sums)))) {
    fail(
      "{.arg data} does not match the data that the model was fitted to.",
      "Pass the original data, with its rows in their original order."
    )
  }
  found <- match(rownames(data), fitted)
  if (is.null(membership)) found else match(membership$labels, x$unit)[membership$unit[found]]
}
