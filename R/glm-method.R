# Which method and prior suit a GLM or a mixed model.

# `prefer_kernel` is for verbs that integration does not serve.
choose_glm_method <- function(glm, analysis, prior, prefer_kernel) {
  if (!is.null(glm$draws) || !is_linear_loss(analysis$loss)) {
    return("reweight")
  }
  about_fit <- if (glm$is_linear) "exact" else "laplace"
  needs_posterior <- identical(prior$type, "normal") ||
    (inherits(analysis$loss, "voi_loss_variance") && can_sample(glm))
  if (!needs_posterior && !may_use_posterior(glm, analysis, prior)) {
    return(about_fit)
  }
  can_use_fit <- !needs_posterior && glm$has_converged && !glm$is_separated
  if (!prefer_kernel && is_worth_integrating(glm, analysis, prior, can_use_fit)) {
    "integrate"
  } else if (can_use_fit && (prefer_kernel || active_count(glm) >= 1000)) {
    about_fit
  } else {
    "reweight"
  }
}

# Whether the target is a published estimate that a posterior mean would not repeat.
reports_the_fit <- function(glm, loss) {
  inherits(loss, "voi_loss_estimates") &&
    glm$has_converged &&
    !glm$is_separated &&
    (!is_gaussian_identity(glm$family) || isFALSE(loss$reported$is_linear))
}

may_use_posterior <- function(glm, analysis, prior) {
  is_open <- !glm$is_linear && is.null(prior) && is.null(analysis$vcov)
  is_open &&
    can_sample(glm) &&
    !reports_the_fit(glm, analysis$loss) &&
    !is_too_large_to_sample(glm, analysis$control)
}

is_worth_integrating <- function(glm, analysis, prior, can_use_fit) {
  is_optional <- can_use_fit && is_laplace_as_good(glm)
  # With no variances to integrate over, there is then nothing to gain.
  if (is_optional && length(glm$random) == 0) {
    return(FALSE)
  }
  if ((prior$type %||% "normal") != "normal") {
    return(FALSE)
  }
  seconds <- integration_cost(glm, analysis)
  # Where Laplace's method is as good, only a short wait is worth while.
  if (is_optional) {
    return(seconds < analysis$control$limits[["integrate"]] / 15)
  }
  affordable(analysis$control, "integrate", seconds, 1) == 1
}

is_too_large_to_sample <- function(glm, control) {
  is_too_large <- 1.5e-3 * active_count(glm) > control$limits[["integrate"]]
  if (is_too_large && !is_laplace_as_good(glm)) {
    reach_limit(control, "integrate")
  }
  is_too_large
}

# The thresholds are where Laplace's error falls to a few percent: see bench/accuracy.R.
is_laplace_as_good <- function(glm) {
  rows <- active_count(glm)
  rows >= 1000 &&
    min(event_count(glm), rows) >= 100 * length(estimated(glm)) &&
    fewest_clusters(glm) >= 50 &&
    (length(glm$random) == 0 || glm$family$kind == "gaussian")
}

event_count <- function(glm) {
  switch(
    glm$family$kind,
    binomial = min(sum(glm$y * glm$prior_weights), sum((1 - glm$y) * glm$prior_weights)),
    poisson = ,
    negative_binomial = sum(glm$y * glm$prior_weights),
    Inf
  )
}

fewest_clusters <- function(glm) {
  min(Inf, vapply(glm$random, `[[`, 0, "count"))
}

laplace_remark <- function(glm) {
  has_few_rows <- !isTRUE(glm$is_auxiliary_fixed) && active_count(glm) < 200
  if (has_few_rows || fewest_clusters(glm) < 50) {
    "PVSI holds the variances at their estimates, which with so few rows or clusters tends to
     understate it."
  }
}

check_glm_prior <- function(glm, prior, method) {
  if (!is.null(glm$draws)) {
    return(check_own_prior(prior, method))
  }
  is_bayesian <- is_posterior_method(method)
  needs_normal <- method == "integrate" || (is_bayesian && !glm$is_linear)
  prior <- prior %||% if (needs_normal) prior_normal() else prior_flat()
  instead <- if (can_sample(glm)) "Use {.fn prior_normal}."
  if (prior$type == "normal" && !is_bayesian) {
    refuse(
      "{.fn prior_normal} needs a posterior, which the {.val {method}} method does not find.",
      if (can_sample(glm)) "Use {.code method = \"auto\"}." else "Leave {.arg prior} out."
    )
  }
  if (!glm$is_linear && (prior$type == "g" || !is.null(prior$sigma))) {
    refuse("{.fn prior_g} and a known {.arg sigma} are for Gaussian linear models only.", instead)
  }
  if (needs_normal && prior$type != "normal") {
    refuse(
      "The {.val {method}} method needs a proper prior on this model, from {.fn prior_normal}.",
      "Use that, or {.code method = \"{if (glm$is_linear) 'exact' else 'laplace'}\"}."
    )
  }
  prior
}
