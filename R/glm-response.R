# Reading a GLM's response and weights, and noticing when they are not what its family counts.

# As near to a whole number as `glm()` accepts without a warning.
is_whole_number <- function(values) {
  abs(values - round(values)) <= 1e-3
}

are_ones <- function(weights) {
  min(weights) == 1 && max(weights) == 1
}

# A binomial response in any of its forms, as proportions and trials.
as_proportions <- function(response, weights) {
  if (is.factor(response)) {
    response <- response != levels(response)[1]
  }
  if (NCOL(response) == 1) {
    return(list(y = as.double(response), weights = weights))
  }
  trials <- unname(rowSums(response))
  list(y = unname(response[, 1]) / pmax(trials, 1e-300), weights = weights * trials)
}

# The core takes counts as totals, and other responses as they are.
core_responses <- function(family, y, weights) {
  if (is_count_family(family) && !are_ones(weights)) {
    round(y * weights, if (family$has_likelihood) 0 else 7)
  } else {
    as_doubles(y)
  }
}

# Fractional trials have a quasi-likelihood, but no distribution to simulate from.
allow_for_trials <- function(family, weights) {
  if (family$kind == "binomial" && !are_ones(weights) && !all(is_whole_number(weights))) {
    family$has_likelihood <- FALSE
  }
  family
}

# A count family on fractions is a quasi-likelihood, whose dispersion has to be estimated.
with_fractions <- function(glm) {
  if (!is_count_family(glm$family) || !glm$family$has_likelihood) {
    return(glm)
  }
  weights <- glm$prior_weights
  totals <- if (are_ones(weights)) glm$y else glm$y * weights
  glm$family <- allow_for_trials(glm$family, weights)
  if (glm$family$has_likelihood && (all(totals == trunc(totals)) || all(is_whole_number(totals)))) {
    return(glm)
  }
  glm$family$has_likelihood <- glm$is_auxiliary_fixed <- FALSE
  levels <- sum(vapply(glm$random, `[[`, 0, "count"))
  df <- max(active_count(glm) - length(estimated(glm)) - levels, 1)
  glm$dispersion <- check_dispersion(sum(glm_residuals(glm)$standardised^2) / df)
  # The fit's shrinkage depends on the ratio of these variances to the dispersion.
  for (index in seq_along(glm$random)) {
    glm$random[[index]]$covariance <- glm$random[[index]]$covariance * glm$dispersion
  }
  concern <- if (!has_sampling_weights(glm)) {
    paste0(
      "The responses, times any weights, are not whole counts. So the model is treated as its quasi
       family, with an estimated dispersion of ",
      signif(glm$dispersion, 3),
      "."
    )
  }
  glm$concerns <- c(glm$concerns, concern)
  glm
}

check_dispersion <- function(dispersion) {
  if (!is.finite(dispersion) || dispersion <= 0) {
    fail("The dispersion cannot be estimated, because the model fits the data exactly.")
  }
  dispersion
}

# A binary outcome is no mean of a fractional number of trials, as weights would otherwise make it.
has_sampling_weights <- function(glm) {
  is_count_family(glm$family) &&
    length(glm$random) == 0 &&
    !are_ones(glm$prior_weights) &&
    !all(is_whole_number(glm$prior_weights)) &&
    all(glm$y == 0 | glm$y == 1)
}

sampling_concern <- "The response is binary and its weights are not whole, so those are taken to be
  sampling weights. The errors are robust, which those of summary() are not."

# A weight of w makes the response a mean of w outcomes. If every such mean is a whole number,
# against odds of this size, the weights count identical cases instead.
frequency_evidence <- log(1000)

has_frequency_weights <- function(glm) {
  if (!is_count_family(glm$family) || max(glm$prior_weights) < 2) {
    return(FALSE)
  }
  rows <- which(glm$prior_weights >= 2)
  if (!all(glm$y[rows] == round(glm$y[rows]), is_whole_number(glm$prior_weights[rows]))) {
    return(FALSE)
  }
  weights <- glm$prior_weights[rows]
  mean <- glm$family$functions$linkinv(glm$eta[rows])
  chances <- if (glm$family$kind == "binomial") {
    mean^weights + (1 - mean)^weights
  } else {
    exp(-weights * mean) + 1 / weights
  }
  -sum(log(pmin(chances, 1))) > frequency_evidence
}

frequency_concern <- function(family) {
  paste(
    "The weights count people with the same outcome, so a row is not one random observation: its
     EVOIR overstates its surprise, and it has no p-value. For valid p-values, fit one row per
     person",
    if (family$kind == "binomial") {
      "or combine the outcomes as cbind(successes, failures)."
    } else {
      "by repeating the rows."
    }
  )
}
