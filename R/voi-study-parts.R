# What another package gives to `voi_study()`, checked and turned into capabilities.

check_shape <- function(value, name, rows, columns) {
  value <- attempt(as.matrix(value))
  if (!is.numeric(value) || any(dim(value) != c(rows, columns)) || !all(is.finite(value))) {
    fail("{.arg {name}} must be {rows} x {columns} finite numbers.")
  }
  as_double_matrix(value)
}

callback_refitter <- function(refit, parts, control) {
  force(refit)
  run <- function(rows) {
    # Deleting nothing is `data[-integer(), ]` to a plain function, which would delete everything.
    if (length(rows) == 0) do.call(new_study, parts) else run_callback(refit(rows), "refit")
  }
  refitter(run, parts, control)
}

checked_predictor <- function(predictor, width) {
  force(predictor)
  function(newdata, scale) {
    found <- run_callback(predictor(newdata, scale), "predictor")
    if (!is.list(found) || !is.numeric(found[["value"]]) || !all(is.finite(found[["value"]]))) {
      fail("{.fn predictor} must return a list with a finite {.field value}.", kind = "callback")
    }
    jacobian <- check_shape(found[["jacobian"]], "jacobian", length(found$value), width)
    list(value = c(found$value), jacobian = jacobian)
  }
}

from_working_rows <- function(given, parts) {
  known <- c("x", "residuals", "dispersion", "penalty", "observation")
  if (!is.list(given) || !all(rlang::names2(given) %in% known)) {
    fail("{.arg working_rows} must be a list with names among {.field {known}}.")
  }
  estimate <- estimated(parts)
  observation <- given[["observation"]] %||% seq_along(parts$rows)
  if (!is.numeric(observation) || !setequal(observation, seq_along(parts$rows))) {
    fail("{.field observation} must hold row numbers of the frame, each at least once.")
  }
  x <- check_shape(given[["x"]], "x", length(observation), length(estimate))
  residuals <- c(check_shape(given[["residuals"]], "residuals", nrow(x), 1))
  dispersion <- check_number(given[["dispersion"]] %||% 1, "dispersion")
  penalty <- given[["penalty"]] %||% diag(0, ncol(x))
  penalty <- check_shape(penalty, "penalty", ncol(x), ncol(x))
  problem <- list(x = x, residuals = residuals, penalty = penalty, dispersion = dispersion)
  bread <- explain_failure(working_bread(problem), "Factorising the information")
  if (!is_stationary(problem, estimate)) {
    fail(
      "The working rows do not reproduce the fit: their score is not zero at its estimate.",
      "Check that the rows and the residuals carry the same weights."
    )
  }
  list(
    linearised = linearisation(
      parts$coefficients,
      x,
      residuals,
      penalty = if (any(penalty != 0)) penalty,
      dispersion = dispersion,
      observation = if (!is.null(given[["observation"]])) as.integer(observation),
      iterate = iterate_by_refit(parts)
    ),
    scores = list(values = function() rowsum(x * residuals, observation), bread = function() bread)
  )
}
