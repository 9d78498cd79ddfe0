# What a plot says of each unit: its label and its colour.

# Whether each unit is labelled, and with what text.
unit_labels <- function(x, label, data, type) {
  text <- x$unit
  is_column <- rlang::is_string(label) && !label %in% text && label %in% c(names(x), names(data))
  if (inherits(label, "formula") || is_column) {
    label <- unit_values(x, label, data, "label")
    if (!is.logical(label)) {
      text <- if (is.numeric(label)) as_labels(signif(label, 7)) else as.character(label)
      text <- ifelse(is.na(text), x$unit, text)
      label <- NULL
    }
  }
  list(replace(logical(nrow(x)), labelled_units(x, label, type), TRUE), text)
}

labelled_units <- function(x, label, type) {
  if (is.character(label) || is.factor(label)) {
    return(match_names(as.character(label), x$unit, "unit"))
  }
  if (is.logical(label) && length(label) %in% c(1, nrow(x))) {
    return(which(rep_len(label, nrow(x))))
  }
  if (is.null(label)) {
    return(notable_units(x, type))
  }
  count <- check_number(label, "label", 0, whole = TRUE)
  if (type == "shift") largest(abs(x[["shift"]] %||% NA), count) else most_influential(x, count)
}

notable_units <- function(x, type) {
  sizes <- abs(x[["shift"]] %||% NA)
  if (type == "rank") {
    return(most_influential(x, 20))
  }
  if (type == "shift") {
    # Several panels have room for fewer units each.
    top <- largest(sizes, 1000)
    panels <- split(top, as.character(x[["component"]][top]))
    return(unlist(lapply(panels, utils::head, c(20, 15, 7)[min(length(panels), 3)])))
  }
  is_voi <- type == "voi"
  surprising <- if (is_voi) largest(x$evoir, 3) else largest(-x$p_value, 3)
  movers <- largest(sizes, 2)
  expected <- largest(x[["log_pvsi"]] %||% x$pvsi, 1)
  c(
    most_influential(x, if (is_voi) 4 else 1),
    surprising[which(x$evoir[surprising] > 2)],
    movers[sizes[movers] > 0.5],
    if (is_voi && !isTRUE(x$pvsi[expected] < 1.1 * mean(x$pvsi, na.rm = TRUE))) expected
  )
}

column_title <- function(column) {
  if (inherits(column, "formula")) {
    deparse1(column[[length(column)]])
  } else if (rlang::is_string(column)) {
    column
  }
}

# A value per unit, from the `argument` that gives them or names a column of the result or `data`.
unit_values <- function(x, column, data, argument) {
  if (is.null(column)) {
    return(NULL)
  }
  if (is.null(column_title(column))) {
    values <- as_plottable(column)
    if (!is.atomic(values) || length(values) != nrow(x)) {
      fail("{.arg {argument}} must have a value for each of the {nrow(x)} units, or name a column.")
    }
    return(values)
  }
  expression <- if (is.character(column)) as.name(column) else column[[length(column)]]
  is_in_result <- all(all.vars(expression) %in% names(x)) &&
    !all(all.vars(expression) %in% names(data))
  source <- if (is_in_result || is.null(data)) as_plain(x) else check_data_frame(data, "data")
  values <- as_plottable(explain_failure(
    eval(expression, source, environment(column) %||% emptyenv()),
    paste0("Finding `", argument, "` in the result or in `data`")
  ))
  if (!is.atomic(values) || length(values) != nrow(source)) {
    fail("{.arg {argument}} must give one value per unit, or per row of {.arg data}.")
  }
  if (is_in_result || is.null(data)) {
    return(values)
  }
  rows <- rows_in_result(x, data)
  per_unit <- values[match(seq_len(nrow(x)), rows)]
  if (any(per_unit[rows] != values, na.rm = TRUE)) {
    fail("{.arg {argument}} must be constant within each unit.")
  }
  per_unit
}

# A factor, a date, a time or a bare vector. Values that all have haven's labels go by those.
as_plottable <- function(values) {
  if (inherits(values, "POSIXlt")) {
    values <- as.POSIXct(values)
  }
  if (!is.atomic(values) || is.factor(values) || inherits(values, c("Date", "POSIXct"))) {
    return(values)
  }
  labels <- attr(values, "labels", exact = TRUE)
  values <- if (inherits(values, "integer64")) as.double(values) else as.vector(unclass(values))
  if (length(labels) > 0 && all(values %in% c(labels, NA))) {
    factor(values, labels, names(labels))
  } else {
    values
  }
}
