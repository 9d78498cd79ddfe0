# A penalised regression in one of mgcv's families with a single linear predictor. A `smooth` is a
# regression as scoring.R takes it.

smooth_study <- function(smooth, model, control) {
  df <- if (isTRUE(model$scale.estimated)) model$df.residual else Inf
  names <- rep(list(names(estimated(smooth))), 2)
  is_kept <- !is.na(smooth$coefficients)
  rows <- rownames(model$model)
  shared <- list(
    label = gam_label(model),
    rows = rows,
    omitted = model$na.action,
    origin = gam_origin(model),
    coefficients = smooth$coefficients
  )
  own <- list(
    vcov = function() matrix(model$Vp[is_kept, is_kept], sum(is_kept), dimnames = names),
    df = df,
    refit = smooth_refitter(smooth, shared$label, rows, df)
  )
  family <- dispersion_family(smooth)
  study <- if (is.null(family)) {
    fields <- smooth_fields(smooth, function(newdata) gam_rows(model, newdata))
    do.call(new_study, c(shared, own, fields, list(weights = smooth$weights)))
  } else {
    do.call(glm_study, c(list(smooth_glm(smooth, model, family, shared), model, control), own))
  }
  study$linearised$remark <- gam_remark
  study
}

# A study's `refit`, with the basis, the penalty and the family's parameters held. If it has finite
# `df`, the scale is estimated again.
smooth_refitter <- function(smooth, label, names, df) {
  force(label)
  force(df)
  whole <- once(function() smooth_scale(smooth))
  function(rows) {
    again <- score_without(smooth, rows)
    if (is.finite(df)) {
      rest <- smooth_scale(again)
      again$dispersion <- check_dispersion(smooth$dispersion * rest$scale / whole()$scale)
      df <- df + rest$df - whole()$df
    }
    new_study(
      label,
      names,
      weights = again$weights,
      coefficients = again$coefficients,
      vcov = function() again$dispersion * again$bread,
      df = df,
      refit = smooth_refitter(again, label, names, df)
    )
  }
}

# The residual `df`, and Pearson's estimate of the `scale` with the correction that mgcv makes in
# its exponential families (Fletcher 2012, Biometrika 99).
smooth_scale <- function(smooth) {
  problem <- scoring_problem(smooth)
  df <- nrow(problem$x) - sum(working_bread(problem) * crossprod(problem$x))
  family <- smooth$family
  skew <- if (!inherits(family, "extended.family")) {
    mean <- family$linkinv(regression_eta(smooth, estimated(smooth)))
    slopes <- mgcv::fix.family.var(family)$dvar(mean) * (smooth$y - mean) / family$variance(mean)
    max(mean(slopes[smooth$weights > 0]), -0.9)
  }
  list(df = df, scale = sum(problem$residuals^2) / df / (1 + skew %||% 0))
}

# The family as the GLM builder takes it, if it is an exponential dispersion model.
dispersion_family <- function(smooth) {
  is_glm_family <- !inherits(smooth$family, "extended.family") ||
    plain_family_name(smooth$family$family) %in% c("negative binomial", "tweedie")
  if (!is_glm_family) {
    return(NULL)
  }
  family <- family_of(smooth$family, regression_eta(smooth, estimated(smooth)))
  if (is_count_family(family) && smooth$dispersion != 1) {
    family$has_likelihood <- FALSE
  }
  family
}

smooth_glm <- function(smooth, model, family, shared) {
  problem <- scoring_problem(smooth)
  eta <- regression_eta(smooth, estimated(smooth))
  is_negative_binomial <- family$kind == "negative_binomial"
  rlang::inject(new_glm(
    !!!shared,
    weights = smooth$weights,
    family = family,
    data = function() smooth[c("x", "y", "weights", "offset")],
    new_rows = function(newdata) gam_rows(model, newdata),
    eta = eta,
    y = smooth$y,
    prior_weights = smooth$weights,
    dispersion = smooth$dispersion,
    auxiliary = if (is_negative_binomial) {
      1 / (smooth$family$variance(1) - 1)
    } else {
      auxiliary_from_dispersion(family, smooth$dispersion)
    },
    is_auxiliary_fixed = !isTRUE(model$scale.estimated),
    has_converged = !isFALSE(model$converged),
    penalty = smooth$penalty,
    working_weights = row_slopes(smooth, eta)$information,
    factorisation = list(
      x = unname(problem$x),
      root = unname(working_root(problem)),
      residuals = problem$residuals
    )
  ))
}

smooth_fields <- function(smooth, new_rows) {
  family <- smooth$family
  problem <- scoring_problem(smooth)
  mean <- family$linkinv(regression_eta(smooth, estimated(smooth)))[smooth$weights > 0]
  predictor <- function(newdata, scale) {
    rows <- if (is.null(newdata)) smooth[c("x", "offset")] else new_rows(newdata)
    eta <- regression_eta(rows, estimated(smooth))
    if (scale == "link") {
      return(list(value = eta, jacobian = rows$x))
    }
    if (!is.null(family$predict)) {
      refuse(
        "In this family the response's mean is not the inverse link of one linear predictor.",
        "Use {.code scale = \"link\"}."
      )
    }
    curve <- function(beta) family$linkinv(regression_eta(rows, beta))
    list(value = family$linkinv(eta), jacobian = family$mu.eta(eta) * rows$x, curve = curve)
  }
  candidates <- function(newdata, weights) {
    new <- c(new_rows(newdata), smooth["family"])
    eta <- regression_eta(new, estimated(smooth))
    weights <- positive_values(weights %||% 1, "weights", newdata, c(nrow(newdata), 1))
    new$weights <- rep_len(weights, length(eta))
    new$y <- family$linkinv(eta)
    list(working_x = new$x * sqrt(row_slopes(new, eta)$information))
  }
  c(
    independent_fields(
      problem,
      smooth$coefficients,
      mean,
      iterate = iterate_by_scoring(function() smooth),
      revise = smooth_tails(smooth, mean)
    ),
    list(predictor = predictor, candidates = if (is.null(family$predict)) candidates)
  )
}
