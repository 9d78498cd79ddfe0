# `arguments` holds quosures for data, family, weights, subset, na.action, offset and absorb.
describe_formula <- function(formula, arguments, control) {
  unknown <- setdiff(
    rlang::names2(arguments),
    c("data", "family", "weights", "subset", "na.action", "offset", "absorb")
  )
  if (length(unknown) > 0) {
    reject_arguments(unknown)
  }
  check_formula(formula)
  value <- function(name, mask = NULL) {
    explain_failure(rlang::eval_tidy(arguments[[name]], mask), paste0("Evaluating `", name, "`"))
  }
  data <- value("data")
  if (!is.null(data) && !is.list(data) && !is.environment(data)) {
    fail("{.arg data} must be a data frame.")
  }
  mask <- if (is.environment(data)) as.list(data) else data
  inputs <- list(
    formula = formula,
    data = data,
    weights = from_integer64(value("weights", mask)),
    subset = value("subset", mask),
    na.action = value("na.action"),
    offset = from_integer64(value("offset", mask))
  )
  absorb <- value("absorb")
  inputs <- with_doubles(Filter(Negate(is.null), inputs), all.vars(absorb))
  family <- as_family(value("family") %||% stats::gaussian())
  is_linear <- family$family == "gaussian" && family$link == "identity"
  # New data must evaluate the offset's expression, not reuse its values.
  offset <- if (!is.null(inputs$offset)) rlang::quo_get_expr(arguments$offset)
  is_mixed <- length(find_bars(formula[[3]])) > 0
  if (!is.null(absorb)) {
    check_absorbable(is_linear, is_mixed)
    return(absorbed_study(inputs, absorb, control))
  }
  if (is_linear && !is_mixed) {
    return(glm_study(fit_linear(inputs, offset, control), as_lm_call(inputs), control))
  }
  if (is_mixed) {
    check_installed("lme4")
    check_bare_bar(formula)
  }
  fitter <- if (!is_mixed) {
    quote(stats::glm)
  } else if (is_linear) {
    quote(lme4::lmer)
  } else {
    quote(lme4::glmer)
  }
  call <- as.call(c(fitter, inputs, if (!is_linear) list(family = family)))
  model <- explain_failure(eval(call), "Fitting the model")
  if (is_mixed) {
    model@call$new_offset <- offset
  } else {
    model$call$new_offset <- offset
  }
  as_voi_study(model, control = control)
}

# What a refit runs. Only the call is read.
as_lm_call <- function(inputs) {
  structure(list(call = as.call(c(quote(stats::lm), inputs))), class = "lm")
}

as_family <- function(family) {
  if (rlang::is_string(family)) {
    family <- get0(family, asNamespace("stats"), mode = "function")
  }
  if (is.function(family)) {
    family <- explain_failure(family(), "Calling `family`")
  }
  if (!inherits(family, "family")) {
    fail("{.arg family} must be a family such as {.code binomial()}, its function, or its name.")
  }
  family
}

# The model `frame` and the `call` that gives it. Omitting no rows would still copy them all.
linear_frame <- function(inputs) {
  call <- as.call(c(quote(stats::model.frame), inputs, drop.unused.levels = TRUE))
  explain_failure(
    {
      frame <- eval(rlang::call_modify(call, na.action = quote(stats::na.pass)))
      list(call = call, frame = if (anyNA(frame)) eval(call) else frame)
    },
    "Building the model matrix"
  )
}

# What `lm()` does, with the decomposition in Rust and no needless copy of the data.
fit_linear <- function(inputs, offset, control) {
  built <- linear_frame(inputs)
  call <- built$call
  frame <- built$frame
  terms <- attr(frame, "terms")
  x <- explain_failure(stats::model.matrix(terms, frame), "Building the model matrix")
  y <- frame[[1]]
  weights <- stats::model.weights(frame)
  check_linear_inputs(x, y, weights)
  call$new_offset <- offset
  model <- list(
    call = call,
    terms = terms,
    model = frame,
    na.action = attr(frame, "na.action"),
    offset = stats::model.offset(frame),
    contrasts = attr(x, "contrasts"),
    xlevels = stats::.getXlevels(terms, frame),
    coefficients = stats::setNames(numeric(ncol(x)), colnames(x))
  )
  build <- function(model) {
    glm <- linear_glm(model, "lm", weights, rows = rownames(frame))
    with_frame_data(glm, model, function(frame) as.double(y), weights, x)
  }
  source <- weighted_source(build(model))
  fit <- least_squares(source$x, source$y, control)
  model$coefficients <- replace(model$coefficients + NA, fit$kept, fit$coefficients)
  glm <- build(model)
  kept_x <- if (length(fit$kept) == ncol(x)) source$x else source$x[, fit$kept, drop = FALSE]
  glm$factorisation <- list(x = kept_x, root = fit$root, residuals = fit$residuals)
  glm
}

check_linear_inputs <- function(x, y, weights) {
  if (NCOL(y) != 1 || !(is.numeric(y) || is.logical(y))) {
    refuse(
      "A Gaussian model needs one numeric response.",
      "For a factor or counts of successes, set {.arg family}."
    )
  }
  if (
    !is.null(weights) &&
      !(is.numeric(weights) && all(is.finite(weights) & weights >= 0) && any(weights > 0))
  ) {
    fail("{.arg weights} must be finite, not negative, and not all zero.")
  }
  if (nrow(x) == 0) {
    fail("No row of the data is complete.")
  }
}
