#' @export
as_voi_study.lmerMod <- function(model, ..., control = voi_control()) {
  glm_study(describe_lme4(model, control), model, control)
}

#' @export
as_voi_study.lmerModLmerTest <- function(model, ...) {
  # A refit by lme4 itself would have no degrees of freedom.
  model@call[[1]] <- quote(lmerTest::lmer)
  as_voi_study.lmerMod(model, ...)
}

#' @export
as_voi_study.glmerMod <- as_voi_study.lmerMod

describe_lme4 <- function(model, control) {
  check_installed("lme4")
  part <- function(name) lme4::getME(model, name)
  r_family <- stats::family(model)
  eta <- if (lme4::isLMM(model)) part("mu") else model@resp$eta
  family <- family_of(r_family, eta)
  frame <- stats::model.frame(model)
  formula <- stats::formula(model)
  has_scale <- !is_count_family(family)
  dispersion <- if (has_scale) stats::sigma(model)^2 else 1
  glm <- mixed_glm(
    if (lme4::isLMM(model)) "lmer" else "glmer",
    formula,
    family,
    frame,
    stats::getCall(model),
    terms = stats::terms(
      stats::formula(model, fixed.only = TRUE),
      data = frame[!startsWith(names(frame), "(")]
    ),
    x = lme4_design(model),
    contrasts = attr(part("X"), "contrasts"),
    coefficients = lme4::fixef(model, add.dropped = TRUE),
    y = part("y"),
    weights = model@resp$weights,
    offset = part("offset"),
    random = lme4_random(model, formula, frame, control),
    dispersion = dispersion,
    auxiliary = if (family$kind == "negative_binomial") {
      1 / (r_family$variance(1) - 1)
    } else {
      auxiliary_from_dispersion(family, dispersion)
    },
    is_auxiliary_fixed = !has_scale && is.null(attr(model, "nevals")),
    has_converged = lme4_converged(model@optinfo),
    is_singular = lme4::isSingular(model)
  )
  rows <- checked_rows(length(eta))
  own <- list(eta = eta[rows], mean = part("mu")[rows])
  if (!lme4::isLMM(model) && family$kind != "other") {
    own$variance <- model@resp$variance()[rows]
    own$log_lik <- -model@resp$devResid()[rows] / 2
  }
  check_against_fit(glm, rows, lapply(glm$data(), take_rows, rows), own)
  if (has_scale && !lme4::isLMM(model)) with_reestimated_variances(glm, model) else glm
}

# `autoscale` leaves the design scaled, and reports the coefficients as if it were not.
lme4_design <- function(model) {
  x <- lme4::getME(model, "X")
  centres <- attr(x, "scaled:center")
  scales <- attr(x, "scaled:scale")
  if (!identical(unname(lme4::fixef(model)), lme4::getME(model, "beta"))) {
    for (name in intersect(names(scales), colnames(x))) {
      x[, name] <- x[, name] * scales[[name]] + (centres[[name]] %||% 0)
    }
  }
  x
}

# lme4's gradient check often fails on a good fit, so ask how much deviance is left to gain. A level
# that is seen once leaves a direction so flat that its curvature is only noise.
lme4_converged <- function(info) {
  gain <- function() {
    parts <- eigen(info$derivs$Hessian, symmetric = TRUE)
    curvatures <- replace(parts$values, abs(parts$values) < 1e-4, 1e-4)
    sum(crossprod(parts$vectors, info$derivs$gradient)^2 / curvatures) / 2
  }
  is_flagged <- any(info$conv$lme4$code < 0)
  info$conv$opt == 0 && (!is_flagged || isTRUE(abs(attempt(gain()) %||% NA) < 0.01))
}
