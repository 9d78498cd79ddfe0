# plm's other estimators work on whole individuals and sort their data first. They are refitted on
# the data without a unit, which by default is an individual.

#' @export
as_voi_study.pggls <- function(model, ..., control = voi_control()) {
  check_installed("plm")
  call <- model$call
  written <- attempt(model$formula %||% stats::formula(model))
  home <- (if (inherits(written, "formula")) environment(written)) %||% globalenv()
  # These fitters call `plm()` by its bare name.
  env <- list2env(list(plm = plm::plm), parent = home)
  call[[1]] <- find_fitter(call[[1]], env)
  data <- call_data(call, env)
  sorted <- explain_failure(sorted_panel(data, eval(call$index, env)), "Reading the fit's index")
  positions <- as.vector(sorted$.position)
  sorted$.position <- NULL
  call$index <- NULL
  run <- function(rows) {
    call$data <- sorted[!positions %in% rows, ]
    again <- as_voi_study(eval(call, env), control = control)
    replace(again, "rows", list(rownames(data)[setdiff(positions, rows)]))
  }
  individuals <- data.frame(unclass(attr(sorted, "index"))[1], check.names = FALSE)
  fit_study(
    model,
    label = model_label(class(model)[[1]], model$call$formula),
    rows = rownames(data),
    omitted = NULL,
    origin = list(data = plain_panel(data), positions = seq_along(positions)),
    by = individuals[order(positions), , drop = FALSE],
    run = run,
    control = control
  )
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
