# What the survival package's fits share.

# The fit's design and offset at new data, with the model `frame` that gave them.
survival_rows <- function(model, newdata, size) {
  terms <- stats::delete.response(model$terms)
  check_new_variables(all.vars(terms), newdata, environment(terms), size)
  explain_failure(
    {
      levels <- model$xlevels[!startsWith(as.character(names(model$xlevels)), "strata(")]
      frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = levels)
      x <- stats::model.matrix(model, data = frame)
    },
    "Building the model matrix for `newdata`"
  )
  offset <- stats::model.offset(frame) %||% 0
  if (!all(is.finite(x)) || !all(is.finite(offset))) {
    fail("{.arg newdata} must give finite, non-missing values for every predictor and offset.")
  }
  list(x = x, offset = offset, frame = frame)
}

# The columns of new rows `x` that have an estimate. `fitted` is the fit's whole design.
estimated_columns <- function(x, fitted, coefficients) {
  x <- x[, match_names(colnames(fitted), colnames(x), "column of the model matrix"), drop = FALSE]
  kept <- which(!is.na(coefficients))
  if (length(kept) < ncol(x)) {
    check_estimable(cbind(1, x), c(1, kept + 1), cbind(1, fitted))
  }
  x[, kept, drop = FALSE]
}

# The columns of a frame that are strata.
strata_columns <- function(terms, frame) {
  variables <- as.list(attr(terms, "variables"))[-1][attr(terms, "specials")$strata]
  frame[vapply(variables, deparse1, "")]
}

# The study's `by`, `errors` and `clusters`, for a fit with `cluster`, `id` or a robust covariance.
survival_grouping <- function(model, frame, weights) {
  written <- model$call$cluster %||% model$call$id
  is_robust <- !is.null(model$naive.var)
  if (is.null(written)) {
    return(list(errors = if (is_robust) "robust"))
  }
  by <- stats::as.formula(call("~", written), environment(model$terms))
  labels <- attempt(survival_labels(by, model, frame)) %||%
    frame[[if (is.null(model$call$cluster)) "(id)" else "(cluster)"]]
  name <- deparse1(written)
  list(
    by = by,
    errors = if (is_robust) paste("clustered by", name),
    clusters = if (is_robust) stats::setNames(list(take_rows(labels, active_rows(weights))), name)
  )
}

survival_labels <- function(by, model, frame) {
  origin <- list(call = model$call, terms = attr(frame, "terms"), frame = frame)
  fit <- list(rows = rownames(frame), omitted = attr(frame, "na.action"), origin = origin)
  grouping_columns(by, fit)[[1]]
}

# A refit keeps its frame, since survival may look for the data where the first fit found them.
keeping_frame <- function(call) {
  `$<-`(call, "model", TRUE)
}
