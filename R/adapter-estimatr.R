#' @export
as_voi_study.lm_robust <- function(model, ..., control = voi_control()) {
  check_installed("estimatr")
  frame <- call_frame(model, model$terms, extras = function(data, env) {
    estimatr_effects(model$call$fixed_effects, data, env)
  })
  weights <- stats::model.weights(frame)
  parts <- fit_parts(model, frame = frame, weights = weights, control = control)
  errors <- estimatr_errors(model, take_rows(frame[["(clusters)"]], parts$active))
  parts[names(errors)] <- errors
  terms <- model$terms_regressors %||% model$terms
  x <- stats::model.matrix(terms, frame, model$contrasts)
  data <- list(
    x = x,
    y = stats::model.response(frame, "numeric"),
    weights = weights,
    instruments = if (inherits(model, "iv_robust")) estimatr_instruments(model, frame)
  )
  data <- lapply(data, take_rows, parts$active)
  data$factors <- lapply(frame[startsWith(names(frame), "(absorbed")], take_rows, parts$active)
  if (length(data$factors) == 0) {
    parts$predictor <- design_predictor(parts, terms, x)
  }
  adapted_panel_study(data, parts, control)
}

#' @export
as_voi_study.iv_robust <- as_voi_study.lm_robust

# estimatr absorbs each variable of the formula, even where it is written as an interaction.
estimatr_effects <- function(written, data, env) {
  if (is.null(written)) {
    return(list())
  }
  effects <- stats::model.frame(eval(written, env), data, na.action = stats::na.pass)
  stats::setNames(as.list(effects), paste0("absorbed", seq_along(effects)))
}

estimatr_instruments <- function(model, frame) {
  side <- stats::as.formula(call("~", model$formula[[3]][[3]]))
  attempt(stats::model.matrix(side, frame)) %||% matrix(0, nrow(frame), 0)
}

estimatr_errors <- function(model, labels) {
  if (model$se_type == "none") {
    return(list(vcov = NULL))
  }
  # CR2 gives each coefficient its own degrees of freedom.
  each <- model$df[!is.na(model$coefficients)]
  df <- structure(stats::median(each), each = if (model$se_type == "CR2") each)
  if (model$se_type == "classical") {
    return(list(df = df))
  }
  clusters <- if (!is.null(labels)) {
    stats::setNames(list(labels), rlang::as_label(model$call$clusters))
  }
  words <- c(model$se_type, if (!is.null(clusters)) clustering_words(clusters))
  list(df = df, errors = toString(words), clusters = clusters)
}
