# The units of a study:
#   labels, sizes  for every unit
#   membership     each frame row's unit, or NULL when the units are the rows
#   live           the units that have a row of positive weight, or NULL for all
#   codes, count   each active row's place among the live units; engines see only these
#   is_rows        whether the units are the rows
#   variables      the names of the grouping's variables, or NULL if it has none
#   label          what the units are, in words: for printing only
make_units <- function(by, study) {
  if (is.null(by)) {
    size <- length(study$rows)
    return(list(
      labels = valid_row_names(study),
      sizes = rep.int(1L, size),
      live = study$active,
      count = active_count(study),
      is_rows = TRUE,
      label = "rows"
    ))
  }
  units <- group_rows(grouping_columns(by, study), study$rows)
  if (units$count < 2) {
    fail(
      "{.arg by} gives a single group, and without it there are no data.",
      "Choose a grouping with at least two groups."
    )
  }
  if (!is.null(study$active)) {
    units$live <- sort(unique(units$codes[study$active]))
    units$codes <- match(units$codes[study$active], units$live)
    units$count <- length(units$live)
  }
  units
}

# The observed combinations of `columns`, in level order with the first column slowest.
group_rows <- function(columns, row_names) {
  unlabelled <- which(Reduce(`|`, lapply(columns, is.na)))
  if (length(unlabelled) > 0) {
    fail(
      "The group label is missing for {length(unlabelled)} row{?s}:
       {enumerate(row_names[unlabelled])}.",
      "Label them, leave them out of the fit, or make them a group with {.fn addNA}."
    )
  }
  factors <- lapply(unname(columns), as_groups)
  codes <- 1L
  for (factor in factors) {
    combined <- (codes - 1) * nlevels(factor) + as.integer(factor)
    codes <- if (length(factors) == 1) {
      cumsum(tabulate(combined) > 0)[combined]
    } else {
      match(combined, sort(unique(combined)))
    }
  }
  first <- match(seq_len(max(codes)), codes)
  labels <- make.unique(do.call(
    paste,
    c(lapply(factors, function(factor) as_valid_text(as.character(factor[first]))), sep = ":")
  ))
  label <- paste(
    c("groups", if (!is.null(names(columns))) c("by", paste(names(columns), collapse = ":"))),
    collapse = " "
  )
  list(
    labels = labels,
    sizes = tabulate(codes),
    membership = codes,
    codes = codes,
    count = length(labels),
    is_rows = FALSE,
    variables = names(columns),
    label = label
  )
}

# R writes out row numbers only when they are read, and a check of their text would read them all.
valid_row_names <- function(study) {
  names <- .row_names_info(study$origin$frame %||% study$origin$data, 0L)
  if (is.integer(names)) study$rows else as_valid_text(study$rows)
}

# A Latin-1 file that was read without its encoding gives strings that R cannot measure or match.
as_valid_text <- function(text) {
  invalid <- which(!validEnc(text))
  if (length(invalid) > 0) replace(text, invalid, iconv(text[invalid], "latin1", "UTF-8")) else text
}

with_valid_names <- function(values) {
  if (is.null(names(values))) values else stats::setNames(values, as_valid_text(names(values)))
}

# Whole numbers are written in full, so that long identifiers stay distinct.
as_labels <- function(values) {
  labels <- as_valid_text(as.character(values))
  if (is.double(values) && !is.object(values)) {
    is_whole <- which(values == round(values))
    labels[is_whole] <- sprintf("%.0f", values[is_whole] + 0)
  }
  labels
}

as_groups <- function(values) {
  if (inherits(values, "POSIXct")) {
    return(as_time_groups(values))
  }
  if (!is.double(values) || is.object(values)) {
    return(as.factor(values))
  }
  distinct <- sort(unique(c(values)))
  labels <- as_labels(distinct)
  factor(labels, unique(labels))[match(values, distinct)]
}

# Distinct times can read alike, as in the hour that repeats when the clocks go back.
as_time_groups <- function(times) {
  distinct <- sort(unique(times))
  labels <- as.character(distinct)
  if (anyDuplicated(labels)) {
    labels <- make.unique(format(distinct, "%Y-%m-%d %H:%M:%S %Z"))
  }
  factor(labels, labels)[match(as.double(times), as.double(distinct))]
}

# lme4 names a nested factor "a:b", which is no column.
split_interactions <- function(expressions, columns) {
  parts <- lapply(names(expressions), function(name) {
    pieces <- strsplit(name, ":", fixed = TRUE)[[1]]
    if (!name %in% columns && all(pieces %in% columns)) pieces else name
  })
  stats::setNames(lapply(unlist(parts), as.name), unlist(parts))
}

