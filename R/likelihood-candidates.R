# What rows that have not been observed would tell a likelihood. Nuisance parameters and the
# covariance of any random effects are taken as known.

# Whether a new row's information follows from its predictors alone.
can_foresee <- function(law) {
  !isTRUE(law$is_current_status)
}

has_trials <- function(law) {
  law$family %in% c("binomial", "betabinomial")
}

# `weights` count people, or binomial trials. With random effects, the new rows may share clusters
# with the `fitted` ones, so those are given too.
likelihood_candidates <- function(fit, likelihood, newdata, weights, control) {
  law <- likelihood$law
  size <- nrow(newdata)
  trials <- if (has_trials(law)) fit$model$responses[, 2]
  assumed <- if (is.null(weights) && any(trials != 1)) round(stats::median(trials))
  weights <- positive_values(weights %||% assumed %||% 1, "weights", newdata, c(size, 1))
  if (has_trials(law) && !all(is_whole_number(weights))) {
    fail("{.arg weights} are binomial trials, so they must be whole numbers.")
  }
  random <- lapply(likelihood$random, append_term_rows, newdata)
  new <- working_rows_of(
    fit,
    likelihood$design(newdata),
    lapply(random, function(terms) lapply(terms, last_term_rows, size)),
    responses = cbind(numeric(size), if (has_trials(law)) weights else 0),
    weights = if (has_trials(law)) 1 else weights,
    control = control
  )
  if (!all(is.finite(new$x))) {
    fail("The fit predicts a response outside the family's range for some rows of {.arg newdata}.")
  }
  list(
    working_x = new$x,
    observation = rep(seq_len(size), each = length(fit$design)),
    random = new$random,
    assumed = assumed,
    remark = if (length(new$random) > 0) "The random effects' covariance is held at its estimate.",
    fitted = if (length(new$random) > 0) fitted_working_rows(fit, likelihood, control)
  )
}

last_term_rows <- function(term, size) {
  take_term_rows(list(term), length(term$codes) - size + seq_len(size))[[1]]
}

fitted_working_rows <- function(fit, likelihood, control) {
  pick <- function(values) if (NROW(values) > 1) take_rows(values, fit$rows) else values
  design <- lapply(fit$design, lapply, pick)
  random <- lapply(likelihood$random, take_term_rows, fit$rows)
  working_rows_of(fit, design, random, fit$model$responses, fit$model$weights, control)
}

# A working row for each linear predictor of each row: its `x`, and its `random` terms.
working_rows_of <- function(fit, design, random, responses, weights, control) {
  size <- nrow(responses)
  eta <- linear_predictors(design, fit$fixed, size)
  for (index in which(lengths(random) > 0)) {
    eta[, index] <- eta[, index] + random_predictor(random[[index]])
  }
  if (fit$model$law$family == "censored") {
    responses <- eta[, c(1, 1), drop = FALSE]
  }
  # With a parameter for each linear predictor, the core's working rows are in those.
  names <- paste0("eta", seq_along(design))
  predictor <- function(k) c(constant_predictor(names[k]), list(offset = eta[, k]))
  own <- lapply(seq_along(names), predictor)
  zeros <- stats::setNames(numeric(length(names)), names)
  model <- core_likelihood(fit$model$law, own, zeros, responses, weights)
  roots <- core(rust_likelihood_rows, control, model = model, part = "working")
  rows <- rep(seq_len(size), each = length(design))
  x <- matrix(0, length(rows), length(fit$fixed), dimnames = list(NULL, names(fit$fixed)))
  for (index in which(lengths(lapply(design, `[[`, "x")) > 0)) {
    part <- design[[index]]$x
    part <- roots[, index] * part[pmin(rows, nrow(part)), , drop = FALSE]
    x[, colnames(part)] <- x[, colnames(part)] + part
  }
  weighted <- function(terms, index) {
    lapply(take_term_rows(terms, rows), function(term) `$<-`(term, "z", roots[, index] * term$z))
  }
  list(
    x = x[, seq_len(fit$model$reported), drop = FALSE],
    random = unlist(Map(weighted, random, seq_along(random)), recursive = FALSE)
  )
}
