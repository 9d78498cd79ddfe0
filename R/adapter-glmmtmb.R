#' @export
as_voi_study.glmmTMB <- function(model, ..., control = voi_control()) {
  glm_study(describe_glmmtmb(model, control), model)
}

describe_glmmtmb <- function(model, control) {
  check_installed("glmmTMB")
  info <- model$modelInfo
  check_glmmtmb_parts(model)
  family <- describe_family(info$family$family, info$family$link)
  frame <- model$frame
  weights <- stats::model.weights(frame) %||% rep(1, nrow(frame))
  response <- list(y = stats::model.response(frame), weights = weights)
  if (family$kind == "binomial") {
    response <- as_proportions(response$y, weights)
  }
  formula <- info$allForm$formula
  random <- list()
  if (length(info$reTrms$cond$cnms) > 0) {
    zt <- Matrix::t(glmmTMB::getME(model, "Z"))
    random <- random_terms(info$reTrms$cond$cnms, info$reTrms$cond$flist, zt, formula, frame)
    effects <- model$fit$parfull[names(model$fit$parfull) == "b"]
    random <- with_estimates(random, glmmTMB::VarCorr(model)$cond, effects)
  }
  sigma <- stats::sigma(model)
  dispersion <- if (family$kind %in% c("gaussian", "gamma")) sigma^2 else 1
  is_flat <- function(term) {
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
  if (family$kind %in% c("gaussian", "gamma") && !all(weights %in% 0:1)) {
    glm$concerns <- c(
      glm$concerns,
      "glmmTMB estimates the dispersion as if weights were counts of rows, but here they divide
       the variance. lme4 treats them as retrovoi does."
    )
  }
  glm
}

check_glmmtmb_parts <- function(model) {
  info <- model$modelInfo
  structures <- vapply(info$reStruc$condReStruc, function(term) names(term$blockCode), "")
  unsupported <- c(
    "zero inflation"[deparse1(info$allForm$ziformula) != "~0"],
    "a dispersion model"[deparse1(info$allForm$dispformula) != "~1"],
    "fixed parameters (`map`)"[length(info$map) > 0],
    "priors"[NROW(info$priors) > 0],
    sprintf("the %s() covariance structure", setdiff(structures, c("us", "diag")))
  )
  if (length(unsupported) > 0) {
    refuse(
      "glmmTMB models with {unsupported} are not supported.",
      "{.fn bayes_model} takes any model."
    )
  }
}
