# The one builder that knows what a GLM is. An adapter describes a linear, generalised linear or
# mixed model, and `glm_study()` works out what it can do. Only adapters and the `glm-*.R` files
# read a description.
#
# Beside a study's label, rows, omitted, origin, active, concerns and coefficients, it has:
#   family         see glm-family.R
#   is_linear      whether it is a Gaussian linear model with no random effects or penalty
#   data()         x (estimated columns), y (on the scale of the mean), weights and offset
#   new_rows(d)    x and offset for new data
#   random         a list of terms: see `random_terms()`
#   weights_expression, standard_name   optionally, how the package writes weights and names
# A point estimate has, unless it is linear:
#   eta, y, prior_weights   for every row
#   dispersion, auxiliary   the latter is sigma, a negative binomial's size or a gamma shape
#   is_auxiliary_fixed, has_converged
#   penalty        optionally, the matrix S of a penalised fit that minimises deviance + b'Sb
# and, unless it is mixed, the `factorisation` of its design and the `working_weights` in it.
# A linear one may have its `fitted` values, and `is_from_glm` if `glm()` fitted it.
# A Stan fit has `draws` and `refitter()`.
new_glm <- function(
  label,
  rows,
  ...,
  weights = NULL,
  is_linear = FALSE,
  random = list(),
  concerns = character()
) {
  glm <- list(
    label = label,
    rows = rows,
    active = active_rows(weights),
    is_linear = is_linear,
    random = random,
    concerns = concerns,
    ...
  )
  if (all(is.na(glm$coefficients))) {
    fail("The model has no coefficient to be influenced.")
  }
  glm
}

# `model` is the fit, whose call is run again for refits. `...` overrides fields of the study.
glm_study <- function(glm, model, control, ...) {
  if (!glm$is_linear && is.null(glm$draws)) {
    glm <- with_health(with_fractions(glm))
  }
  shared <- c("label", "rows", "omitted", "origin", "active", "concerns", "coefficients")
  fields <- c(
    glm[intersect(c(shared, "standard_name", "has_converged", "is_separated"), names(glm))],
    list(
      posterior = if (can_sample(glm)) glm_posterior(glm),
      predictor = function(newdata, scale) glm_prediction(glm, newdata, scale),
      candidates = function(newdata, weights) candidate_rows(glm, newdata, weights),
      choose_method = function(...) choose_glm_method(glm, ...),
      check_prior = function(prior, method) check_glm_prior(glm, prior, method),
      reasons = list(posterior = why_not_sampled(glm), integrable = why_not_sampled(glm))
    )
  )
  own <- if (is.null(glm$draws)) point_fields(glm, model, control) else drawn_fields(glm)
  overrides <- c(own, list(...))
  fields[names(overrides)] <- overrides
  do.call(new_study, fields)
}

point_fields <- function(glm, model, control) {
  has_t_tests <- length(glm$random) == 0 &&
    (glm$is_linear || (!glm$is_auxiliary_fixed && glm$family$kind != "negative_binomial"))
  fields <- list(
    vcov = once(function() glm_vcov(glm, control)),
    df = if (has_t_tests) active_count(glm) - length(estimated(glm)) else Inf,
    linearised = glm_linearised(glm),
    integrable = if (can_sample(glm)) glm_integrable(glm),
    scores = glm_scores(glm),
    refit = call_refitter(model, glm, control),
    residuals = function() glm_residuals(glm)
  )
  if (!glm$family$is_native) {
    fields$linearised <- utils::modifyList(fields$linearised, own_family_hooks(glm))
  }
  if (!glm$is_linear && has_sampling_weights(glm)) {
    fields$concerns <- c(glm$concerns, sampling_concern)
    fields$default_vcov <- "HC1"
    fields$linearised$revise <- under_sampling_weights(take_rows(glm$prior_weights, glm$active))
  } else if (!glm$is_linear && has_frequency_weights(glm)) {
    fields$concerns <- c(glm$concerns, frequency_concern(glm$family))
    fields$has_p_values <- FALSE
    fields$residuals <- NULL
  }
  fields
}

drawn_fields <- function(glm) {
  list(vcov = function() stats::cov(glm$draws$theta))
}

can_sample <- function(glm) {
  is.null(why_not_sampled(glm))
}

why_not_sampled <- function(glm) {
  if (!glm$family$has_likelihood) {
    "A quasi family, or a response that is not whole counts, has no likelihood to sample from."
  } else if (!glm$family$is_native) {
    "The sampler does not know this family or link."
  } else if (!is.null(glm$penalty)) {
    "The sampler does not know this fit's penalty."
  } else if (any(vapply(glm$random, function(term) isTRUE(term$is_structured), NA))) {
    "The sampler does not know the structure of these random effects."
  }
}

linear_predictor <- function(glm, rows) {
  drop(rows$x %*% estimated(glm)) + rows$offset
}

glm_prediction <- function(glm, newdata, scale) {
  rows <- if (is.null(newdata)) glm$data() else glm$new_rows(newdata)
  eta <- linear_predictor(glm, rows)
  if (scale == "link" || glm$family$link == "identity") {
    return(list(value = eta, jacobian = rows$x, baseline = rows$offset))
  }
  link <- glm$family$functions
  list(
    value = link$linkinv(eta),
    jacobian = link$mu.eta(eta) * rows$x,
    link = if (glm$family$link %in% stock_links) glm$family$link,
    x = rows$x,
    offset = rows$offset
  )
}

glm_dispersion <- function(glm) {
  if (!glm$is_linear) {
    return(glm$dispersion)
  }
  residuals <- glm$factorisation$residuals
  drop(crossprod(residuals)) / (length(residuals) - length(estimated(glm)))
}

glm_vcov <- function(glm, control) {
  covariance <- if (length(glm$random) == 0 && !is.null(glm$factorisation)) {
    glm_dispersion(glm) * chol2inv(glm$factorisation$root)
  } else {
    unscaled <- chol2inv(kernel_metric(glm_kernel(glm, control), control))
    unscaled * if (length(glm$random) == 0) glm$dispersion else 1
  }
  `dimnames<-`(covariance, rep(list(names(estimated(glm))), 2))
}

# As in a Tweedie model, whose variance vanishes there.
has_mass_at_zero <- function(glm) {
  glm$family$kind == "other" && any(glm$y == 0) && isTRUE(unit_variance(glm, 0) == 0)
}

glm_residuals <- function(glm) {
  if (glm$is_linear) {
    standardised <- glm$factorisation$residuals / sqrt(glm_dispersion(glm))
    fitted <- take_rows(glm$fitted, glm$active) %||% linear_predictor(glm, active_data(glm))
  } else {
    active <- lapply(glm[c("eta", "y", "prior_weights")], take_rows, glm$active)
    fitted <- glm$family$functions$linkinv(active$eta)
    standardised <- (active$y - fitted) *
      sqrt(active$prior_weights / (glm$dispersion * unit_variance(glm, fitted)))
  }
  list(
    fitted = fitted,
    standardised = standardised,
    is_discrete = is_count_family(glm$family) || has_mass_at_zero(glm),
    has_dispersion = !(glm$family$kind %in% c("binomial", "poisson") && glm$is_auxiliary_fixed)
  )
}
