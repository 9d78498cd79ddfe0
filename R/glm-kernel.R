# A GLM or a mixed model as the Gaussian kernel takes it.

glm_linearised <- function(glm) {
  list(
    is_exact = glm$is_linear,
    kernel = function(prior, control) {
      if (glm$is_linear) linear_kernel(glm, prior, control) else glm_kernel(glm, control)
    },
    with_candidates = function(kernel, new) append_kernel_rows(glm, kernel, new),
    holds_variances = length(glm$random) > 0 ||
      (glm$family$kind == "negative_binomial" && !glm$is_auxiliary_fixed),
    remark = laplace_remark(glm)
  )
}

new_kernel <- function(glm, parts, noise, fit_scale = 1) {
  coefficients <- as.double(estimated(glm))
  c(
    parts,
    list(
      coefficients = coefficients,
      scales = rep(1, length(coefficients)),
      noise = noise,
      estimates = with_valid_names(glm$coefficients),
      fit_scale = fit_scale
    )
  )
}

linear_kernel <- function(glm, prior, control) {
  parts <- glm$factorisation
  terms_size <- sum(colSums(parts$root^2) * estimated(glm)^2) + sum(glm$offset^2)
  squares <- core(rust_sum_of_squares, control, residuals = parts$residuals, scale = terms_size)
  if (
    !is.finite(squares$total + terms_size) ||
      (terms_size > 0 && squares$total + terms_size < 1e-250)
  ) {
    fail("The response is too large or too small to square.", "Rescale it.")
  }
  parts$first_rows <- first_rows(glm)
  df <- length(parts$residuals) - ncol(parts$root)
  is_perfect <- squares$is_perfect || df == 0
  if (is_perfect) {
    parts$residuals <- numeric(length(parts$residuals))
  }
  noise <- list(sum_of_squares = if (is_perfect) 0 else squares$total, df = df)
  kernel <- new_kernel(
    glm,
    parts,
    if (is.null(prior$sigma)) noise else list(variance = prior$sigma^2)
  )
  if (prior$type == "g") {
    return(under_g_prior(kernel, glm, prior$g, control))
  }
  kernel$can_refit <- TRUE
  kernel$source <- function() weighted_source(glm)
  kernel$is_precise <- squares$total > 1e-22 * terms_size || is_perfect
  kernel$is_perfect <- is_perfect && df > 0 && is.null(prior$sigma)
  kernel
}

# The first weighted rows of a large design, one for each coefficient, save the core a pass over
# its QR decomposition. They are only a guess, which the core checks against that.
first_rows <- function(glm, weights = NULL) {
  packed <- glm$factorisation$packed
  names <- names(estimated(glm))
  if (is.null(packed) || is.null(glm$origin$frame) || nrow(packed) * length(names)^2 < 3e7) {
    return(NULL)
  }
  first <- seq_along(names)
  frame <- glm$origin$frame[glm$active[first] %||% first, , drop = FALSE]
  x <- attempt(stats::model.matrix(glm$origin$terms, frame)[, names, drop = FALSE])
  if (!is.null(x)) x * sqrt(as.double(weights[first] %||% stats::model.weights(frame) %||% 1))
}

