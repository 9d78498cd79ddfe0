# The builder for a likelihood in several linear predictors. Beside what `fit_parts()` takes, an
# adapter gives a list of:
#   law             the response's distribution, as the core's `Law` takes it
#   design(d)       for new data, or with NULL for the fitted rows, a list with the law's linear
#                   predictors in order. Each has `x`, whose columns are named by parameter, and an
#                   `offset`; either may have a single row that all share
#   responses       one or two columns, as the core's `Observed`
#   log_likelihood  the fit's own, which all this must reproduce
#   mean(eta), link(eta)  what is predicted on each scale, from a matrix of the linear predictors
# and optionally:
#   nuisance        named parameters that move with the coefficients but are not reported
#   random          for each linear predictor, terms with `codes`, `z`, `covariance` and `effects`
#   observation     each response's row, if a row holds several
#   weights         how often each response is repeated, if not by its row's weight
#   indispensable   sets of rows without all of which the model is another one
#   eta_scale       what a large change in a linear predictor is, if not one
#   tolerance       of the log-likelihood, if the fit approximates it in another way
#   has_own_vcov    FALSE if the fit would have to work its covariance out again
#
# `likelihood` is NULL if the adapter cannot describe the fit, which is then left to refits.
likelihood_study <- function(model, likelihood, ..., weights = NULL, control = voi_control()) {
  parts <- fit_parts(model, ..., weights = weights)
  fit <- if (!is.null(likelihood)) expand_likelihood(likelihood, parts, weights, control)
  if (is.null(fit)) {
    parts$reasons <- list(changes = likelihood_not_reproduced)
    return(do.call(new_study, parts))
  }
  is_mixed <- length(fit$model$parameters) > fit$model$fixed
  eta_scale <- likelihood$eta_scale %||% 1
  rows_part <- function(part) core(rust_likelihood_rows, control, model = fit$model, part = part)
  parts$vcov <- likelihood_vcov(fit, if (!isFALSE(likelihood$has_own_vcov)) parts$vcov)
  parts$concerns <- c(parts$concerns, likelihood_concerns(fit, eta_scale, is_mixed))
  parts$changes <- likelihood_changes(fit, likelihood, is_mixed)
  parts$predictor <- function(newdata, scale) likelihood_prediction(fit, likelihood, newdata, scale)
  if (is_mixed) {
    return(do.call(new_study, parts))
  }
  parts$scores <- list(
    values = function() add_by_observation(rows_part("scores"), likelihood$observation),
    bread = function() fit$model$covariance[, seq_len(fit$model$reported), drop = FALSE]
  )
  if (likelihood$law$family != "multinomial") {
    parts$residuals <- function() likelihood_residuals(rows_part("residuals"), fit$model$law)
  }
  if (can_foresee(likelihood$law)) {
    parts$candidates <- function(newdata, weights) {
      likelihood_candidates(fit, likelihood, newdata, weights, control)
    }
  }
  do.call(new_study, parts)
}

likelihood_not_reproduced <- "The Laplace method needs a likelihood that retrovoi can reproduce,
  and an estimate at which it has a clear maximum. This fit lacks one or the other."

# The core keeps the joint covariance of all the parameters, at a cost that grows as their cube.
most_random_effects <- 5000

# The core's `model` about the fit, the named `fixed` parameters and Newton's `drift` from them.
# NULL unless it reproduces the fit's log-likelihood and has a maximum there.
expand_likelihood <- function(likelihood, parts, weights, control) {
  fixed <- c(estimated(parts), likelihood$nuisance)
  rows <- likelihood$observation %||% parts$active
  design <- likelihood$design(NULL)
  model <- core_likelihood(
    likelihood$law,
    design,
    fixed,
    take_rows(likelihood$responses, if (is.null(likelihood$observation)) rows),
    likelihood$weights %||% take_rows(weights, rows),
    rows
  )
  model <- with_random_effects(model, likelihood$random, rows)
  model$reported <- length(estimated(parts))
  if (length(model$parameters) > length(fixed) + most_random_effects) {
    return(NULL)
  }
  found <- core(rust_likelihood_summary, control, model = model)
  tolerance <- likelihood$tolerance %||% (1e-3 + 1e-7 * abs(likelihood$log_likelihood))
  if (!isTRUE(abs(found$log_likelihood - likelihood$log_likelihood) <= tolerance)) {
    return(NULL)
  }
  kept <- c("parameters", "covariance", "corrections")
  model[kept] <- found[kept]
  drift <- stats::setNames(found$drift[seq_along(fixed)], names(fixed))
  list(model = model, design = design, rows = rows, fixed = fixed, drift = drift)
}

core_likelihood <- function(law, design, fixed, responses, weights, rows = NULL) {
  pick <- function(values) as_doubles(if (NROW(values) > 1) take_rows(values, rows) else values)
  predictor <- function(part) {
    x <- as_double_matrix(if (NROW(part$x) > 1) take_rows(part$x, rows) else part$x %||% diag(0))
    block <- list(x = x, parameters = match_names(colnames(x), names(fixed), "parameter"))
    list(blocks = list(block)[ncol(x) > 0], offset = pick(part$offset %||% 0))
  }
  size <- NROW(responses)
  list(
    law = law,
    predictors = unname(lapply(design, predictor)),
    responses = matrix(as.double(responses), size, 2),
    weights = rep_len(as.double(weights %||% 1), size),
    parameters = as.double(fixed),
    fixed = length(fixed)
  )
}

# Each term's effects are written as a root of their covariance times standard normal variates.
with_random_effects <- function(model, random, rows) {
  for (index in seq_along(random)) {
    for (term in random[[index]]) {
      axes <- eigen(term$covariance, symmetric = TRUE)
      kept <- axes$values > max(1e-12 * axes$values[1], 1e-100)
      vectors <- axes$vectors[, kept, drop = FALSE]
      scales <- sqrt(axes$values[kept])
      block <- list(
        x = take_rows(term$z, rows) %*% t(t(vectors) * scales),
        parameters = length(model$parameters) + seq_along(scales),
        levels = as.integer(take_rows(term$codes, rows))
      )
      blocks <- c(model$predictors[[index]]$blocks, list(block)[any(kept)])
      model$predictors[[index]]$blocks <- blocks
      model$parameters <- c(model$parameters, t(term$effects %*% vectors) / scales)
    }
  }
  model
}

# The fit's own covariance if it has one to hand, and otherwise the inverse observed information.
likelihood_vcov <- function(fit, own) {
  force(own)
  once(function() {
    covariance <- if (!is.null(own)) attempt(suppressWarnings(own()))
    if (!is.null(covariance) && all(is.finite(covariance)) && all(diag(covariance) > 0)) {
      return(covariance)
    }
    kept <- seq_len(fit$model$reported)
    labels <- rep(list(names(fit$fixed)[kept]), 2)
    array(fit$model$covariance[kept, kept], lengths(labels), labels)
  })
}

add_by_observation <- function(values, observation) {
  if (is.null(observation)) values else unname(rowsum(values, observation))
}

likelihood_residuals <- function(columns, law) {
  continuous <- c("censored", "gaussian", "gamma", "beta", "tweedie")
  list(
    fitted = columns[, 1],
    standardised = columns[, 2],
    is_discrete = !law$family %in% continuous,
    has_dispersion = !law$family %in% c("poisson", "binomial")
  )
}
