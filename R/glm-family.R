# A family:
#   name            as the user knows it
#   kind            the core's name for its variance function, or "other"
#   link            the name of R's link that behaves as its does, or the user's own name for it
#   is_native       whether the core knows both
#   has_likelihood  FALSE for a quasi-likelihood
#   functions       linkinv(), mu.eta() and, from an R family, variance() and dev.resids()
stock_links <- c("identity", "log", "inverse", "sqrt", "logit", "probit", "cloglog", "cauchit")

family_kinds <- c(
  gaussian = "gaussian",
  binomial = "binomial",
  bernoulli = "binomial",
  poisson = "poisson",
  "negative binomial" = "negative_binomial",
  nbinom2 = "negative_binomial",
  neg_binomial_2 = "negative_binomial",
  negbinomial = "negative_binomial",
  gamma = "gamma"
)

plain_family_name <- function(name) {
  tolower(sub("\\(.*", "", name))
}

is_native_family <- function(name, link) {
  plain_family_name(name) %in% names(family_kinds) && link %in% stock_links
}

# For a package whose compiled code goes by the names, and ignores the family's R functions.
describe_family <- function(name, link) {
  if (!is_native_family(name, link)) {
    refuse(
      "The {.val {name}} family with the {.val {link}} link is not supported for this model.",
      "{.fn bayes_model} takes any model that you can sample from."
    )
  }
  name <- plain_family_name(name)
  list(
    name = name,
    kind = family_kinds[[name]],
    link = link,
    is_native = TRUE,
    has_likelihood = TRUE,
    functions = stats::make.link(link)[c("linkinv", "mu.eta")]
  )
}

# Any R family, known by how its functions behave over the fit's linear predictor `eta`. Its names
# cannot be trusted, since users edit a stock family's functions.
family_of <- function(family, eta) {
  eta <- take_rows(eta, checked_rows(length(eta)))
  eta <- unname(c(eta, mean(eta) + c(0.01, 0.02) * (max(eta) - mean(eta))))
  mean <- family$linkinv(eta)
  behaves_as <- function(link) {
    stock <- stats::make.link(link)
    is_near(stock$linkinv(eta), mean) && is_near(stock$mu.eta(eta), family$mu.eta(eta))
  }
  link <- Find(behaves_as, union(intersect(family$link, stock_links), stock_links))
  name <- plain_family_name(family$family)
  named_kind <- unname(family_kinds[sub("^quasi", "", name)])
  kind <- variance_kind(family$variance, mean, named_kind)
  is_as_named <- identical(kind, named_kind) || (is.na(named_kind) && kind == "other")
  list(
    name = name,
    kind = kind,
    link = link %||% paste0("edited "[family$link %in% stock_links], family$link),
    is_native = !is.null(link) && kind != "other",
    has_likelihood = !startsWith(name, "quasi") &&
      (is_as_named || name == "tweedie") &&
      has_matching_deviance(family, mean),
    functions = unclass(family)[c("linkinv", "mu.eta", "variance", "dev.resids")]
  )
}

variance_kind <- function(variance, mean, likeliest) {
  values <- variance(mean)
  excess <- if (identical(likeliest, "negative_binomial")) variance(1) - 1 else NA
  is_kind <- function(kind) is_near(stock_variance(kind, mean, 1 / excess), values)
  kinds <- c(stats::na.omit(likeliest), "gaussian", "binomial", "poisson", "gamma")
  Find(is_kind, kinds) %||% "other"
}

# A unit deviance has the slope -2 (y - mean) / variance in the mean. Here y is another mean.
has_matching_deviance <- function(family, mean) {
  ends <- stats::quantile(mean, c(0.3, 0.7), names = FALSE)
  # Separated data put the means at the very ends of their range.
  ends <- sum(ends) / 2 + c(-1, 1) * diff(ends) / 4
  step <- 1e-4 * diff(ends)
  if (step <= 1e-9 * max(abs(ends))) {
    return(TRUE)
  }
  slope <- attempt(diff(family$dev.resids(ends[c(1, 1)], ends[2] + c(-step, step), c(1, 1))))
  is_near(slope / (2 * step), 2 * diff(ends) / family$variance(ends[2]), 1e-2)
}

is_count_family <- function(family) {
  family$kind %in% c("binomial", "poisson", "negative_binomial")
}

stock_variance <- function(kind, mean, size) {
  switch(
    kind,
    gaussian = rep(1, length(mean)),
    binomial = mean * (1 - mean),
    poisson = mean,
    negative_binomial = mean + mean^2 / size,
    gamma = mean^2
  )
}

# The variance function, without the dispersion.
unit_variance <- function(glm, mean) {
  own <- glm$family$functions$variance
  if (is.null(own)) stock_variance(glm$family$kind, mean, glm$auxiliary) else own(mean)
}

working_weights <- function(glm, eta, weights) {
  link <- glm$family$functions
  weights * link$mu.eta(eta)^2 / unit_variance(glm, link$linkinv(eta))
}

working_residuals <- function(glm, eta, y) {
  link <- glm$family$functions
  (y - link$linkinv(eta)) / link$mu.eta(eta)
}

# The auxiliary parameter that a dispersion implies: sigma, or the gamma shape.
auxiliary_from_dispersion <- function(family, dispersion) {
  switch(family$kind, gaussian = sqrt(dispersion), gamma = 1 / dispersion, 1)
}
