# The study of a linear model given by a formula, with the effects in `absorb` projected out.
absorbed_study <- function(inputs, absorb, control) {
  effects <- absorbed_terms(absorb)
  formula <- inputs$formula
  others <- if (is.list(inputs$data)) inputs$data[setdiff(names(inputs$data), all.vars(absorb))]
  terms <- explain_failure(stats::terms(formula, data = others), "Reading the formula")
  inputs$formula <- stats::formula(terms)
  inputs$formula[[3]] <- call("+", inputs$formula[[3]], absorb[[2]])
  built <- linear_frame(inputs)
  frame <- built$frame
  x <- explain_failure(slope_columns(terms, frame), "Building the model matrix")
  weights <- stats::model.weights(frame)
  check_linear_inputs(x, frame[[1]], weights)
  active <- active_rows(weights)
  offset <- stats::model.offset(frame)
  y <- as.double(frame[[1]])
  data <- list(x = x, y = if (is.null(offset)) y else y - offset, weights = weights)
  data <- lapply(data, take_rows, active)
  data$factors <- lapply(effect_labels(effects, frame), take_rows, active)
  fit <- if (ncol(x) > 0) fit_panel(data, control)
  if (!any(fit$is_kept)) {
    fail("No predictor varies within the absorbed effects, so no coefficient can be influenced.")
  }
  parts <- list(
    label = paste0(model_label("lm", formula), ", absorbing ", deparse1(absorb[[2]])),
    rows = rownames(frame),
    omitted = attr(frame, "na.action"),
    origin = list(call = built$call, terms = attr(frame, "terms"), frame = frame),
    active = active,
    coefficients = stats::setNames(ifelse(fit$is_kept, 0, NA), colnames(x))
  )
  panel_study(fit, parts, control)
}

absorbed_terms <- function(absorb) {
  is_plain <- inherits(absorb, "formula") &&
    length(absorb) == 2 &&
    !any(c("^", "|", "[", ".") %in% all.names(absorb))
  terms <- if (is_plain) explain_failure(stats::terms(absorb), "Reading `absorb`")
  if (length(attr(terms, "term.labels")) == 0) {
    fail(
      "{.arg absorb} must be a one-sided formula of factors, such as {.code ~firm + year}.",
      "{.code industry:year} gives an effect for each combination."
    )
  }
  terms
}

# For each term, the labels of the frame's rows. Every variable is taken as a factor.
effect_labels <- function(effects, frame) {
  variables <- function(terms) vapply(as.list(attr(terms, "variables"))[-1], deparse1, "")
  columns <- frame[match(variables(effects), variables(attr(frame, "terms")))]
  if (any(vapply(columns, function(column) NCOL(column) != 1 || anyNA(column), NA))) {
    fail("Each variable in {.arg absorb} must give one label for every row.")
  }
  lapply(asplit(attr(effects, "factors") > 0, 2), function(used) combine_labels(columns[used]))
}

# The model matrix without its intercept, but with factors coded as if it had one.
slope_columns <- function(terms, frame) {
  variables <- vapply(as.list(attr(terms, "variables"))[-(1:2)], deparse1, "")
  are_numbers <- all(variables %in% names(frame)) && all(vapply(frame[variables], is.numeric, NA))
  attr(terms, "intercept") <- as.integer(!are_numbers)
  x <- stats::model.matrix(terms, frame)
  if (are_numbers) x else x[, -1, drop = FALSE]
}
