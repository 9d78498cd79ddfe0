# Which method and prior suit a GLM or a mixed model.

choose_glm_method <- function(glm, analysis, prior, prefer_kernel) {
  if (!is.null(glm$draws) || identical(prior$type, "normal") || !is_linear_loss(analysis$loss)) {
    return("reweight")
  }
  if (glm$is_linear) {
    return("exact")
  }
  is_sound <- glm$has_converged && !glm$is_separated
  is_forced <- !is.null(prior) || !can_sample(glm) || is_too_large_to_sample(glm)
  if (is_forced || (is_sound && (prefer_kernel || is_laplace_as_good(glm, analysis)))) {
    "laplace"
  } else {
    "reweight"
  }
}

is_too_large_to_sample <- function(glm) {
  active_count(glm) > 20000
}

# The thresholds are where Laplace's error falls to the sampler's: see bench/accuracy.R.
is_laplace_as_good <- function(glm, analysis) {
  rows <- active_count(glm)
  rows >= 1000 &&
    min(event_count(glm), rows) >= 100 * length(estimated(glm)) &&
    fewest_clusters(glm) >= 50 &&
    !do_groups_need_sampling(glm, analysis)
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

# In a mixed model, more clusters do not make up for what is wrong within each. Sampling is no
# remedy for rows or for very many groups, whose small influence is lost in its noise.
do_groups_need_sampling <- function(glm, analysis) {
  units <- analysis$units
  levels <- vapply(glm$random, `[[`, 0, "count")
  if (length(levels) == 0 || is.null(units$codes) || units$count > 1000) {
    return(FALSE)
  }
  if (event_count(glm) < 5 * max(levels)) {
    return(TRUE)
  }
  analysis$method <- "laplace"
  analysis$prior <- prior_flat()
  trial <- score_units(suppressWarnings(kernel_engine(analysis)), core_units(units), units$count)
  length(trial$caveats$NotGaussian) > units$count / 10
}

fewest_clusters <- function(glm) {
  min(Inf, vapply(glm$random, `[[`, 0, "count"))
}

laplace_remark <- function(glm) {
  has_few_rows <- !isTRUE(glm$is_auxiliary_fixed) && active_count(glm) < 200
  if (has_few_rows || fewest_clusters(glm) < 50) {
    "Variances are held at their estimates, which with so few rows or clusters tends to
     understate PVSI."
  }
}

check_glm_prior <- function(glm, prior, method) {
  if (!is.null(glm$draws)) {
    return(check_own_prior(prior, method))
  }
  is_bayesian <- is_posterior_method(method)
  prior <- prior %||% if (is_bayesian && !glm$is_linear) prior_normal() else prior_flat()
  instead <- if (can_sample(glm)) "Use {.fn prior_normal}."
  if (prior$type == "normal" && !is_bayesian) {
    refuse(
      "{.fn prior_normal} needs sampling, which the {.val {method}} method does not do.",
      if (can_sample(glm)) "Use {.code method = \"reweight\"}." else "Leave {.arg prior} out."
    )
  }
  if (!glm$is_linear && (prior$type == "g" || !is.null(prior$sigma))) {
    refuse("{.fn prior_g} and a known {.arg sigma} are for Gaussian linear models only.", instead)
  }
  if (!glm$is_linear && is_bayesian && prior$type == "flat") {
    refuse(
      "Sampling this model needs a proper prior.",
      "Use {.fn prior_normal}, or {.code method = \"laplace\"}."
    )
  }
  prior
}
