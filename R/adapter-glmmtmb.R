#' @export
as_voi_study.glmmTMB <- function(model, ..., control = voi_control()) {
  check_installed("glmmTMB")
  study <- if (is_constrained(model)) {
    glmmtmb_refit_study(model, control)
  } else if (is_plain_glmmtmb(model)) {
    glm_study(describe_glmmtmb(model, control), model, control)
  } else {
    glmmtmb_likelihood_study(model, control)
  }
  is_doubtful <- model$fit$convergence != 0 || isFALSE(model$sdr$pdHess)
  if (is_doubtful && identical(open_methods(study), "refit")) {
    study$concerns <- c(study$concerns, "glmmTMB reports that the fit did not converge.")
    study$has_converged <- FALSE
  }
  study$refit_cost <- 20
  study
}

# Fixed coefficients and priors make another estimator than the likelihood's.
is_constrained <- function(model) {
  "beta" %in% names(model$modelInfo$map) || NROW(model$modelInfo$priors) > 0
}

is_plain_glmmtmb <- function(model) {
  info <- model$modelInfo
  parts <- glmmTMB::fixef(model)
  is_native_family(info$family$family, info$family$link) &&
    length(parts$zi) + length(info$reTrms$zi$cnms) + length(info$reTrms$disp$cnms) == 0 &&
    deparse1(info$allForm$dispformula) == "~1" &&
    length(info$map) == 0
}

glmmtmb_refit_study <- function(model, control) {
  coefficients <- glmmTMB::fixef(model)$cond
  vcov <- function() {
    covariance <- stats::vcov(model)$cond
    kept <- names(coefficients)[!is.na(coefficients)]
    replace(covariance, is.na(covariance), 0)[kept, kept, drop = FALSE]
  }
  fit_study(model, coefficients = coefficients, vcov = vcov, control = control)
}

describe_glmmtmb <- function(model, control) {
  info <- model$modelInfo
  family <- describe_family(info$family$family, info$family$link)
  frame <- model$frame
  weights <- stats::model.weights(frame) %||% rep(1, nrow(frame))
  response <- list(y = stats::model.response(frame), weights = weights)
  if (family$kind == "binomial") {
    response <- as_proportions(response$y, weights)
  }
  formula <- info$allForm$formula
  random <- glmmtmb_random(model)
  sigma <- stats::sigma(model)
  dispersion <- if (family$kind %in% c("gaussian", "gamma")) sigma^2 else 1
  is_flat <- function(term) {
    !isTRUE(term$is_structured) &&
      min(eigen(term$covariance, only.values = TRUE)$values) < 1e-8 * dispersion
  }
  # glmmTMB has already moved an `offset` argument into the terms.
  call <- stats::getCall(model)
  call$offset <- NULL
  glm <- mixed_glm(
    "glmmTMB",
    formula,
    family,
    frame,
    call,
    terms = stats::terms(model),
    x = glmmTMB::getME(model, "X"),
    contrasts = info$contrasts,
    coefficients = glmmTMB::fixef(model)$cond,
    y = response$y,
    weights = response$weights,
    offset = model$obj$env$data$offset,
    random = random,
    dispersion = dispersion,
    auxiliary = if (family$kind == "negative_binomial") {
      sigma
    } else {
      auxiliary_from_dispersion(family, dispersion)
    },
    is_auxiliary_fixed = family$kind %in% c("binomial", "poisson"),
    has_converged = model$fit$convergence == 0 && !isFALSE(model$sdr$pdHess),
    is_singular = any(vapply(random, is_flat, NA))
  )
  rows <- checked_rows(nrow(frame))
  own <- list(mean = stats::na.omit(attempt(stats::fitted(model)))[rows])
  check_against_fit(glm, rows, lapply(glm$data(), take_rows, rows), own)
  check_glmmtmb_density(glm, model)
  if (family$kind %in% c("gaussian", "gamma") && !all(weights %in% 0:1)) {
    glm$concerns <- c(
      glm$concerns,
      "glmmTMB estimates the dispersion as if weights were counts of rows, but here they divide
       the variance. lme4 treats them as retrovoi does."
    )
  }
  glm
}
