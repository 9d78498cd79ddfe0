# Pieces that the adapters of panel, instrumental and survey models share.

# The study of a least-squares fit from another package, or one on refits if `data` does not give
# the fit's estimates. A fit with robust `errors` is refitted by its package, to keep them.
adapted_panel_study <- function(data, parts, control) {
  fit <- if (!is.null(data)) matching_panel_fit(data, parts$coefficients, control)
  if (is.null(fit)) {
    return(do.call(new_study, parts[names(parts) != "predictor"]))
  }
  if (is.null(parts$errors)) {
    # Deletion recomputes the classical errors, so those with all the data must be of the same kind.
    parts$concerns <- other_errors(fit, attempt(parts$vcov()))
    parts[c("refit", "vcov", if (!identical(parts$df, Inf)) "df")] <- NULL
  }
  panel_study(fit, parts, control)
}

# A package may miscount the effects of disconnected sets, or adjust for small samples otherwise.
other_errors <- function(fit, reported) {
  ratio <- if (!is.null(reported)) sqrt(reported[[1]] / panel_vcov(fit)[[1]])
  if (isTRUE(abs(ratio - 1) > 0.01 && fit$sum_of_squares > 0)) {
    sprintf("The fit reports standard errors %.2f times the classical ones used here.", ratio)
  }
}

# A study's `predictor`, from the design `x` of the fitted rows and the `terms` that built it.
design_predictor <- function(parts, terms, x, offset = NULL, family = stats::gaussian()) {
  levels <- stats::.getXlevels(terms, parts$origin$frame)
  whole_design <- function() take_rows(x, parts$active)
  new_rows <- new_rows_function(parts, terms, levels, attr(x, "contrasts"), whole_design)
  function(newdata, scale) {
    rows <- if (is.null(newdata)) {
      list(x = x[, names(estimated(parts)), drop = FALSE], offset = offset %||% numeric(nrow(x)))
    } else {
      new_rows(newdata)
    }
    eta <- drop(rows$x %*% estimated(parts)) + rows$offset
    if (scale == "link") {
      return(list(value = eta, jacobian = rows$x))
    }
    list(value = family$linkinv(eta), jacobian = family$mu.eta(eta) * rows$x)
  }
}

# The weighted least-squares problem of a GLM at `eta`: each row's `mean`, its working `weights`,
# and its working `residuals`, unweighted.
working_values <- function(family, eta, y, weights) {
  mean <- family$linkinv(eta)
  slope <- family$mu.eta(eta)
  list(
    mean = mean,
    weights = weights * slope^2 / family$variance(mean),
    residuals = (y - mean) / slope
  )
}

is_linear_family <- function(family) {
  family$family == "gaussian" && family$link == "identity"
}

# An `iterate()` that uses the model's own refit.
iterate_by_refit <- function(parts) {
  function(rows, control) attempt(refit_estimates(parts, rows)$coefficients)
}

# In standard errors: how far one scoring step may move a fit that has converged.
converged_step <- 0.02

is_stationary <- function(x, residuals, dispersion) {
  decomposition <- qr(x)
  step <- qr.qty(decomposition, residuals)[seq_len(ncol(x))]
  decomposition$rank == ncol(x) && isTRUE(max(abs(step)) <= converged_step * sqrt(dispersion))
}

# Such as "clustered by firm (40) and year (12)".
clustering_words <- function(clusters) {
  counts <- vapply(clusters, function(labels) counted(length(unique(labels))), "")
  paste("clustered by", paste0(names(clusters), " (", counts, ")", collapse = " and "))
}

# The frame of a fit that kept none. `arguments` of its call, and `extras`, add columns.
rebuilt_frame <- function(model, terms, arguments, extras = function(data, env) list()) {
  call <- stats::getCall(model)
  env <- environment(terms) %||% globalenv()
  attr(terms, "predvars") <- NULL
  build <- function() {
    data <- eval(call$data, env)
    given <- as.list(call)[intersect(c("subset", arguments), names(call))]
    settings <- list(data = data, na.action = stats::na.omit, drop.unused.levels = TRUE)
    eval(as.call(c(stats::model.frame, terms, given, settings, extras(data, env))), env)
  }
  frame <- tryCatch(build(), error = function(cause) {
    fail(
      "The fit keeps no data, and they cannot be found: {conditionMessage(cause)}",
      "Fit the model again, with its data in reach under a name."
    )
  })
  if (nrow(frame) != NROW(model$fitted.values)) {
    fail("The data have changed since the model was fitted.", "Fit the model again.")
  }
  frame
}

# A study's `refit`, whose first use shows that `run(rows)` with none deleted still gives the fit.
reproducing_refitter <- function(run, parts) {
  whole <- once(function() check_rerun(run, integer(), NULL, parts))
  function(rows) {
    checked <- whole()
    if (length(rows) == 0) checked else run(rows)
  }
}

working_scores <- function(x, residuals) {
  list(values = function() x * residuals, bread = function() chol2inv(qr.R(qr(x, tol = 0))))
}

working_residual_fields <- function(family, mean, pearson) {
  list(
    fitted = mean,
    standardised = pearson / sqrt(mean(pearson^2)),
    is_discrete = grepl("binomial|poisson", family$family),
    has_dispersion = TRUE
  )
}
