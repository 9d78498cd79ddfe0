#' @export
as_voi_study.fixest <- function(model, ..., control = voi_control()) {
  check_installed("fixest")
  if (isTRUE(model$lean)) {
    refuse("A fit with {.code lean = TRUE} drops what is needed.", "Fit it again without that.")
  }
  parts <- fixest_parts(model, control)
  data <- if (!any(model$slope_flag != 0)) attempt(fixest_rows(model))
  if (model$method_type == "feols") {
    return(adapted_panel_study(data, parts, control))
  }
  if (model$method_type != "feglm" || is.null(data)) {
    return(do.call(new_study, parts))
  }
  absorbed_glm_study(data, model$family, model$linear.predictors, model$dispersion, parts, control)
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
  covariance <- suppressMessages(suppressWarnings(stats::vcov(model, attr = TRUE)))
  type <- attr(covariance, "vcov_type") %||% attr(covariance, "type")
  clusters <- fixest_clusters(model, type, data, positions)
  is_normal <- model$method_type != "feols" && isTRUE((model$dispersion %||% 1) == 1)
  frame <- data[positions, intersect(all.vars(model$fml), names(data)), drop = FALSE]
  fit_parts(
    model,
    label = model_label(model$method, stats::formula(model)),
    rows = rownames(frame),
    origin = list(data = data, positions = positions, frame = frame, env = model$call_env),
    coefficients = coefficients,
    vcov = function() array(covariance, dim(covariance), rep(list(names(coefficients)), 2)),
    df = if (is_normal) Inf else attr(covariance, "df.t") %||% fixest::degrees_freedom(model, "t"),
    errors = if (length(clusters) > 0) clustering_words(clusters) else if (type != "IID") type,
    clusters = clusters,
    omitted = NULL,
    adjust = function(call) with_summary_errors(call, model),
    control = control,
    standard_name = function(names) {
      ifelse(names %in% model$iv_endo_names, paste0("fit_", names), names)
    }
  )
}

# Errors that were chosen in `summary()` are not in the call.
with_summary_errors <- function(call, model) {
  flags <- model$summary_flags
  if (!isTRUE(model$summary_from_fit) && !is.null(flags$vcov)) {
    call <- rlang::call_modify(call, se = rlang::zap(), cluster = rlang::zap(), vcov = flags$vcov)
  }
  call$ssc <- flags$ssc %||% call$ssc
  call
}

# The errors' `type` reads like "Clustered (firm & state^year)".
fixest_clusters <- function(model, type, data, positions) {
  if (!startsWith(type, "Clustered (")) {
    return(NULL)
  }
  names <- strsplit(sub("^Clustered \\((.*)\\)$", "\\1", type), " & ", fixed = TRUE)[[1]]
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
    weights = model$weights,
    factors = lapply(model$fixef_id, as.vector),
    instruments = instruments
  )
}
