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
#   random          for each linear predictor, terms as in glm-random.R, with the `slopes` of a
#                   covariance that is not free: see likelihood-mixed.R
#   observation     each response's row, if a row holds several
#   fitted          the fit's own `mean()`, which shows that the rows are still in its order
#   weights         how often each response is repeated, if not by its row's weight
#   indispensable   sets of rows without all of which the model is another one
#   penalty         S, if half of b'Sb in the coefficients is taken from the log-likelihood
#   remark          a sentence on what else is held
#   eta_scale       what a large change in a linear predictor is, if not one
#   tolerance       of the log-likelihood, if the fit approximates it in another way
#   most_drift      how many standard errors from the maximum its estimator may then be
#   range           a link for intervals of the `mean`, if the law does not imply one
#   has_curved_link TRUE if `link()` is not linear
#   has_own_vcov    FALSE if the fit would have to work its covariance out again
#
# `likelihood` is NULL if the adapter cannot describe the fit, which is then left to refits.
likelihood_study <- function(model, likelihood, ..., weights = NULL, control = voi_control()) {
  parts <- fit_parts(model, ..., weights = weights, control = control)
  fit <- if (!is.null(likelihood)) expand_likelihood(likelihood, parts, weights, control)
  if (is.null(fit)) {
    parts$reasons <- list(changes = likelihood_not_reproduced)
    return(do.call(new_study, parts))
  }
  fit$is_infinite <- once(function() runaway_parameters(fit, likelihood$eta_scale %||% 1))
  marginal <- if (has_random_effects(fit)) marginal_likelihood(fit, control)
  rows_part <- function(part) core(rust_likelihood_rows, control, model = fit$model, part = part)
  parts$vcov <- likelihood_vcov(fit, if (!isFALSE(likelihood$has_own_vcov)) parts$vcov)
  parts$concerns <- c(parts$concerns, likelihood_concerns(fit, likelihood, marginal))
  parts$is_separated <- infinite_concern %in% parts$concerns
  parts$has_converged <- !unconverged_concern %in% parts$concerns
  parts$changes <- likelihood_changes(fit, likelihood, marginal)
  parts$predictor <- function(newdata, scale) likelihood_prediction(fit, likelihood, newdata, scale)
  if (is.null(marginal)) {
    parts$scores <- list(
      values = function() add_by_observation(rows_part("scores"), likelihood$observation),
      bread = function() fit$model$covariance[, seq_len(fit$model$reported), drop = FALSE]
    )
  } else {
    parts$scores <- marginal_scores(fit, marginal, likelihood$random, control)
    parts$reasons$scores <- crossed_scores
  }
  if (likelihood$law$family != "multinomial") {
    parts$residuals <- function() likelihood_residuals(rows_part("residuals"), fit$model)
  }
  if (can_foresee(likelihood$law)) {
    parts$candidates <- function(newdata, weights) {
      likelihood_candidates(fit, likelihood, newdata, weights, control)
    }
  }
  do.call(new_study, parts)
}

likelihood_not_reproduced <- "The Laplace method needs a likelihood that retrovoi can reproduce,
  a clear maximum at the estimate, and at most 5,000 random effects crossed with one another. This
  fit lacks one of those."

# The core's `model` about the fit, the named `fixed` parameters, Newton's `drift` from them, and
# the `sizes` of the independent clusters of random effects. NULL unless it reproduces the fit's
# log-likelihood and has a maximum there.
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
  model$penalty <- likelihood$penalty
  found <- core(rust_likelihood_summary, control, model = model)
  tolerance <- likelihood$tolerance %||% (1e-3 + 1e-7 * abs(likelihood$log_likelihood))
  if (!isTRUE(abs(found$log_likelihood - likelihood$log_likelihood) <= tolerance)) {
    return(NULL)
  }
  if (!is.null(likelihood$fitted)) {
    ours <- likelihood$mean(linear_predictors(design, fixed, length(parts$rows)))
    check_row_order(ours, likelihood$fitted)
  }
  kept <- c("parameters", "covariance", "slopes", "blocks_given_fixed", "corrections")
  model[kept] <- found[kept]
  drift <- stats::setNames(found$drift, names(fixed))
  list(
    model = model,
    design = design,
    rows = rows,
    fixed = fixed,
    drift = drift,
    sizes = found$sizes
  )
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

likelihood_residuals <- function(columns, model) {
  law <- model$law
  is_continuous <- switch(
    law$family,
    censored = all(model$responses[, 1] == model$responses[, 2]),
    law$family %in% c("gaussian", "gamma", "beta", "tweedie") && all(model$responses[, 1] != 0)
  )
  list(
    fitted = columns[, 1],
    standardised = columns[, 2],
    is_discrete = !is_continuous,
    has_dispersion = !law$family %in% c("poisson", "binomial")
  )
}
