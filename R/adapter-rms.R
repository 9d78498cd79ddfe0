# rms's fits are left to refits. `robcov()` replaces the covariance and keeps the plain fit's call.
#' @export
as_voi_study.ols <- function(model, ..., control = voi_control()) {
  check_installed("rms")
  frame <- fitted_frame(model)
  coefficients <- fitted_coefficients(model)
  robust <- if (!is.null(model$orig.var) && is.null(model$boot.coef)) robcov_step(model, frame)
  fit_study(
    model,
    frame = frame,
    vcov = function() rms_vcov(model, coefficients),
    concerns = "The fit did not converge."[!reports_convergence(model)],
    errors = robust$errors %||% if (!is.null(model$boot.coef)) "from a bootstrap",
    clusters = robust$clusters,
    finish = robust$finish,
    control = control
  )
}

#' @export
as_voi_study.lrm <- as_voi_study.ols

#' @export
as_voi_study.orm <- as_voi_study.ols

#' @export
as_voi_study.cph <- as_voi_study.ols

#' @export
as_voi_study.psm <- as_voi_study.ols

#' @export
as_voi_study.Glm <- as_voi_study.ols

# By default `orm` gives only the middle intercept's.
rms_vcov <- function(model, coefficients) {
  covariance <- explain_failure(stats::vcov(model, intercepts = "all"), "Finding the covariance")
  by_position(as.matrix(covariance), coefficients)
}

# The study's `errors` and `clusters`, and how to `finish` a refit. The fit keeps only the clusters'
# name, and not the method.
robcov_step <- function(model, frame) {
  name <- paste(model$clusterInfo$name, collapse = "")
  labels <- if (nzchar(name)) robcov_labels(model, frame, name)
  robust <- function(fit, rows, method) {
    if (is.null(labels)) {
      return(rms::robcov(fit, method = method))
    }
    cluster <- without_rows(labels, rows)
    # With no record of missing rows it wants a label for each fitted row.
    fit <- rms::robcov(replace(fit, "na.action", list(NULL)), cluster, method)
    fit$clusterInfo[c("name", "labels")] <- list(name, cluster)
    fit
  }
  is_efron <- function() {
    plain <- model
    plain$var <- model$orig.var * sum(model$residuals^2) / model$df.residual
    gap <- function(method) max(abs(robust(plain, NULL, method)$var - model$var))
    gap("efron") < gap("huber")
  }
  method <- once(function() if (inherits(model, "ols") && is_efron()) "efron" else "huber")
  clusters <- if (!is.null(labels)) stats::setNames(list(labels), name)
  list(
    errors = if (is.null(labels)) "robust" else clustering_words(clusters),
    clusters = clusters,
    finish = function(fit, rows) robust(fit, rows, method())
  )
}

robcov_labels <- function(model, frame, name) {
  env <- environment(attr(frame, "terms"))
  labels <- model$clusterInfo$labels %||%
    attempt(eval(str2lang(name), attempt(call_data(model$call, env)), env))
  if (length(labels) > nrow(frame)) {
    labels <- without_rows(labels, model$na.action$omit)
  }
  # It counts a factor's unused levels too.
  counts <- c(length(unique(labels)), nlevels(labels))
  if (length(labels) != nrow(frame) || !model$clusterInfo$n %in% counts) {
    fail(
      "The clusters that {.fn robcov} was given, {.code {name}}, cannot be found or have changed.",
      "Call it again, with the clusters in reach under that name."
    )
  }
  labels
}
