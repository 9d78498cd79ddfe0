# At a maximum Newton's step is nil. Where the likelihood rises for ever like -exp(-eta), the step
# is about one in that linear predictor, however far the optimiser went.
likelihood_concerns <- function(fit, likelihood, marginal) {
  eta_scale <- likelihood$eta_scale %||% 1
  errors <- sqrt(diag(fit$model$covariance)[seq_along(fit$drift)])
  if (max(abs(fit$drift) / errors) > (likelihood$most_drift %||% 0.2)) {
    return(unconverged_concern)
  }
  reported <- replace(fit$drift, -seq_len(fit$model$reported), 0)
  steps <- linear_predictors(lapply(fit$design, `[`, "x"), reported)
  spread <- function(part) {
    places <- match(colnames(part$x), names(fit$fixed))
    if (all(places > fit$model$reported)) {
      return(0)
    }
    max(standard_errors(
      take_rows(part$x, spread_sample(nrow(part$x), 5000)),
      fit$model$covariance[places, places, drop = FALSE]
    ))
  }
  widest <- max(vapply(fit$design, spread, 0)) / eta_scale
  if (max(abs(steps)) > runaway_step * eta_scale || widest > undetermined_predictor) {
    return(infinite_concern)
  }
  # In so flat a direction, even the variances that are held can decide where a refit ends.
  if (isTRUE(marginal$most < 20) && widest > vague_predictor) {
    "A part of the model is barely identified, so a refit may move its coefficients much further
     than is shown. Confirm the leading units with method = \"refit\"."
  }
}

# A standard error on a log or logit scale at which the interval spans a factor of 2,500.
vague_predictor <- 2

# One at which the likelihood is flat, as it is only on the way to infinity.
undetermined_predictor <- 300

unconverged_concern <- "The fit is not at its likelihood's maximum, so it may not have converged."
infinite_concern <- "Some coefficients have no finite estimate, as when the data are separated or a
  part of the model is not needed. Their shifts mean little."

runaway_step <- 0.3

# Whether each fixed parameter's own step is that of one with no finite estimate.
runaway_parameters <- function(fit, eta_scale) {
  largest_x <- 0 * fit$fixed
  for (x in Filter(length, lapply(fit$design, `[[`, "x"))) {
    largest_x[colnames(x)] <- vapply(seq_len(ncol(x)), function(j) max(abs(x[, j])), 0)
  }
  abs(fit$drift) * largest_x > runaway_step * eta_scale
}