# The expressions that `by` names, or NULL if it holds the labels themselves.
grouping_expressions <- function(by, row_count) {
  if (inherits(by, "formula")) {
    variables <- if (length(by) == 2) {
      as.list(attr(explain_failure(stats::terms(by), "Reading `by`"), "variables"))[-1]
    }
    if (length(variables) == 0) {
      fail("{.arg by} must be a one-sided formula that names a variable, such as {.code ~clinic}.")
    }
    return(stats::setNames(variables, vapply(variables, rlang::as_label, "")))
  }
  # A long vector with repeats is labels of the wrong length.
  are_names <- is.character(by) &&
    length(by) %in% seq_len(row_count - 1) &&
    all(nzchar(by)) &&
    (length(by) <= 3 || !anyDuplicated(by))
  if (are_names) stats::setNames(lapply(by, as.name), by)
}

evaluate_grouping <- function(expressions, by, data, size) {
  env <- if (inherits(by, "formula")) {
    environment(by)
  } else if (is.null(data)) {
    globalenv()
  } else {
    emptyenv()
  }
  if (is.character(by)) {
    expressions <- split_interactions(expressions, names(data))
  }
  lapply(expressions, function(expression) {
    if (
      is.name(expression) &&
        is.list(data) &&
        !is.atomic(get0(as.character(expression), env, ifnotfound = list()))
    ) {
      match_names(as.character(expression), names(data), "column")
    }
    check_labels(explain_failure(eval(expression, data, env), "Evaluating `by`"), size)
  })
}

check_labels <- function(labels, sizes) {
  if (inherits(labels, "POSIXlt")) {
    labels <- as.POSIXct(labels)
  }
  if (!is.atomic(labels) || NCOL(labels) != 1) {
    fail("{.arg by} must be a one-sided formula, a column name or a vector of labels.")
  }
  if (!length(labels) %in% sizes) {
    fail(
      "{.arg by} has length {length(labels)}, where {paste(unique(sizes), collapse = ' or ')} is
       needed: one label per row."
    )
  }
  labels
}

# A list of label vectors, aligned with the model frame.
grouping_columns <- function(by, study) {
  size <- length(study$rows)
  expressions <- grouping_expressions(by, size)
  if (is.null(expressions)) {
    return(lapply(if (is.data.frame(by)) by else list(by), align_labels, study))
  }
  frame <- study$origin$frame
  if (
    all(unlist(lapply(expressions, all.vars)) %in% names(frame)) &&
      all(vapply(expressions, is.name, NA))
  ) {
    return(evaluate_grouping(expressions, by, frame, size))
  }
  found <- locate_rows(study)
  kept <- study$origin$kept_data
  named <- Reduce(
    intersect,
    list(unlist(lapply(expressions, all.vars)), names(kept), names(found$data))
  )
  if (length(named) > 0 && !frames_agree(found$data[named], kept[named])) {
    data_changed()
  }
  # Under with(), as in mice, the data are the formula's environment.
  is_in_env <- is.null(found$data) &&
    all(unlist(lapply(expressions, all.vars)) %in% ls(found$env %||% emptyenv()))
  if (is_in_env) {
    found$data <- mget(unique(unlist(lapply(expressions, all.vars))), found$env)
  }
  align <- function(labels) if (length(labels) == found$size) labels[found$positions] else labels
  lapply(evaluate_grouping(expressions, by, found$data, c(found$size, size)), align)
}

align_labels <- function(labels, study) {
  size <- length(study$rows)
  if (!is.null(study$origin$terms) && is.null(study$origin$call$subset)) {
    labels <- check_labels(labels, c(size + length(study$omitted), size))
    return(if (length(labels) == size) labels else labels[-study$omitted])
  }
  # A subset may reorder the rows, so labels as long as the data follow the data's order.
  found <- if (length(labels) == size) {
    tryCatch(locate_rows(study), retrovoi_error = function(cause) NULL)
  } else {
    locate_rows(study)
  }
  labels <- check_labels(labels, c(found$size, size))
  if (identical(length(labels), found$size)) labels[found$positions] else labels
}

# Each live unit's active rows.
unit_rows <- function(units) {
  if (is.null(units$codes)) {
    as.list(seq_len(units$count))
  } else {
    unname(split(seq_along(units$codes), units$codes))
  }
}

live_labels <- function(units) {
  take_rows(units$labels, units$live)
}

core_units <- function(units) {
  list(codes = units$codes, count = units$count)
}

# Positive integers, some of which may be unused. Refits pass back the `codes` that they were given.
level_codes <- function(labels) {
  if (is.factor(labels)) {
    return(as.integer(labels))
  }
  is_plain <- is.integer(labels) && !is.object(labels)
  if (is_plain && min(labels) > 0 && max(labels) <= length(labels)) {
    return(labels)
  }
  # The bits of a 64-bit integer, read as a double, may be those of a missing value.
  labels <- if (inherits(labels, "integer64")) as.character(labels) else unclass(labels)
  match(labels, unique(labels))
}

combine_labels <- function(columns) {
  combine <- function(left, right) {
    right <- level_codes(right)
    level_codes((level_codes(left) - 1) * max(right) + right)
  }
  Reduce(combine, columns)
}