# With the intercept first, the other columns of Q span the centred design, so the fit's own
# decomposition serves.
under_g_prior <- function(kernel, glm, g, control) {
  has_intercept <- names(estimated(glm))[1] == "(Intercept)"
  is_slope <- seq_along(kernel$coefficients) > has_intercept
  if (!any(is_slope) || kernel$noise$df == 0) {
    fail("{.fn prior_g} needs at least one predictor, and more rows than coefficients.")
  }
  source <- weighted_source(glm)
  if (!has_intercept) {
    check_centred(glm)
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

check_centred <- function(glm) {
  data <- active_data(glm)
  sizes <- c(colMeans(abs(data$x)), mean(abs(data$y - data$offset)))
  if (any(abs(unlist(centring(glm))) > 1e-8 * sizes)) {
    fail(
      "{.fn prior_g} centres the data, which would change a model that has no intercept.",
      "Add an intercept, or centre the data yourself."
    )
  }
}

# The working least-squares problem at the fit, penalised if there are random effects.
glm_kernel <- function(glm, control) {
  active <- function(values) take_rows(values, glm$active)
  eta <- active(glm$eta)
  prior_weights <- as_doubles(active(glm$prior_weights))
  # A penalised fit's factorisation, if it kept one, is not that of its rows alone.
  factorisation <- if (is.null(glm$penalty)) glm$factorisation
  weights <- if (is.null(factorisation)) {
    working_weights(glm, eta, prior_weights)
  } else {
    active(glm$working_weights)
  }
  parts <- factorisation %||% working_problem(glm, eta, weights, control)
  parts$first_rows <- if (!is.null(factorisation)) first_rows(glm, weights)
  is_mixed <- length(glm$random) > 0
  kernel <- new_kernel(
    glm,
    parts,
    list(variance = glm$dispersion),
    if (is_mixed) glm$dispersion^-0.5 else 1
  )
  if (!is_gaussian_identity(glm$family) && !isFALSE(glm$family$is_native)) {
    kernel$working <- c(
      glm$family[c("kind", "link", "has_likelihood")],
      list(
        responses = core_responses(glm$family, active(glm$y), prior_weights),
        prior_weights = prior_weights,
        eta = eta,
        weights = weights,
        auxiliary = glm$auxiliary
      )
    )
  }
  kernel$note <- if (glm$is_separated) {
    "Separated"
  } else if (!glm$has_converged) {
    "FitUnconverged"
  }
  kernel
}

# The root of `loss_fit()`'s Q. A separated fit has none.
glm_fit_metric <- function(glm, control) {
  if (glm$is_linear) {
    glm$factorisation$root
  } else if (!glm$is_separated) {
    kernel_metric(glm_kernel(glm, control), control)
  }
}

working_problem <- function(glm, eta, weights, control) {
  data <- active_data(glm)
  scales <- sqrt(weights)
  x <- data$x * scales
  residuals <- working_residuals(glm, eta, data$y) * scales
  if (!is.null(glm$penalty)) {
    stopifnot(length(glm$random) == 0)
    return(list(x = x, root = information_root(x, glm$penalty, control), residuals = residuals))
  }
  y <- (eta - data$offset) * scales + residuals
  if (length(glm$random) == 0) {
    return(c(list(x = x), least_squares(x, y, control)[c("root", "residuals")]))
  }
  list(
    x = x,
    y = y,
    row_scales = scales,
    determinant_slopes = if (!is_gaussian_identity(glm$family)) {
      determinant_slopes(glm, eta, weights)
    },
    random = kernel_terms(take_term_rows(glm$random, glm$active), glm$dispersion)
  )
}

is_gaussian_identity <- function(family) {
  family$kind == "gaussian" && family$link == "identity"
}

# What the Laplace likelihood's log determinant adds to a working response per unit of leverage:
# see the core's `Penalised`.
determinant_slopes <- function(glm, eta, weights) {
  step <- 1e-5 * pmax(abs(eta), 1e-3)
  ratios <- working_weights(glm, eta + step, 1) / working_weights(glm, eta - step, 1)
  slopes <- -glm$dispersion * log(abs(ratios)) / (4 * step * sqrt(weights))
  replace(slopes, !is.finite(slopes), 0)
}

# The kernel on candidate rows, which follow `observed` others.
append_kernel_rows <- function(glm, kernel, new) {
  observed <- if (length(glm$random) > 0) active_count(glm) else 0
  terms <- append_term_rows(take_term_rows(glm$random, glm$active), new$data)
  eta <- drop(new$x %*% estimated(glm)) +
    new$offset +
    utils::tail(random_predictor(terms), nrow(new$x))
  scales <- sqrt(working_weights(glm, eta, new$weights))
  if (!all(is.finite(scales))) {
    fail(
      "The fit predicts a mean outside the family's range for row
       {enumerate(which(!is.finite(scales)))} of {.arg newdata}."
    )
  }
  if (!is.null(kernel$working)) {
    rows <- list(eta = eta, weights = scales^2, prior_weights = new$weights, responses = 0 * eta)
    kernel$working[names(rows)] <- lapply(rows, function(values) c(numeric(observed), values))
  }
  if (observed > 0) {
    kernel$random <- kernel_terms(terms, glm$dispersion)
  }
  with_candidate_rows(kernel, new$x * scales, scales)
}
