# Distribution functions, by the names of the links that they invert.
inverse_links <- list(
  logit = stats::plogis,
  probit = stats::pnorm,
  cauchit = stats::pcauchy,
  cloglog = function(z) -expm1(-exp(z)),
  loglog = function(z) exp(-exp(-z))
)

# The mean of a response that may be truncated at zero and may have extra zeros, as a function of
# linear predictors named `mean`, `dispersion` and `zero`.
response_mean <- function(law, inverse_link) {
  function(eta) {
    mean <- inverse_link(eta[, "mean"])
    if (law$is_truncated) {
      phi <- if (law$family != "poisson") exp(eta[, "dispersion"])
      ln_zero <- switch(
        law$family,
        poisson = -mean,
        nbinom1 = -mean / phi * log1p(phi),
        nbinom2 = -phi * log1p(mean / phi)
      )
      mean <- mean / -expm1(ln_zero)
    }
    if (is.null(law$zero_link)) mean else mean * (1 - inverse_links[[law$zero_link]](eta[, "zero"]))
  }
}
