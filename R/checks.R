check_number <- function(value, name, least = 0, whole = FALSE, allow_null = FALSE, most = Inf) {
  if (allow_null && is.null(value)) {
    return(NULL)
  }
  most <- min(most, if (whole) .Machine$integer.max)
  number <- if (is.numeric(value) && length(value) == 1) value else NA
  is_valid <- if (whole) number >= least & number == round(number) else number > least
  if (!isTRUE(is_valid & is.finite(number) & number <= most)) {
    kind <- if (whole) "a whole number from" else "a finite number above"
    fail(paste0("{.arg {name}} must be ", kind, " {least}", if (most < 2e9) " up to {most}", "."))
  }
  as.double(value)
}

check_flag <- function(value, name) {
  if (!rlang::is_bool(value)) {
    fail("{.arg {name}} must be TRUE or FALSE.")
  }
  value
}

check_choice <- function(value, choices, name) {
  if (identical(value, choices)) {
    return(choices[1])
  }
  if (!rlang::is_string(value) || !value %in% choices) {
    fail("{.arg {name}} must be one of {.val {choices}}.")
  }
  value
}

check_function <- function(value, name) {
  if (!is.function(value)) {
    fail("{.arg {name}} must be a function.")
  }
  value
}

check_data_frame <- function(value, name) {
  if (!is.data.frame(value) || nrow(value) == 0) {
    fail("{.arg {name}} must be a data frame with at least one row.")
  }
  value
}

check_no_dots <- function(...) {
  if (...length() > 0) {
    reject_arguments(...names() %||% character(...length()))
  }
}

reject_arguments <- function(names) {
  names[is.na(names) | names == ""] <- "(unnamed)"
  fail(
    "Unknown argument{?s}: {.arg {names}}.",
    "Check the spelling. Arguments after {.code ...} must be named in full."
  )
}

check_installed <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    refuse("This model needs the {.pkg {package}} package.", "Install it and try again.")
  }
}

# Positions of `wanted` in `known`, or an error that suggests the nearest name.
match_names <- function(wanted, known, what) {
  found <- match(wanted, known)
  if (anyNA(found)) {
    reject_name(wanted[is.na(found)][1], utils::head(known, 1e4), what)
  }
  found
}

reject_name <- function(unknown, known, what) {
  fail(
    "There is no {what} {.val {unknown}}.",
    "Did you mean {.val {known[which.min(utils::adist(unknown, known, ignore.case = TRUE))]}}?"
  )
}

# A callback's answer as a finite matrix with a row per draw.
check_draws_matrix <- function(value, callback, rows, columns = NULL, allow_impossible = FALSE) {
  if (is.data.frame(value) || (is.atomic(value) && length(dim(value)) < 2 && length(value) > 0)) {
    value <- as.matrix(value)
  }
  if (!is.matrix(value) || !(is.numeric(value) || is.logical(value))) {
    fail(
      "{.fn {callback}} must return a numeric matrix, not {.cls {class(value)}}.",
      kind = "callback"
    )
  }
  if (nrow(value) != rows || ncol(value) != (columns %||% max(1, ncol(value)))) {
    fail(
      "{.fn {callback}} returned a {nrow(value)} x {ncol(value)} matrix,
       where {rows} x {columns %||% 'd'} is needed.",
      "It must have one row per draw.",
      kind = "callback"
    )
  }
  if (!is.finite(max(value, 0)) || (!allow_impossible && !is.finite(min(value)))) {
    fail("{.fn {callback}} returned values that are missing or not finite.", kind = "callback")
  }
  as_double_matrix(value)
}

as_double_matrix <- function(x) {
  if (!is.double(x)) {
    storage.mode(x) <- "double"
  }
  x
}

run_callback <- function(code, callback) {
  explain_failure(code, paste0("`", callback, "()`"), "callback")
}

# Unlike as.double(), this does not copy a vector to drop its names.
as_doubles <- function(values) {
  if (is.double(values)) values else as.double(values)
}

is_near <- function(ours, theirs, tolerance = 1e-8, scale = abs(theirs)) {
  length(ours) == length(theirs) &&
    isTRUE(all(ours == theirs | abs(ours - theirs) <= tolerance * scale))
}
