# Flags a GLM whose estimates cannot be taken at face value.
with_health <- function(glm) {
  glm$is_separated <- is_separated(glm)
  if (glm$is_separated) {
    glm$concerns <- c(
      glm$concerns,
      "The data are separated: some coefficients have no finite estimate, so results depend
       on the prior."
    )
  } else if (!glm$has_converged) {
    glm$concerns <- c(
      glm$concerns,
      "The fit did not converge, and its estimates enter the default loss and the Laplace method."
    )
  }
  glm
}

# An extreme fitted mean is separation only if its linear predictor is also undetermined.
is_separated <- function(glm) {
  if (!is_count_family(glm$family)) {
    return(FALSE)
  }
  ends <- glm$family$functions$linkinv(c(min(glm$eta), max(glm$eta)))
  if (min(ends, if (glm$family$kind == "binomial") 1 - ends) > 1e-5) {
    return(FALSE)
  }
  data <- active_data(glm)
  weights <- working_weights(glm, take_rows(glm$eta, glm$active), data$weights)
  root <- glm$factorisation$root %||% qr.R(qr(data$x * sqrt(weights), tol = 0))
  variances <- colSums(backsolve(root, t(data$x), transpose = TRUE)^2)
  any(variances > 100 * pmax(take_rows(glm$eta, glm$active)^2, 100))
}
