# Groupings of rows, as whole numbers from one.

as_codes <- function(labels) {
  match(labels, unique(labels))
}

crossed_codes <- function(first, second) {
  as_codes((first - 1) * as.double(max(second)) + second)
}

is_nested <- function(inner, outer) {
  all(outer == outer[match(inner, inner)])
}

# The groupings that lie within no other, of which only the first is kept if several are the same.
outermost <- function(groupings) {
  groupings <- lapply(groupings, as_codes)
  kept <- list()
  for (index in order(vapply(groupings, max, 0L))) {
    if (!any(vapply(kept, is_nested, NA, inner = groupings[[index]]))) {
      kept <- c(kept, groupings[index])
    }
  }
  kept
}

# Where each of the codes from 1 to `count` occurs. `factor()` would turn them all into strings.
positions_by_code <- function(codes, count) {
  attributes(codes) <- list(levels = as.character(seq_len(count)), class = "factor")
  unname(split(seq_along(codes), codes))
}

# The active rows of the `chosen` ones among `units` as the core takes them, or among every row.
rows_of_units <- function(units, chosen) {
  if (!is.null(units$sets)) {
    return(units$sets[chosen])
  }
  if (is.null(units$codes)) {
    return(as.list(as.integer(chosen)))
  }
  positions_by_code(match(units$codes, chosen), length(chosen))
}
