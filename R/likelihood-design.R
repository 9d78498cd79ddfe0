# Designs of a likelihood's linear predictors, and what follows from them at new data.

# A function that gives one formula's `x` and `offset` at new data, or with NULL at the fitted rows.
# `names` turns the columns' names into their parameters'. Columns without an estimate among the
# `coefficients` are dropped, and so is the intercept if another parameter stands for it.
formula_design <- function(
  terms,
  frame,
  coefficients,
  contrasts = NULL,
  names = identity,
  offset = terms_offset(terms, frame),
  offset_call = NULL,
  has_intercept = TRUE
) {
  terms <- stats::delete.response(terms)
  environment(terms) <- environment(attr(frame, "terms"))
  if (!has_intercept) {
    attr(terms, "intercept") <- 1L
  }
  contrasts <- contrasts[intersect(base::names(contrasts), rownames(attr(terms, "factors")))]
  whole <- stats::model.matrix(terms, frame, contrasts.arg = if (length(contrasts) > 0) contrasts)
  is_absorbed <- !has_intercept & colnames(whole) == "(Intercept)"
  is_used <- !is_absorbed & !is.na(coefficients[names(colnames(whole))])
  fit <- list(
    origin = list(call = list(offset = offset_call), terms = attr(frame, "terms")),
    rows = seq_len(nrow(frame)),
    coefficients = stats::setNames(ifelse(is_used | is_absorbed, 0, NA), colnames(whole))
  )
  new_rows <- new_rows_function(fit, terms, frame_levels(frame), contrasts, function() whole)
  used <- colnames(whole)[is_used]
  force(offset)
  function(newdata) {
    rows <- if (is.null(newdata)) list(x = whole, offset = offset) else new_rows(newdata)
    x <- rows$x[, used, drop = FALSE]
    colnames(x) <- if (length(used) > 0) names(used)
    list(x = x, offset = rows$offset)
  }
}

# The sum of this formula's offsets, in a frame that may hold other formulas' too.
terms_offset <- function(terms, frame) {
  variables <- as.list(attr(terms, "variables"))[-1][attr(terms, "offset")]
  Reduce(`+`, frame[vapply(variables, deparse1, "")], 0)
}

prefixed <- function(prefix) {
  function(names) paste0(prefix, names)
}

# A linear predictor that is one parameter in every row.
constant_predictor <- function(name) {
  list(x = matrix(1, dimnames = list(NULL, name)))
}

# A matrix with a column per linear predictor, and at least `size` rows.
linear_predictors <- function(design, parameters, size = 1) {
  value <- function(part) {
    (part$offset %||% 0) + if (length(part$x) > 0) c(part$x %*% parameters[colnames(part$x)]) else 0
  }
  values <- lapply(design, value)
  size <- max(size, lengths(values), vapply(design, function(part) NROW(part$x), 0))
  matrix(vapply(values, rep_len, numeric(size), size), size, dimnames = list(NULL, names(design)))
}

# With several quantities to a row, such as a probability for each category, they are "row:name".
likelihood_prediction <- function(fit, likelihood, newdata, scale) {
  design <- if (is.null(newdata)) fit$design else likelihood$design(newdata)
  eta <- linear_predictors(design, fit$fixed)
  predict <- function(eta) as.matrix(likelihood[[if (scale == "link") "link" else "mean"]](eta))
  value <- predict(eta)
  labels <- rownames(design[[1]]$x) %||% seq_len(nrow(eta))
  if (ncol(value) > 1) {
    labels <- outer(labels, colnames(value), paste, sep = ":")
  }
  jacobian <- matrix(0, length(value), length(fit$fixed), dimnames = list(labels, names(fit$fixed)))
  for (index in which(lengths(lapply(design, `[[`, "x")) > 0)) {
    step <- replace(0 * eta, col(eta) == index, 1e-5 * pmax(abs(eta[, index]), 1))
    slope <- c(predict(eta + step) - predict(eta - step)) / (2 * step[, index])
    x <- design[[index]]$x
    part <- slope * x[rep_len(seq_len(nrow(x)), length(value)), , drop = FALSE]
    jacobian[, colnames(x)] <- jacobian[, colnames(x)] + part
  }
  reported <- seq_len(fit$model$reported)
  if (any(jacobian[, -reported] != 0)) {
    refuse(
      "This family's mean depends on parameters that are not among the fit's coefficients.",
      "Use {.code scale = \"link\"}."
    )
  }
  curve <- function(beta) c(predict(linear_predictors(design, replace(fit$fixed, reported, beta))))
  is_linear <- scale == "link" && !isTRUE(likelihood$has_curved_link)
  list(
    value = c(value),
    jacobian = jacobian[, reported, drop = FALSE],
    curve = if (!is_linear) curve,
    range = if (scale != "link") response_range(likelihood)
  )
}

response_range <- function(likelihood) {
  law <- likelihood$law
  is_share <- law$family == "multinomial" ||
    (law$family != "censored" && law$link %in% names(inverse_links))
  likelihood$range %||% if (is_share) "logit" else if (law$link == "log") "log"
}
