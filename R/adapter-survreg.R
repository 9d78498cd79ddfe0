#' @export
as_voi_study.survreg <- function(model, ..., control = voi_control()) {
  check_installed("survival")
  # The package's own frame would keep a row whose cluster is missing.
  frame <- model[["model"]] %||% call_frame(model, model$terms, drop = FALSE)
  weights <- stats::model.weights(frame)
  covariance <- stats::vcov(model)
  coefficients <- c(model$coefficients, log(model$scale))[seq_len(nrow(covariance))]
  names(coefficients) <- rownames(covariance)
  grouping <- survival_grouping(model, frame, weights)
  likelihood_study(
    model,
    survreg_likelihood(model, frame, coefficients, weights),
    coefficients = coefficients,
    frame = frame,
    weights = weights,
    by = grouping$by,
    errors = grouping$errors,
    clusters = grouping$clusters,
    adjust = keeping_frame,
    control = control
  )
}

#' @export
as_voi_study.tobit <- as_voi_study.survreg

# NULL for a distribution of the user's own.
survreg_likelihood <- function(model, frame, coefficients, weights) {
  distribution <- if (is.character(model$dist)) survival::survreg.distributions[[model$dist]]
  links <- c(extreme = "cloglog", logistic = "logit", gaussian = "probit", t = "t")
  base <- distribution[["dist"]] %||% model$dist
  if (is.null(distribution) || !isTRUE(base %in% names(links))) {
    return(NULL)
  }
  times <- interval_ends(stats::model.response(frame))
  ends <- times
  ends[is.finite(times)] <- (distribution$trans %||% identity)(times[is.finite(times)])
  weights <- weights %||% rep(1, nrow(frame))
  is_exact <- ends[, 1] == ends[, 2]
  # The fit's density is of the time, and the core's is of its transform.
  stretch <- if (!is.null(distribution$dtrans)) log(distribution$dtrans(times[is_exact, 1]))
  law <- list(family = "censored", link = links[[base]], df = if (base == "t") model$parms[[1]])
  list(
    law = c(law, censoring_law(ends, weights)),
    design = survreg_design(model, frame, coefficients),
    responses = ends,
    log_likelihood = model$loglik[[2]] - sum(weights[is_exact] * stretch),
    eta_scale = max(model$scale, 1),
    mean = function(eta) (distribution$itrans %||% identity)(eta[, "location"]),
    range = if (!is.null(distribution$itrans)) "log",
    fitted = (distribution$itrans %||% identity)(model$linear.predictors),
    link = function(eta) eta[, "location"]
  )
}

# The ends of the interval in which each time lies.
interval_ends <- function(y) {
  status <- y[, ncol(y)]
  status <- switch(attr(y, "type"), left = 2 - status, status)
  lower <- ifelse(status == 2, -Inf, y[, 1])
  unname(cbind(lower, ifelse(status == 0, Inf, ifelse(status == 3, y[, 2], y[, 1]))))
}

survreg_design <- function(model, frame, coefficients) {
  fitted <- stats::model.matrix(model, data = frame)
  scales <- names(coefficients)[-seq_along(model$coefficients)]
  scale <- function(frame) {
    if (length(scales) == 0) {
      return(list(offset = log(model$scale)))
    }
    if (length(scales) == 1) {
      return(constant_predictor(scales))
    }
    columns <- strata_columns(model$terms, frame)
    labels <- if (ncol(columns) == 1) columns[[1]] else survival::strata(columns, shortlabel = TRUE)
    strata <- match_names(trimws(labels), trimws(names(model$scale)), "stratum")
    list(x = `colnames<-`(diag(length(scales))[strata, , drop = FALSE], scales))
  }
  function(newdata) {
    rows <- list(x = fitted, offset = stats::model.offset(frame), frame = frame)
    if (is.null(newdata)) {
      rows$x <- fitted[, !is.na(model$coefficients), drop = FALSE]
    } else {
      rows <- survival_rows(model, newdata, nrow(frame))
      rows$x <- estimated_columns(rows$x, fitted, model$coefficients)
    }
    list(location = rows[c("x", "offset")], scale = scale(rows$frame))
  }
}
