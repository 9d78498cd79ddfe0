# The rows of `voi_plan()`'s `newdata`: their grouping, costs, weights and design.

candidate_units <- function(by, newdata) {
  size <- nrow(newdata)
  if (is.null(by)) {
    return(list(
      labels = rownames(newdata),
      sizes = rep.int(1L, size),
      count = size,
      is_rows = TRUE,
      label = "rows"
    ))
  }
  expressions <- grouping_expressions(
    by,
    if (is.character(by) && all(by %in% names(newdata))) length(by) + 1 else size
  )
  columns <- if (is.null(expressions)) {
    list(check_labels(by, size))
  } else {
    evaluate_grouping(expressions, by, newdata, size)
  }
  units <- group_rows(columns, rownames(newdata))
  # Candidates come in the order in which `newdata` lists them.
  order <- unique(units$codes)
  list(
    labels = units$labels[order],
    sizes = units$sizes[order],
    codes = match(units$codes, order),
    count = units$count,
    is_rows = FALSE,
    variables = units$variables,
    label = units$label
  )
}

positive_values <- function(value, name, newdata, lengths) {
  if (inherits(value, "formula") && length(value) == 2) {
    value <- explain_failure(
      eval(value[[2]], newdata, environment(value)),
      paste0("Evaluating `", name, "`")
    )
  } else if (rlang::is_string(value)) {
    value <- newdata[[match_names(value, names(newdata), "column")]]
  }
  if (!is.numeric(value) || !length(value) %in% lengths || !all(is.finite(value) & value > 0)) {
    fail(
      "{.arg {name}} must hold {paste(unique(lengths), collapse = ' or ')} finite positive numbers."
    )
  }
  as.double(value)
}

candidate_costs <- function(cost, newdata, candidates) {
  if (is.null(cost)) {
    return(NULL)
  }
  values <- positive_values(cost, "cost", newdata, c(candidates$count, nrow(newdata), 1))
  if (
    is.numeric(cost) && setequal(names(cost), candidates$labels) && length(cost) == candidates$count
  ) {
    return(values[match(candidates$labels, names(cost))])
  }
  if (length(values) == nrow(newdata) && !is.null(candidates$codes)) {
    c(rowsum(values, candidates$codes))
  } else {
    rep_len(values, candidates$count)
  }
}
