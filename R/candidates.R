# The rows of `voi_plan()`'s `newdata`: their grouping, costs, weights and design.

candidate_units <- function(by, newdata) {
  size <- nrow(newdata)
  if (is.null(by)) {
    return(list(
      labels = rownames(newdata),
      sizes = rep.int(1L, size),
      count = size,
      label = "rows"
    ))
  }
  expressions <- grouping_expressions(
    by,
    if (is.character(by) && by[1] %in% names(newdata)) 2 else size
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

candidate_rows <- function(study, newdata, weights) {
  if (study$type == "custom") {
    if (!is.null(weights)) {
      fail(
        "A {.fn bayes_model} takes no {.arg weights}: put them in a column that its functions read."
      )
    }
    return(list(data = newdata))
  }
  new <- c(study$new_rows(newdata), list(data = newdata))
  weights <- weights %||% implied_weights(study, newdata)
  if (is.null(weights)) {
    fitted <- if (study$family$kind == "binomial") active_data(study)$weights
    weights <- if (is.null(fitted)) 1 else round(stats::median(fitted))
    new$assumed <- if (any(fitted != 1) || !is.null(study$origin$call$weights)) weights
  }
  new$weights <- rep_len(
    positive_values(weights, "weights", newdata, c(nrow(newdata), 1)),
    nrow(newdata)
  )
  if (study$family$has_likelihood && !allow_for_trials(study$family, new$weights)$has_likelihood) {
    fail("{.arg weights} are binomial trials, so they must be whole numbers.")
  }
  new
}

# The fit's weights or trials as `newdata` gives them, or NULL if it does not.
implied_weights <- function(study, newdata) {
  env <- environment(study$origin$terms) %||% globalenv()
  written <- study$weights_expression %||% study$origin$call$weights
  if (
    is.language(written) &&
      length(all.vars(written)) > 0 &&
      all(all.vars(written) %in% names(newdata))
  ) {
    return(explain_failure(eval(written, newdata, env), "Evaluating the weights"))
  }
  response <- if (length(study$origin$terms) == 3) study$origin$terms[[2]]
  if (!rlang::is_call(response, "cbind")) {
    return(NULL)
  }
  # In cbind(k, n - k) the trials are n, whatever the unknown k is.
  unknown <- setdiff(all.vars(response), names(newdata))
  trials <- function(guess) {
    rowSums(eval(
      response,
      c(as.list(newdata), stats::setNames(as.list(rep(guess, length(unknown))), unknown)),
      env
    ))
  }
  tryCatch(if (isTRUE(all.equal(trials(0), trials(1)))) unname(trials(0)), error = function(cause) {
    NULL
  })
}
