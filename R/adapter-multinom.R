#' @export
as_voi_study.multinom <- function(model, ..., control = voi_control()) {
  check_installed("nnet")
  frame <- fitted_frame(model)
  categories <- as.character(model$lab %||% model$lev)
  estimates <- stats::coef(model)
  prefixes <- if (is.matrix(estimates)) paste0(categories[-1], ":") else ""
  coefficients <- stats::setNames(c(t(estimates)), t(outer(prefixes, model$vcoefnames, paste0)))
  # The options `summ`, `decay` and `censored` change the rows or the objective.
  is_plain <- length(model$weights) == nrow(frame) && all(model$decay == 0) && !model$censored
  weights <- if (is_plain) c(model$weights)
  likelihood_study(
    model,
    if (is_plain) multinomial_likelihood(model, frame, coefficients, categories, prefixes),
    coefficients = coefficients,
    frame = frame,
    weights = weights,
    has_converged = model$convergence == 0,
    control = control
  )
}

multinomial_likelihood <- function(model, frame, coefficients, categories, prefixes) {
  first <- formula_design(
    model$terms,
    frame,
    coefficients,
    model$contrasts,
    prefixed(prefixes[1]),
    offset = stats::model.offset(frame)
  )
  design <- function(newdata) {
    rows <- first(newdata)
    offset <- rows$offset
    # An offset with a column for each category is counted from the first.
    if (length(offset) == nrow(rows$x) * length(categories)) {
      offset <- matrix(offset, nrow(rows$x))
      offset <- offset[, -1] - offset[, 1]
    }
    offset <- matrix(offset %||% 0, nrow(rows$x), length(prefixes))
    lapply(seq_along(prefixes), function(index) {
      colnames(rows$x) <- paste0(prefixes[index], model$vcoefnames)
      list(x = rows$x, offset = offset[, index])
    })
  }
  chances <- function(eta) {
    odds <- exp(cbind(0, eta) - pmax(eta[cbind(seq_len(nrow(eta)), max.col(eta, "first"))], 0))
    `colnames<-`(odds / rowSums(odds), categories)
  }
  fitted <- model$fitted.values
  c(
    multinomial_responses(stats::model.response(frame), categories, c(model$weights)),
    list(
      law = list(family = "multinomial"),
      design = design,
      log_likelihood = -model$value,
      mean = chances,
      link = function(eta) `colnames<-`(eta, categories[-1]),
      fitted = if (ncol(fitted) == 1) cbind(1 - fitted, fitted) else fitted,
      has_own_vcov = FALSE
    )
  )
}

# A row of counts is a response for each category that it has seen. The fit's `weights` are the
# rows' totals.
multinomial_responses <- function(y, categories, weights) {
  if (!is.matrix(y)) {
    return(list(responses = match(as.character(y), categories) - 1))
  }
  counts <- t(y / rowSums(y) * weights)
  seen <- which(counts > 0)
  list(responses = row(counts)[seen] - 1, observation = col(counts)[seen], weights = counts[seen])
}
