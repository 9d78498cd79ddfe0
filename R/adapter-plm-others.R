# plm's other estimators work on whole individuals and sort their data first. They are refitted on
# the data without a unit, which by default is an individual.

#' @export
as_voi_study.pggls <- function(model, ...) {
  check_installed("plm")
  call <- model$call
  written <- attempt(model$formula %||% stats::formula(model))
  home <- (if (inherits(written, "formula")) environment(written)) %||% globalenv()
  # These fitters call `plm()` by its bare name.
  env <- list2env(list(plm = plm::plm), parent = home)
  call[[1]] <- find_fitter(call[[1]], env)
  data <- explain_failure(eval(call$data, env), "Finding the fit's data")
  sorted <- explain_failure(sorted_panel(data, eval(call$index, env)), "Reading the fit's index")
  positions <- as.vector(sorted$.position)
  sorted$.position <- NULL
  call$data <- quote(.voi_data)
  call$index <- NULL
  describe <- function(fit, rows) {
    coefficients <- fitted_coefficients(fit)
    list(
      label = model_label(class(model)[[1]], model$call$formula),
      rows = rows,
      coefficients = coefficients,
      vcov = once(function() fitted_vcov(fit, coefficients))
    )
  }
  parts <- describe(model, rownames(data))
  run <- function(rows) {
    env$.voi_data <- sorted[!positions %in% rows, ]
    fit <- explain_failure(suppressMessages(suppressWarnings(eval(call, env))), "The refit")
    do.call(new_study, describe(fit, parts$rows[!seq_along(positions) %in% rows]))
  }
  individuals <- data.frame(unclass(attr(sorted, "index"))[1], check.names = FALSE)
  parts$by <- individuals[order(positions), , drop = FALSE]
  parts$origin <- list(data = plain_panel(data), positions = seq_along(positions))
  parts$refit <- reproducing_refitter(run, parts)
  do.call(new_study, parts)
}

#' @export
as_voi_study.pgmm <- as_voi_study.pggls

#' @export
as_voi_study.pmg <- as_voi_study.pggls

#' @export
as_voi_study.pcce <- as_voi_study.pggls

#' @export
as_voi_study.pvcm <- as_voi_study.pggls

#' @export
as_voi_study.pht <- as_voi_study.pggls
