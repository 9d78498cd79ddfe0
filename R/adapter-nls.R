#' @export
as_voi_study.nls <- function(model, ..., control = voi_control()) {
  coefficients <- stats::coef(model)
  curve <- nls_curve(model)
  size <- length(model$m$resid())
  weights <- model$weights %||% rep(1, size)
  active <- which(weights > 0)
  covariance <- fitted_vcov(model, coefficients)
  if (!all(is.finite(covariance)) || any(diag(covariance) <= 0)) {
    fail("The residual variance cannot be estimated, because the model fits the data exactly.")
  }
  origin <- nls_origin(model, curve$rows)
  predictor <- numeric_predictor(curve$mean, coefficients, sqrt(diag(covariance)))
  parts <- fit_parts(
    model,
    rows = rownames(origin$data)[origin$positions],
    omitted = model$na.action,
    origin = origin,
    weights = weights,
    df = length(active) - length(coefficients),
    run = nls_runner(model, curve, weights),
    predictor = predictor,
    candidates = function(newdata, weights) {
      weights <- positive_values(weights %||% 1, "weights", newdata, c(nrow(newdata), 1))
      working_x <- predictor(newdata, "response")$jacobian * sqrt(weights)
      list(working_x = working_x, assumed = if (!is.null(model$weights) && all(weights == 1)) 1)
    },
    control = control
  )
  jacobian <- attempt(predictor(NULL, "response")$jacobian)
  problem <- list(
    x = if (identical(nrow(jacobian), size)) take_rows(jacobian * sqrt(weights), active),
    residuals = as.double(model$m$resid())[active],
    dispersion = stats::sigma(model)^2
  )
  fitted <- model$m$fitted()[active]
  iterate <- iterate_by_refit(parts)
  # A fit that rests on one of its bounds, or did not converge, is left to refits.
  fields <- if (stands_for_fit(problem, coefficients, covariance)) {
    independent_fields(problem, coefficients, fitted, df = parts$df, iterate = iterate)
  }
  do.call(new_study, c(parts, fields))
}

# The fit's `parameters` and other `variables`, the `rows` that those make, and its mean function.
nls_curve <- function(model) {
  formula <- stats::formula(model)
  env <- model$m$getEnv()
  known <- mget(intersect(all.vars(formula), ls(env, all.names = TRUE)), env)
  all_names <- names(stats::coef(model))
  is_parameter <- function(name) all(names(unlist(lapply(known[name], unname))) %in% all_names)
  parameters <- lapply(known[Filter(is_parameter, names(known))], unname)
  parameters <- parameters[order(match(first_names(parameters), all_names))]
  variables <- known[setdiff(names(known), names(parameters))]
  size <- length(model$m$resid())
  columns <- Filter(function(values) is.atomic(values) && NROW(values) == size, variables)
  nonlinear <- seq_along(unlist(parameters))
  mean <- function(coefficients, newdata) {
    if (!is.null(newdata)) {
      wanted <- intersect(all.vars(formula[[3]]), names(columns))
      check_new_variables(wanted, newdata, env, size, wanted)
      newdata <- with_fitted_levels(newdata[wanted], columns)
    }
    given <- c(utils::relist(unname(coefficients[nonlinear]), parameters), newdata)
    value <- eval(formula[[3]], given, env)
    # Under "plinear" the formula gives columns, and the other coefficients multiply them.
    linear <- coefficients[-nonlinear]
    if (length(linear) > 0) matrix(value, ncol = length(linear)) %*% linear else value
  }
  rows <- data.frame(row.names = seq_len(size))
  rows[names(columns)] <- columns
  list(parameters = parameters, variables = variables, rows = rows, mean = mean)
}

first_names <- function(parameters) {
  names(unlist(parameters))[cumsum(lengths(parameters)) - lengths(parameters) + 1]
}

# The fit keeps its variables but not their row names, so the data are used if they still agree.
nls_origin <- function(model, rows) {
  env <- environment(stats::formula(model))
  in_data <- function() {
    data <- as.data.frame(call_data(model$call, env))
    positions <- seq_len(nrow(data))[eval(model$call$subset, data, env) %||% TRUE]
    positions <- without_rows(positions, model$na.action)
    is_same <- length(positions) == nrow(rows) &&
      any(names(rows) %in% names(data)) &&
      frames_agree(data[positions, , drop = FALSE], rows)
    if (is_same) list(data = data, positions = positions)
  }
  rownames(rows) <- without_rows(seq_len(nrow(rows) + length(model$na.action)), model$na.action)
  attempt(in_data()) %||% list(data = rows, positions = seq_len(nrow(rows)))
}

# Rows are deleted by giving them no weight, which works however the formula finds its data.
nls_runner <- function(model, curve, weights) {
  function(rows) {
    call <- model$call
    call[c("subset", "na.action", "trace")] <- list(NULL)
    call <- as.call(Filter(Negate(is.null), as.list(call)))
    call[[1]] <- quote(stats::nls)
    call$formula <- stats::formula(model)
    call$data <- curve$variables
    call$start <- curve$parameters
    call$weights <- replace(weights, which(weights > 0)[rows], 0)
    eval(call, environment(call$formula))
  }
}
