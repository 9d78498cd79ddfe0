#' @export
as_voi_study.glm <- function(model, ..., control = voi_control()) {
  # Another fitting method, such as a bias reduction, is another estimator.
  is_stock <- is.null(model$method) ||
    identical(model$method, "glm.fit") ||
    identical(model$method, stats::glm.fit)
  if (!is_stock) {
    return(fit_study(model, control = control))
  }
  glm_study(describe_glm(model, control), model, control)
}

#' @export
as_voi_study.negbin <- as_voi_study.glm

describe_glm <- function(model, control) {
  family <- family_of(model$family, model$linear.predictors)
  weights <- model$prior.weights
  name <- paste0(class(model)[1], " (", family$name, ", ", family$link, ")")
  known <- known_dispersion(model$family)
  if (is_count_family(family) && !is.null(known) && known != 1) {
    family$has_likelihood <- FALSE
  }
  if (family$kind == "gaussian" && family$link == "identity" && is.null(known)) {
    glm <- linear_glm(model, name, weights, is_from_glm = TRUE)
  } else {
    glm <- frame_glm(
      model,
      name,
      family,
      weights,
      eta = model$linear.predictors,
      working_weights = model$weights,
      prior_weights = weights,
      has_converged = model$converged && !model$boundary
    )
    glm <- c(glm, glm_scale(model, family, known))
  }
  if (is.null(model$model)) {
    glm$origin$agrees <- reproduces_fit(model, model$linear.predictors)
  }
  glm$origin$kept_data <- if (is.data.frame(model$data)) model$data
  glm$y <- model$y %||%
    (model$fitted.values + model$residuals * model$family$mu.eta(model$linear.predictors))
  y <- glm$y
  glm <- with_frame_data(glm, model, function(frame) as.double(y), weights)
  check_frame_fit(glm, model, y, function(rows) {
    mean <- model$fitted.values[rows]
    log_lik <- if (!glm$is_linear && family$kind != "other") {
      -model$family$dev.resids(y[rows], mean, weights[rows]) / 2
    }
    list(eta = model$linear.predictors[rows], mean = mean, log_lik = log_lik)
  })
  with_factorisation(glm, model, model$weights, control)
}

# As `summary.glm()` decides it. A negative binomial's variance is taken to be all there is.
known_dispersion <- function(family) {
  if (is.numeric(family[["dispersion"]]) && !is.na(family[["dispersion"]])) {
    family[["dispersion"]]
  } else if (plain_family_name(family$family) %in% c("binomial", "poisson", "negative binomial")) {
    1
  }
}

glm_scale <- function(model, family, known) {
  is_used <- model$weights > 0
  dispersion <- check_dispersion(
    known %||% (sum((model$weights * model$residuals^2)[is_used]) / model$df.residual)
  )
  if (family$kind == "negative_binomial") {
    size <- model$theta %||% (1 / (model$family$variance(1) - 1))
    list(dispersion = dispersion, auxiliary = size, is_auxiliary_fixed = is.null(model$theta))
  } else {
    list(
      dispersion = dispersion,
      auxiliary = auxiliary_from_dispersion(family, dispersion),
      is_auxiliary_fixed = !is.null(known)
    )
  }
}
