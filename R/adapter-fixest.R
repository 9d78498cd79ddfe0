#' @export
as_voi_study.fixest <- function(model, ..., control = voi_control()) {
  check_installed("fixest")
  if (isTRUE(model$lean)) {
    refuse("A fit with {.code lean = TRUE} drops what is needed.", "Fit it again without that.")
  }
  parts <- fixest_parts(model, control)
  data <- attempt(fixest_rows(model))
  check_fixest_response(model, data$response)
  aggregates <- sunab_aggregates(model, data)
  if (any(model$slope_flag != 0)) {
    parts$scores <- attempt(fixest_trend_scores(model, data, control))
    data <- NULL
  }
  study <- if (model$method_type == "feols") {
    adapted_panel_study(data, parts, control)
  } else if (model$method_type == "feglm" && !is.null(data)) {
    eta <- model$linear.predictors
    absorbed_glm_study(data, model$family, eta, model$dispersion, parts, control)
  } else {
    do.call(new_study, parts)
  }
  if (is.null(aggregates)) study else with_aggregates(study, model, parts, aggregates, control)
}

#' @export
as_voi_study.fixest_multi <- function(model, ...) {
  refuse("This object holds several fixest models.", "Pass one of them, such as {.code fits[[1]]}.")
}

fixest_parts <- function(model, control) {
  data <- finding_data(as.data.frame(fixest::fixest_data(model)))
  positions <- fixest::obs(model)
  if (nrow(data) != model$nobs_origin) {
    data_changed()
  }
  coefficients <- model$coefficients %||% fail("The model has no coefficient to be influenced.")
  covariance <- fixest_vcov(model)
  type <- attr(covariance, "type")
  clusters <- fixest_clusters(model, type, data, positions)
  is_normal <- model$method_type != "feols" && isTRUE((model$dispersion %||% 1) == 1)
  frame <- data[positions, intersect(all.vars(model$fml), names(data)), drop = FALSE]
  fit_parts(
    model,
    label = model_label(model$method, stats::formula(model)),
    frame = frame,
    origin = list(data = data, positions = positions, frame = frame, env = model$call_env),
    coefficients = coefficients,
    vcov = function() array(covariance, dim(covariance), rep(list(names(coefficients)), 2)),
    df = if (is_normal) Inf else fixest_df(model, covariance),
    errors = if (length(clusters) > 0) clustering_words(clusters) else if (type != "IID") type,
    clusters = clusters,
    standard_name = function(names) {
      ifelse(names %in% model$iv_endo_names, paste0("fit_", names), names)
    },
    run = fixest_runner(model),
    control = control
  )
}

fixest_vcov <- function(model) {
  covariance <- quietly(stats::vcov(model, attr = TRUE))
  `attr<-`(covariance, "type", attr(covariance, "vcov_type") %||% attr(covariance, "type"))
}

fixest_df <- function(model, covariance = fixest_vcov(model)) {
  attr(covariance, "df.t") %||% fixest::degrees_freedom(model, "t")
}

# fixest keeps neither its data nor their row names, so sorted data cannot be matched with the fit.
check_fixest_response <- function(model, response) {
  fitted <- model$fitted.values + (model$iv_residuals %||% model$residuals)
  scale <- abs(fitted) + mean(abs(fitted))
  if (length(response) == length(fitted) && !is_near(response, fitted, 1e-6, scale)) {
    fail(
      "The data have been sorted or changed since the model was fitted, and fixest keeps no copy.",
      "Fit the model again. With {.code data.save = TRUE} it keeps one."
    )
  }
}

# Rows are deleted by giving them no weight, which keeps lags and bases as they were. That also
# picks out one sample of a `split`, whose call is that of them all.
fixest_runner <- function(model) {
  function(rows) {
    call <- as.list(model$call)
    env <- list2env(list(.voi_data = fixest::fixest_data(model)), parent = model$call_env)
    call[[1]] <- call("::", quote(fixest), as.name(model$method))
    call[grepl("^f?split", names(call))] <- NULL
    call[c("fml", "data")] <- list(stats::formula(model), quote(.voi_data))
    kept <- without_rows(fixest::obs(model), rows)
    if (model$method_type == "feNmlm") {
      call$subset <- kept
    } else {
      weights <- without_rows(model$weights %||% rep(1, model$nobs), rows)
      call$weights <- replace(numeric(model$nobs_origin), kept, weights)
    }
    eval(as.call(with_summary_errors(call, model)), env)
  }
}

# Errors that were chosen in `summary()` are not in the call, and a second `summary()` forgets the
# request but not its result.
with_summary_errors <- function(call, model) {
  covariance <- fixest_vcov(model)
  type <- attr(covariance, "type")
  request <- model$summary_flags$vcov %||%
    if (startsWith(type, "Clustered (")) {
      stats::reformulate(cluster_names(type), "cluster", env = model$call_env)
    } else {
      switch(type, IID = "iid", "Heteroskedasticity-robust" = "hetero")
    }
  if (!isTRUE(model$summary_from_fit) && !is.null(request) && !is.matrix(request)) {
    call[c("se", "cluster")] <- NULL
    call$vcov <- request
  }
  call$ssc <- attr(covariance, "ssc") %||% model$summary_flags$ssc %||% call$ssc
  call
}

# The errors' `type` reads like "Clustered (firm & state^year)".
cluster_names <- function(type) {
  strsplit(sub("^Clustered \\((.*)\\)$", "\\1", type), " & ", fixed = TRUE)[[1]]
}

fixest_clusters <- function(model, type, data, positions) {
  if (!startsWith(type, "Clustered (")) {
    return(NULL)
  }
  names <- cluster_names(type)
  request <- model$summary_flags$vcov
  labels_of <- function(name) {
    values <- lapply(strsplit(name, "^", fixed = TRUE)[[1]], function(text) {
      data[[text]] %||% eval(str2lang(text), data, model$call_env)
    })
    combine_labels(lapply(values, `[`, positions))
  }
  given <- if (is.list(request)) request$vcov_vars
  clusters <- given %||% attempt(lapply(names, labels_of))
  align <- function(labels) if (length(labels) == nrow(data)) labels[positions] else labels
  if (length(clusters) == length(names)) {
    stats::setNames(if (is.null(given)) clusters else lapply(given, align), names)
  }
}

fixest_rows <- function(model) {
  part <- function(type, ...) stats::model.matrix(model, type = type, ...)
  x <- part("rhs")
  instruments <- NULL
  if (isTRUE(model$iv_stage == 2)) {
    is_endogenous <- paste0("fit_", colnames(x)) %in% model$iv_endo_names_fit
    colnames(x)[is_endogenous] <- paste0("fit_", colnames(x)[is_endogenous])
    instruments <- cbind(x[, !is_endogenous, drop = FALSE], part("iv.inst"))
  }
  y <- as.double(part("lhs"))
  list(
    x = x,
    y = if (model$method_type == "feols") y - (model$offset %||% 0) else y,
    response = y,
    weights = model$weights,
    factors = lapply(model$fixef_id, as.vector),
    instruments = instruments
  )
}
