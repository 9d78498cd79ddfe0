#' @export
as_voi_study.coxph <- function(model, ..., control = voi_control()) {
  check_installed("survival")
  is_time_varying <- length(attr(model$terms, "specials")$tt) > 0
  frame <- if (is_time_varying) untransformed_frame(model) else fitted_frame(model)
  weights <- stats::model.weights(frame)
  grouping <- survival_grouping(model, frame, weights)
  adjust <- if (is_time_varying) identity else keeping_frame
  parts <- fit_parts(model, frame = frame, weights = weights, adjust = adjust, control = control)
  parts <- c(parts, grouping)
  cox <- NULL
  if (!is_time_varying) {
    x <- stats::model.matrix(model, data = frame)
    cox <- describe_cox(model, frame, x, control)
  }
  if (is.null(cox)) {
    parts$reasons <- list(changes = cox_not_reproduced)
    return(do.call(new_study, parts))
  }
  subjects <- frame[["(id)"]] %||% grouping$clusters[[1]]
  parts$changes <- cox_changes(cox, estimated(parts), subjects)
  parts$concerns <- cox$concerns
  parts$is_separated <- infinite_concern %in% cox$concerns
  parts$has_converged <- !unconverged_concern %in% cox$concerns
  parts$scores <- list(
    values = function() core(rust_cox_scores, control, cox = cox$data) %*% solve(cox$data$root),
    bread = function() tcrossprod(cox$data$root),
    dependence = if (!is.null(frame[["(id)"]])) {
      stats::setNames(list(subjects), deparse1(model$call$id))
    }
  )
  parts$predictor <- function(newdata, scale) cox_prediction(model, frame, x, newdata, scale)
  if (is.null(cox$spells$start) && !inherits(model, "clogit")) {
    parts$candidates <- function(newdata, weights) {
      cox_candidates(model, cox, frame, x, newdata, weights, control)
    }
  } else {
    parts$reasons$candidates <- "{.fn voi_plan} cannot foresee a new matched set, or when a new
      subject of start-stop data would enter."
  }
  do.call(new_study, parts)
}

#' @export
as_voi_study.clogit <- as_voi_study.coxph

cox_not_reproduced <- "The Laplace method needs a partial likelihood that retrovoi can reproduce:
  one without tt() terms, and with Efron's or Breslow's rule if any events are tied."

# With tt(), the fit's own frame has a row for each subject at each event.
untransformed_frame <- function(model) {
  formula <- stats::formula(model$terms)
  environment(formula) <- list2env(list(tt = identity), parent = environment(formula))
  call_frame(model, formula, drop = FALSE)
}

# NULL unless it reproduces the fit.
describe_cox <- function(model, frame, x, control) {
  is_estimated <- !is.na(model$coefficients)
  covariance <- (model$naive.var %||% model$var)[is_estimated, is_estimated, drop = FALSE]
  root <- attempt(t(chol(covariance)))
  # The fit's own response has had near ties made exact.
  y <- unclass(model[["y"]] %||% survival::aeqSurv(stats::model.response(frame)))
  if (is.null(root) || ncol(x) != length(is_estimated) || nrow(x) != nrow(y)) {
    return(NULL)
  }
  x <- x[, is_estimated, drop = FALSE]
  eta <- c(x %*% model$coefficients[is_estimated]) + (stats::model.offset(frame) %||% 0)
  check_row_order(eta - mean(eta), model$linear.predictors - mean(model$linear.predictors))
  columns <- strata_columns(model$terms, frame)
  new_cox(
    start = if (ncol(y) == 3) y[, 1],
    stop = y[, ncol(y) - 1],
    has_event = y[, ncol(y)] == 1,
    strata = if (ncol(columns) > 0) group_rows(columns, rownames(frame))$codes,
    x = x,
    eta = eta,
    weights = stats::model.weights(frame),
    root = root,
    is_efron = model$method == "efron",
    log_likelihood = model$loglik[[length(model$loglik)]],
    control = control
  )
}

# The log hazard ratio, or the ratio itself, against the fit's own reference subject.
cox_prediction <- function(model, frame, fitted, newdata, scale) {
  is_estimated <- !is.na(model$coefficients)
  rows <- list(x = fitted[, is_estimated, drop = FALSE], offset = stats::model.offset(frame) %||% 0)
  reference <- mean(rows$offset)
  if (!is.null(newdata)) {
    rows <- survival_rows(model, newdata, nrow(frame))
    rows$x <- estimated_columns(rows$x, fitted, model$coefficients)
  }
  x <- sweep(rows$x, 2, model$means[is_estimated])
  offset <- rep_len(rows$offset - reference, nrow(x))
  eta <- drop(x %*% model$coefficients[is_estimated]) + offset
  if (scale == "link") {
    return(list(value = eta, jacobian = x))
  }
  list(value = exp(eta), jacobian = exp(eta) * x, link = "log", x = x, offset = offset)
}

cox_candidates <- function(model, cox, frame, fitted, newdata, weights, control) {
  new <- survival_rows(model, newdata, nrow(frame))
  x <- estimated_columns(new$x, fitted, model$coefficients)
  label <- function(frame) {
    labels <- lapply(strata_columns(model$terms, frame), trimws)
    if (length(labels) > 0) do.call(paste, c(unname(labels), sep = ", ")) else rep("", nrow(frame))
  }
  strata <- label(frame)
  peers <- which(!duplicated(strata))
  cox_candidate_roots(
    cox,
    x,
    eta = drop(x %*% stats::na.omit(model$coefficients)) + new$offset,
    peers = peers[match_names(label(new$frame), strata[peers], "stratum")],
    weights = positive_values(weights %||% 1, "weights", newdata, c(nrow(newdata), 1)),
    control = control
  )
}
