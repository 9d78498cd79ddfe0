# Lining a result up with the data it came from.

# Checksums of the model's own terms on a few rows, by which to recognise the data later.
fingerprint <- function(frame) {
  if (is.null(frame)) {
    return(NULL)
  }
  rows <- unique(round(seq(1, nrow(frame), length.out = 50)))
  is_term <- vapply(frame, is.atomic, NA) & !startsWith(names(frame), "(")
  list(
    rows = as.character(attr(frame, "row.names")[rows]),
    sums = vapply(utils::head(as.list(frame)[is_term], 10), checksum, 0, rows)
  )
}

# A factor of numbers counts as those numbers, since data are often converted on the way to a fit.
checksum <- function(values, rows) {
  values <- if (is.matrix(values)) values[rows, 1] else values[rows]
  if (is.numeric(values) || is.logical(values) || inherits(values, c("POSIXct", "difftime"))) {
    numbers <- as.double(values)
  } else {
    text <- as.character(values)
    numbers <- suppressWarnings(as.double(text))
    hash <- function(bytes) sum(as.double(bytes) * sqrt(seq_along(bytes)))
    words <- which(is.na(numbers) & !is.na(text))
    numbers[words] <- vapply(lapply(enc2utf8(text[words]), charToRaw), hash, 0)
  }
  sum((numbers * sqrt(seq_along(rows)))[is.finite(numbers)])
}

# For each row of `data`, its row in the result, or NA.
rows_in_result <- function(x, data) {
  membership <- result_info(x)$membership
  fitted <- if (is.null(membership)) x$unit else as.character(membership$rows)
  names <- rownames(data)
  # Some wrappers, such as caret's, make the row names syntactic before they fit.
  if (!all(fitted %in% names) && all(fitted %in% make.names(names, unique = TRUE))) {
    names <- make.names(names, unique = TRUE)
  }
  lost <- setdiff(fitted, names)
  if (length(lost) > 0) {
    fail(
      "{.arg data} has no row named {enumerate(lost, 3)}, so it is not the data that the model
       was fitted to.",
      "Pass the original data, with its rows in their original order."
    )
  }
  found <- match(names, fitted)
  check_fingerprint(result_info(x)$fingerprint, data, names, !is.na(found))
  if (is.null(membership)) found else match(membership$labels, x$unit)[membership$unit[found]]
}

check_fingerprint <- function(mark, data, names, is_fitted) {
  rows <- match(mark$rows, names)
  if (length(mark$sums) == 0 || anyNA(rows)) {
    return(invisible())
  }
  # A term such as poly(x, 2) depends on which rows the fit was given: all, or only its own.
  subsets <- unique(list(seq_along(names), sort(union(which(is_fitted), rows))))
  agrees <- function(term, sum) {
    is_close <- function(subset) {
      values <- evaluate_term(term, data, subset)
      found <- if (is.null(values)) NA else checksum(values, match(rows, subset))
      abs(found - sum) <= 1e-9 * abs(sum)
    }
    is_close(subsets[[1]]) || is_close(subsets[[length(subsets)]])
  }
  verdicts <- mapply(agrees, names(mark$sums), mark$sums)
  if (!all(verdicts, na.rm = TRUE)) {
    fail(
      "{.arg data} does not match the data that the model was fitted to:
       {.code {names(which(!verdicts))[1]}} differs.",
      "Pass the very rows that the model was given, in their original order."
    )
  }
  if (all(is.na(verdicts)) && .row_names_info(data) < 0) {
    caution("{.arg data} has none of the model's terms, so its rows are matched by position alone.")
  }
}

# A term's values on these rows of `data`, or NULL if the data alone do not give them.
evaluate_term <- function(term, data, rows) {
  expression <- if (term %in% names(data)) as.name(term) else attempt(str2lang(term))
  variables <- all.vars(expression)
  if (length(variables) == 0 || !all(variables %in% names(data))) {
    return(NULL)
  }
  columns <- lapply(as.list(data)[variables], take_rows, rows)
  values <- attempt(suppressWarnings(eval(expression, columns, globalenv())))
  if (is.atomic(values) && NROW(values) == length(rows)) values
}
