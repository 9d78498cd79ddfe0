# Generalised least squares at the estimated variance components.
plm_random_fields <- function(panel, x, control) {
  effects <- plm_effects(panel)
  variances <- panel$model$ercomp$sigma2
  names <- list(individual = "id", time = "time", twoways = c("id", "time"), nested = c("id", "gp"))
  ratios <- variances[names[[panel$settings$effect]]] / variances[["idios"]]
  at <- function(dispersion) {
    term <- function(labels, ratio) {
      list(codes = as.integer(factor(labels)), z = rep(1, nrow(x)), covariance = ratio * dispersion)
    }
    marginal_linearisation(panel$coefficients, x, panel$y, Map(term, effects, ratios), dispersion)
  }
  root <- attempt(kernel_metric(at(1)$kernel(NULL, control), control))
  scaled <- if (!is.null(root)) root %*% tcrossprod(panel$covariance, root)
  dispersion <- mean(diag(scaled))
  if (!isTRUE(max(abs(scaled / dispersion - diag(ncol(x)))) < 1e-5)) {
    return(NULL)
  }
  if (panel$settings$effect == "twoways") {
    # For an unbalanced panel, plm's covariance leaves out the residual variance.
    is_unscaled <- abs(dispersion - 1) < 1e-6
    return(list(linearised = at(if (is_unscaled) variances[["idios"]] else dispersion)))
  }
  model <- panel$model
  transformed <- function() unclass(stats::model.matrix(model))[, names(model$coefficients)]
  scores <- list(
    values = function() matrix(transformed() * as.vector(model$residuals), nrow(x)),
    bread = function() chol2inv(root),
    dependence = as.list(effects),
    is_linear = TRUE
  )
  standardised <- as.vector(model$residuals) / sqrt(dispersion)
  residuals <- function() continuous_residuals(x %*% panel$coefficients, standardised)
  list(linearised = at(dispersion), scores = scores, residuals = residuals)
}

# The kernel solves for the random effects itself, so it needs only the response.
marginal_linearisation <- function(coefficients, x, y, random, dispersion) {
  linearised <- linearisation(
    coefficients,
    x,
    numeric(nrow(x)),
    random = unname(random),
    dispersion = dispersion,
    remark = "The variance components are held at their estimates."
  )
  with_kernel_fields(linearised, list(y = y))
}
