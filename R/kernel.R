# A study and a prior as the Gaussian kernel takes them. Beyond what the core reads, it has the
# `estimates` that a target may use, the `fit_scale` of `loss_fit()`, and a `note` for all units.
as_kernel <- function(analysis) {
  study <- analysis$study
  kernel <- if (study$type == "linear") {
    linear_kernel(study, analysis$prior, analysis$control)
  } else {
    glm_kernel(study, analysis$control)
  }
  if (study$type == "linear" && analysis$method == "laplace" && !is.null(kernel$noise$df)) {
    kernel$noise <- list(variance = kernel$noise$sum_of_squares / max(kernel$noise$df, 1))
  }
  kernel
}

new_kernel <- function(study, parts, noise, fit_scale = 1) {
  coefficients <- as.double(estimated(study))
  c(
    parts,
    list(
      coefficients = coefficients,
      scales = rep(1, length(coefficients)),
      noise = noise,
      estimates = study$coefficients,
      fit_scale = fit_scale
    )
  )
}

linear_kernel <- function(study, prior, control) {
  parts <- study$factorisation
  terms_size <- sum(colSums(parts$root^2) * estimated(study)^2) + sum(study$offset^2)
  squares <- core(rust_sum_of_squares, control, residuals = parts$residuals, scale = terms_size)
  if (
    !is.finite(squares$total + terms_size) ||
      (terms_size > 0 && squares$total + terms_size < 1e-250)
  ) {
    fail("The response is too large or too small to square.", "Rescale it.")
  }
  df <- length(parts$residuals) - ncol(parts$root)
  is_perfect <- squares$is_perfect || df == 0
  if (is_perfect) {
    parts$residuals <- numeric(length(parts$residuals))
  }
  noise <- list(sum_of_squares = if (is_perfect) 0 else squares$total, df = df)
  kernel <- new_kernel(
    study,
    parts,
    if (is.null(prior$sigma)) noise else list(variance = prior$sigma^2)
  )
  if (prior$type == "g") {
    return(under_g_prior(kernel, study, prior$g, control))
  }
  kernel$can_refit <- TRUE
  kernel$is_precise <- squares$total > 1e-22 * terms_size || is_perfect
  kernel$is_perfect <- is_perfect && df > 0 && is.null(prior$sigma)
  kernel
}

# With the intercept first, the other columns of Q span the centred design, so the fit's own
# decomposition serves.
under_g_prior <- function(kernel, study, g, control) {
  has_intercept <- names(estimated(study))[1] == "(Intercept)"
  is_slope <- seq_along(kernel$coefficients) > has_intercept
  if (!any(is_slope) || kernel$noise$df == 0) {
    fail("{.fn prior_g} needs at least one predictor, and more rows than coefficients.")
  }
  source <- weighted_source(study)
  if (!has_intercept) {
    check_centred(study)
  }
  shrinkage <- g / (1 + g)
  effects <- drop(kernel$root %*% kernel$coefficients)
  shrunk_away <- backsolve(kernel$root, effects * is_slope / (1 + g))
  kernel$residuals <- kernel$residuals + drop(source$x %*% shrunk_away)
  kernel$coefficients <- backsolve(kernel$root, effects * ifelse(is_slope, shrinkage, 1))
  kernel$prior_squares <- kernel$noise$sum_of_squares / kernel$noise$df
  total <- kernel$prior_squares + kernel$noise$sum_of_squares + sum(effects[is_slope]^2) / (1 + g)
  kernel$noise <- list(sum_of_squares = total, df = length(kernel$residuals) + 1)
  kernel$scales <- sqrt(shrinkage) * is_slope
  kernel$fit_scale <- sqrt(shrinkage)
  kernel$estimates[names(kernel$estimates) == "(Intercept)"] <- NA
  kernel
}

check_centred <- function(study) {
  data <- active_data(study)
  sizes <- c(colMeans(abs(data$x)), mean(abs(data$y - data$offset)))
  if (any(abs(unlist(centring(study))) > 1e-8 * sizes)) {
    fail(
      "{.fn prior_g} centres the data, which would change a model that has no intercept.",
      "Add an intercept, or centre the data yourself."
    )
  }
}

# The working least-squares problem at the fit, penalised if there are random effects.
glm_kernel <- function(study, control) {
  active <- function(values) take_rows(values, study$active)
  eta <- active(study$eta)
  prior_weights <- as_doubles(active(study$prior_weights))
  weights <- if (is.null(study$factorisation)) {
    working_weights(study, eta, prior_weights)
  } else {
    active(study$working_weights)
  }
  parts <- study$factorisation %||% working_problem(study, eta, weights, control)
  is_mixed <- length(study$random) > 0
  kernel <- new_kernel(
    study,
    parts,
    list(variance = study$dispersion),
    if (is_mixed) study$dispersion^-0.5 else 1
  )
  if (study$family$name != "gaussian" || study$family$link != "identity") {
    kernel$working <- c(
      study$family,
      list(
        responses = core_responses(study$family, active(study$y), prior_weights),
        prior_weights = prior_weights,
        eta = eta,
        weights = weights,
        auxiliary = study$auxiliary
      )
    )
  }
  kernel$note <- if (study$is_separated) {
    notes[["Separated"]]
  } else if (!study$has_converged) {
    notes[["FitUnconverged"]]
  }
  kernel
}

# Unlike as.double(), this does not copy a vector to drop its names.
as_doubles <- function(values) {
  if (is.double(values)) values else as.double(values)
}

working_problem <- function(study, eta, weights, control) {
  data <- active_data(study)
  scales <- sqrt(weights)
  x <- data$x * scales
  y <- (eta - data$offset + working_residuals(study, eta, data$y)) * scales
  if (length(study$random) == 0) {
    return(c(list(x = x), least_squares(x, y, control)[c("root", "residuals")]))
  }
  list(
    x = x,
    y = y,
    row_scales = scales,
    random = kernel_terms(take_term_rows(study$random, study$active), study)
  )
}

kernel_terms <- function(terms, study) {
  core_terms(terms, function(term) {
    parts <- eigen(term$covariance / study$dispersion, symmetric = TRUE)
    list(root = t(t(parts$vectors) * sqrt(pmax(parts$values, 0))))
  })
}
