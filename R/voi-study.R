#' Add a model class
#'
#' A *study* says what retrovoi can do with a fitted model. To support a class, write an
#' `as_voi_study()` method that calls `voi_study()`, and test it with `check_voi_study()`.
#'
#' @details
#' A class with [coef()], [vcov()], a model frame and a call needs no method to get RVSI and shifts
#' by refitting. `working_rows` makes that fast, and adds PVSI, EVOIR and p-values. The few units
#' that move the estimate most are still refitted, if they can be.
#'
#' Working rows are a least-squares problem that stands for the fit near its estimate, as in the
#' last step of Fisher scoring. With `x` their matrix, `crossprod(x) + penalty` is the information
#' times the `dispersion`. Under the model their `residuals` are independent with that dispersion
#' as their variance, and `crossprod(x, residuals)` is the score times it.
#'
#' A method serves exactly its own class. A subclass may estimate in another way, so it is refitted
#' unless it has a method too.
#'
#' @param model A fitted model.
#' @param ... For `as_voi_study()`, settings that a method must accept and may ignore. Otherwise it
#'   must be empty.
#' @param coefficients The named estimates, with `NA` for aliased ones. By default [coef()].
#' @param vcov The covariance of those that are not `NA`. By default [vcov()].
#' @param frame A data frame with a named row per observation. By default [model.frame()].
#' @param df The degrees of freedom of the fit's t tests, or `Inf` for z tests. If neither this
#'   nor `vcov` is given, the tests are read from the coefficient table of the model's [summary()].
#' @param working_rows A list of `x`, with a column per estimated coefficient, and `residuals`.
#'   Optionally also the `dispersion` (by default 1), a `penalty` matrix, and if an observation has
#'   several working rows, each one's `observation` as a row number of `frame`.
#' @param scores A list of `values`, with a row of scores per observation, and the matrix `bread`
#'   for which `values %*% bread` is each one's first-order effect on the coefficients. It serves
#'   robust errors, and by default comes from `working_rows`.
#' @param refit `function(rows)`, returning the model fitted without those rows of `frame`. By
#'   default the model's call is run again, once it has been shown to reproduce the fit.
#' @param predictor `function(newdata, scale)`, for [loss_prediction()]. It returns a list of the
#'   predictions' `value` and their `jacobian`, with a column per estimated coefficient. `newdata`
#'   is `NULL` for the fitted rows, and `scale` is `"response"` or `"link"`.
#' @param control The settings that refits use. A method can pass on the `control` among its dots.
#' @param by The units, as in [voi()].
#' @param tolerance The largest acceptable error, relative to the change that the refit shows.
#' @param control Settings from [voi_control()].
#' @return `as_voi_study()` and `voi_study()` give a `voi_study`, which every verb takes in place
#'   of a model. Its contents are not part of the interface.
#'
#'   `check_voi_study()` refits without the three most influential units and three typical ones. It
#'   gives a data frame of their `unit`, the `distance` that the study says the coefficients move
#'   in standard errors, the refit's `distance_refit`, the relative `error` of the change, and
#'   whether that `agrees`. It warns if any does not.
#' @seealso `vignette("extending", package = "retrovoi")`
#' @examples
#' fit <- glm(breaks ~ wool + tension, poisson, warpbreaks)
#' roots <- sqrt(fit$weights)
#' rows <- list(x = roots * model.matrix(fit), residuals = roots * fit$residuals)
#' study <- voi_study(fit, working_rows = rows)
#' check_voi_study(study)
#' @export
as_voi_study <- function(model, ...) {
  # A subclass may estimate in another way altogether, so it never takes its parent's method.
  own <- utils::getS3method("as_voi_study", class(model)[[1]], optional = TRUE)
  # `UseMethod()` does not come back here, so what every study needs is added on the way out.
  on.exit(if (inherits(returnValue(), "voi_study")) {
    study <- with_reported_tests(returnValue(), model, is_known = !is.null(own))
    return(with_checked_refits(study))
  })
  if (is.null(own)) as_voi_study.default(model, ...) else UseMethod("as_voi_study")
}

#' @export
as_voi_study.voi_study <- function(model, ...) {
  model
}

