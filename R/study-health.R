# Flags a GLM whose estimates cannot be taken at face value.
with_health <- function(study) {
  if (study$type != "glm") {
    return(study)
  }
  study$is_separated <- is_separated(study)
  if (study$is_separated) {
    study$concerns <- c(
      study$concerns,
      "The data are separated: some coefficients have no finite estimate, so results depend
       on the prior."
    )
  } else if (!study$has_converged) {
    study$concerns <- c(
      study$concerns,
      "The fit did not converge, and its estimates enter the default loss and the Laplace method."
    )
  }
  study
}

# An extreme fitted mean is separation only if its linear predictor is also undetermined.
is_separated <- function(study) {
  if (!is_count_family(study$family)) {
    return(FALSE)
  }
  ends <- stats::make.link(study$family$link)$linkinv(c(min(study$eta), max(study$eta)))
  if (min(ends, if (study$family$kind == "binomial") 1 - ends) > 1e-5) {
    return(FALSE)
  }
  data <- active_data(study)
  weights <- working_weights(study, take_rows(study$eta, study$active), data$weights)
  root <- study$factorisation$root %||% qr.R(qr(data$x * sqrt(weights), tol = 0))
  variances <- colSums(backsolve(root, t(data$x), transpose = TRUE)^2)
  any(variances > 100 * pmax(take_rows(study$eta, study$active)^2, 100))
}
