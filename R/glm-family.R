# A family as the core names it:
#   kind, link      see the core's `Family`
#   has_likelihood  FALSE for a quasi-likelihood
#   name            as the user knows it
describe_family <- function(name, link) {
  plain <- tolower(sub("\\(.*", "", name))
  kind <- switch(
    plain,
    gaussian = ,
    quasi = "gaussian",
    binomial = ,
    bernoulli = ,
    quasibinomial = "binomial",
    poisson = ,
    quasipoisson = "poisson",
    "negative binomial" = ,
    nbinom2 = ,
    neg_binomial_2 = ,
    negbinomial = "negative_binomial",
    gamma = "gamma",
    refuse(
      "The {.val {name}} family is not supported.",
      "Use Gaussian, binomial, Poisson, negative binomial, Gamma or a quasi family, or
       {.fn bayes_model}."
    )
  )
  if (!link %in% c("identity", "log", "inverse", "sqrt", "logit", "probit", "cloglog", "cauchit")) {
    refuse("The {.val {link}} link is not supported.", "{.fn bayes_model} takes any link.")
  }
  list(kind = kind, link = link, has_likelihood = !startsWith(plain, "quasi"), name = plain)
}

is_count_family <- function(family) {
  family$kind %in% c("binomial", "poisson", "negative_binomial")
}

# Fractional trials have a quasi-likelihood, but no distribution to simulate from.
allow_for_trials <- function(family, weights) {
  if (
    family$kind == "binomial" && !are_ones(weights) && any(abs(weights - round(weights)) > 1e-6)
  ) {
    family$has_likelihood <- FALSE
  }
  family
}

# The core takes counts as totals, and other responses as they are.
core_responses <- function(family, y, weights) {
  if (is_count_family(family) && !are_ones(weights)) {
    round(y * weights * 1e7) / 1e7
  } else {
    as_doubles(y)
  }
}

are_ones <- function(weights) {
  min(weights) == 1 && max(weights) == 1
}

# The variance function, without the dispersion.
unit_variance <- function(glm, mean) {
  if (!is.null(glm$variance)) {
    return(glm$variance(mean))
  }
  switch(
    glm$family$kind,
    gaussian = rep(1, length(mean)),
    binomial = mean * (1 - mean),
    poisson = mean,
    negative_binomial = mean + mean^2 / glm$auxiliary,
    gamma = mean^2
  )
}

working_weights <- function(glm, eta, weights) {
  link <- stats::make.link(glm$family$link)
  weights * link$mu.eta(eta)^2 / unit_variance(glm, link$linkinv(eta))
}

working_residuals <- function(glm, eta, y) {
  link <- stats::make.link(glm$family$link)
  (y - link$linkinv(eta)) / link$mu.eta(eta)
}

# The auxiliary parameter that a dispersion implies: sigma, or the gamma shape.
auxiliary_from_dispersion <- function(family, dispersion) {
  switch(family$kind, gaussian = sqrt(dispersion), gamma = 1 / dispersion, 1)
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