#' @rdname as_voi_study
#' @export
voi_study <- function(
  model,
  ...,
  coefficients = NULL,
  vcov = NULL,
  frame = NULL,
  df = Inf,
  working_rows = NULL,
  scores = NULL,
  refit = NULL,
  predictor = NULL,
  control = voi_control()
) {
  check_no_dots(...)
  has_own_tests <- !is.null(vcov) || !missing(df)
  coefficients <- coefficients %||% fitted_coefficients(model)
  if (!is.numeric(coefficients) || !rlang::is_dictionaryish(coefficients)) {
    fail("{.arg coefficients} must be numbers with distinct names.")
  }
  width <- sum(!is.na(coefficients))
  parts <- fit_parts(
    model,
    coefficients = coefficients,
    vcov = function() {
      check_shape(vcov %||% fitted_vcov(model, coefficients), "vcov", width, width)
    },
    frame = check_data_frame(frame %||% fitted_frame(model), "frame"),
    df = if (identical(df, Inf)) Inf else check_number(df, "df"),
    control = control
  )
  if (!is.null(refit)) {
    parts$refit <- callback_refitter(check_function(refit, "refit"), parts, control)
  }
  if (!is.null(predictor)) {
    parts$predictor <- checked_predictor(check_function(predictor, "predictor"), width)
  }
  if (!is.null(working_rows)) {
    parts[c("linearised", "scores")] <- from_working_rows(working_rows, parts)
  }
  if (!is.null(scores)) {
    values <- check_shape(scores[["values"]], "scores$values", length(parts$rows), width)
    bread <- check_shape(scores[["bread"]], "scores$bread", width, width)
    parts$scores <- list(values = function() values, bread = function() bread)
  }
  if (has_own_tests) {
    parts$tests <- function() list(vcov = parts$vcov(), df = parts$df)
  }
  with_reported_tests(do.call(new_study, parts), model, is_known = has_own_tests)
}

#' @export
print.voi_study <- function(x, ...) {
  say("A study of ", x$label, exdent = 2)
  say(counted(length(x$rows)), " rows. Methods: ", toString(open_methods(x)), ".", exdent = 2)
  invisible(x)
}

#' @rdname as_voi_study
#' @export
check_voi_study <- function(model, ..., by = NULL, tolerance = 0.1, control = voi_control()) {
  check_no_dots(...)
  tolerance <- check_number(tolerance, "tolerance")
  check_made_by(control, "voi_control", "control", "`voi_control()`")
  study <- as_voi_study(model, control = control)
  method <- Find(function(name) can_use(name, study, loss_fit()), c("exact", "laplace", "refit"))
  if (is.null(method) || is.null(study$refit)) {
    refuse("Only a point estimate that can be refitted can be checked against its refits.")
  }
  analysis <- prepare(study, list(), by, NULL, NULL, method, control)
  found <- unit_shifts(analysis)
  names <- found$target$components
  places <- match(names, names(estimated(study)))
  metric <- inverse_root(study$vcov()[places, places, drop = FALSE])
  squared <- function(changes) rowSums(tcrossprod(changes, metric)^2)
  ranked <- order(-squared(found$shift), na.last = NA)
  chosen <- unique(c(utils::head(ranked, 3), ranked[ceiling(length(ranked) * c(0.3, 0.4, 0.5))]))
  change <- function(rows) (estimated(study) - refit_estimates(study, rows)$coefficients)[names]
  refits <- do.call(rbind, lapply(unit_rows(analysis$units)[chosen], change))
  ours <- found$shift[chosen, , drop = FALSE]
  # An optimiser's own error is about a thousandth of a standard error.
  error <- sqrt(squared(ours - refits) / pmax(squared(refits), 1e-4))
  checked <- data.frame(
    unit = live_labels(analysis$units)[chosen],
    distance = sqrt(squared(ours)),
    distance_refit = sqrt(squared(refits)),
    error = error,
    agrees = error <= tolerance,
    row.names = NULL
  )
  doubtful <- checked$unit[!checked$agrees %in% TRUE]
  if (length(doubtful) > 0) {
    caution("The study and its refits disagree on {enumerate(doubtful)}.")
  }
  checked
}
