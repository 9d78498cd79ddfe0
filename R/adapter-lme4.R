#' @export
as_voi_study.lmerMod <- function(model, ..., control = voi_control()) {
  glm_study(describe_lme4(model, control), model)
}

#' @export
as_voi_study.lmerModLmerTest <- as_voi_study.lmerMod

#' @export
as_voi_study.glmerMod <- as_voi_study.lmerMod

describe_lme4 <- function(model, control) {
  check_installed("lme4")
  part <- function(name) lme4::getME(model, name)
  r_family <- stats::family(model)
  family <- describe_family(r_family$family, r_family$link)
  frame <- stats::model.frame(model)
  formula <- stats::formula(model)
  has_scale <- family$kind %in% c("gaussian", "gamma")
  dispersion <- if (has_scale) stats::sigma(model)^2 else 1
  is_negative_binomial <- family$kind == "negative_binomial"
  random <- random_terms(part("cnms"), part("flist"), part("Zt"), formula, frame)
  mixed_glm(
    if (lme4::isLMM(model)) "lmer" else "glmer",
    formula,
    family,
    frame,
    stats::getCall(model),
    terms = stats::terms(
      stats::formula(model, fixed.only = TRUE),
      data = frame[!startsWith(names(frame), "(")]
    ),
    x = part("X"),
    coefficients = lme4::fixef(model, add.dropped = TRUE),
    y = part("y"),
    weights = model@resp$weights,
    offset = part("offset"),
    random = with_estimates(random, lme4::VarCorr(model), part("b")),
    dispersion = dispersion,
    auxiliary = if (is_negative_binomial) {
      1 / (r_family$variance(1) - 1)
    } else {
      auxiliary_from_dispersion(family, dispersion)
    },
    is_auxiliary_fixed = !has_scale && is.null(attr(model, "nevals")),
    has_converged = lme4_converged(model@optinfo),
    is_singular = lme4::isSingular(model)
  )
}

# lme4's gradient check often fails on a good fit, so ask how much deviance is left to gain.
lme4_converged <- function(info) {
  gain <- function() {
    sum(info$derivs$gradient * solve(info$derivs$Hessian, info$derivs$gradient)) / 2
  }
  is_flagged <- any(info$conv$lme4$code < 0)
  info$conv$opt == 0 &&
    (!is_flagged || isTRUE(abs(tryCatch(gain(), error = function(cause) NA)) < 0.01))
}
