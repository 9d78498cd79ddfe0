kernel_methods <- c("exact", "laplace")
draws_methods <- c("reweight", "knn", "regression", "nested")

choose_method <- function(analysis, prior, prefer_kernel) {
  study <- analysis$study
  loss <- analysis$loss
  if (study$type == "custom" && is.null(study$callbacks$log_lik)) {
    return(if (inherits(loss, "voi_loss_custom")) "knn" else "regression")
  }
  if (
    study$type %in% c("custom", "stan") || identical(prior$type, "normal") || !is_linear_loss(loss)
  ) {
    return("reweight")
  }
  if (study$type == "linear") {
    return("exact")
  }
  choose_glm_method(analysis, prior, prefer_kernel)
}

choose_glm_method <- function(analysis, prior, prefer_kernel) {
  study <- analysis$study
  is_sound <- study$has_converged && !study$is_separated
  is_forced <- !is.null(prior) || !study$family$has_likelihood || is_too_large_to_sample(study)
  if (is_forced || (is_sound && (prefer_kernel || is_laplace_as_good(analysis)))) {
    "laplace"
  } else {
    "reweight"
  }
}

is_too_large_to_sample <- function(study) {
  active_count(study) > 20000
}

# The thresholds are where Laplace's error falls to the sampler's: see bench/accuracy.R.
is_laplace_as_good <- function(analysis) {
  study <- analysis$study
  rows <- active_count(study)
  rows >= 1000 &&
    min(event_count(study), rows) >= 100 * length(estimated(study)) &&
    fewest_clusters(study) >= 50 &&
    !do_groups_need_sampling(analysis)
}

event_count <- function(study) {
  switch(
    study$family$kind,
    binomial = min(sum(study$y * study$prior_weights), sum((1 - study$y) * study$prior_weights)),
    poisson = ,
    negative_binomial = sum(study$y * study$prior_weights),
    Inf
  )
}

# In a mixed model, more clusters do not make up for what is wrong within each. Sampling is no
# remedy for rows or for very many groups, whose small influence is lost in its noise.
do_groups_need_sampling <- function(analysis) {
  units <- analysis$units
  levels <- vapply(analysis$study$random, `[[`, 0, "count")
  if (length(levels) == 0 || is.null(units$codes) || units$count > 1000) {
    return(FALSE)
  }
  if (event_count(analysis$study) < 5 * max(levels)) {
    return(TRUE)
  }
  analysis$method <- "laplace"
  trial <- score_units(suppressWarnings(kernel_engine(analysis)), core_units(units), units$count)
  length(trial$caveats$NotGaussian) > units$count / 10
}

fewest_clusters <- function(study) {
  min(Inf, vapply(study$random, `[[`, 0, "count"))
}

laplace_remark <- function(study) {
  has_few_rows <- !isTRUE(study$is_auxiliary_fixed) && active_count(study) < 200
  if (has_few_rows || fewest_clusters(study) < 50) {
    "Variances are held at their estimates, which with so few rows or clusters tends to
     understate PVSI."
  }
}

check_method <- function(method, study, loss) {
  instead <- "Use {.code method = \"auto\"}."
  if (method == "exact" && study$type != "linear") {
    refuse("The {.val exact} method needs a Gaussian linear model with no random effects.", instead)
  }
  if (method == "laplace" && study$type %in% c("stan", "custom")) {
    refuse(
      "The {.val laplace} method needs a maximum likelihood fit, and this model has
       posterior draws.",
      instead
    )
  }
  if (method %in% kernel_methods && !is_linear_loss(loss)) {
    refuse(
      "The {.val {method}} method cannot evaluate a loss given as a function of the draws.",
      instead
    )
  }
  if (method %in% draws_methods) {
    check_draws_method(method, study, loss)
  }
}

check_draws_method <- function(method, study, loss) {
  if (isFALSE(study$family$has_likelihood)) {
    refuse(
      "A quasi family, or a binomial with fractional trials, has no likelihood to sample from.",
      "Use {.code method = \"laplace\"}, with the flat prior and a loss that is not a function."
    )
  }
  if (method == "reweight" && study$type == "custom" && is.null(study$callbacks$log_lik)) {
    refuse(
      "The {.val reweight} method needs {.arg log_lik}.",
      "Give one to {.fn bayes_model}, or use {.val regression}."
    )
  }
  if (method == "regression" && inherits(loss, "voi_loss_custom")) {
    refuse(
      "The {.val regression} method gives posterior means only, which {.fn loss_custom}
       cannot use.",
      "Use {.val reweight} or {.val knn}."
    )
  }
  if (method == "nested" && study$type == "stan") {
    refuse(
      "The {.val nested} method would refit a Stan model hundreds of times per unit.",
      "Use {.val reweight}."
    )
  }
}

check_prior <- function(prior, method, study) {
  if (study$type %in% c("stan", "custom")) {
    if (!is.null(prior)) {
      refuse("This model has its own prior, so {.arg prior} must be NULL.")
    }
    return(NULL)
  }
  samples <- method %in% draws_methods
  prior <- prior %||% if (samples && study$type == "glm") prior_normal() else prior_flat()
  if (prior$type == "normal" && !samples) {
    refuse(
      "{.fn prior_normal} needs sampling, which the {.val {method}} method does not do.",
      "Use {.code method = \"reweight\"}."
    )
  }
  if (study$type == "glm" && (prior$type == "g" || !is.null(prior$sigma))) {
    refuse(
      "{.fn prior_g} and a known {.arg sigma} are for Gaussian linear models only.",
      "Use {.fn prior_normal}."
    )
  }
  if (study$type == "glm" && samples && prior$type == "flat") {
    refuse(
      "Sampling this model needs a proper prior.",
      "Use {.fn prior_normal}, or {.code method = \"laplace\"}."
    )
  }
  prior
}
