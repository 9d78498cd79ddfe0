#' Robust and clustered errors
#'
#' The `vcov` of every verb chooses the standard errors that measure a shift and test a claim. They
#' are worked out again in each refit.
#'
#' | `vcov` | Errors | Degrees of freedom |
#' |---|---|---|
#' | `"HC1"`, `"HC2"`, `"HC3"` | `sandwich::vcovHC()` | The fit's |
#' | `~g`, `~g + h` | `sandwich::vcovCL()`, or fixest's for its fits | The fit's, or fixest's |
#' | `CR2 ~ g`, `CR3 ~ g` | `clubSandwich::vcovCR()` | Satterthwaite's; Hotelling's if joint |
#' | `jackknife ~ g` | The root sum of squared changes without each cluster | Hansen's |
#' | A function of a fit | What it returns | The fit's |
#'
#' The usual clustered test rejects far too often when a few clusters hold a coefficient's
#' information, however many there are in all. The jackknife's does not. Its standard error is
#' CR3's, except that a coefficient with no estimate without some cluster counts as changing to
#' zero. That error is too large by a factor that the design fixes, which the statistic, the p-value
#' and the interval allow for. So its statistic is more than the estimate over its error.
#'
#' CR2, CR3 and the jackknife take one way of clustering, and linear or generalised linear models,
#' with weights, instruments, absorbed effects or fixest's varying slopes. Outside least squares a
#' cluster's change is one step from the fit, with the working weights or the first stage held. As
#' in clubSandwich, CR2 and CR3 take a linear model's weights to be sampling weights. A linear or
#' generalised linear mixed model takes `CR3 ~ g`, on its own degrees of freedom.
#'
#' A function is called on refits by the model's own package, so it must find what it needs in the
#' fit that it is given: `cluster = ~g`, and not a vector as long as the data.
#'
#' @references Hansen, B. E. Jackknife standard errors for clustered regression.
#'
#'   Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust variance
#'   estimation and hypothesis testing in fixed effects models. *Journal of Business & Economic
#'   Statistics* 36, 672-683.
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' voi_audit(fit, "Diet2", vcov = CR2 ~ Chick)
#' @name voi_errors
NULL

# Which standard errors a study is to have:
#   type      "own" for the fit's own, robust or not; "HC1", "HC2" or "HC3"; one of the
#             `adjusted_types`; or "fit", with `covariance_of(study)` and any `degrees_of(study)`
#   clusters  a list of codes per active row, for up to two ways of clustering
#   label     in words; NULL unless they are robust
choose_errors <- function(study, vcov, control = NULL) {
  vcov <- vcov %||% study$default_vcov
  if (is.null(vcov)) {
    list(type = "own", clusters = lapply(study$clusters, as_codes), label = study$errors)
  } else {
    c(requested_errors(study, vcov), list(control = control))
  }
}

# A sentence naming the `vcov` that answers a misfit, or NULL if there is none to take.
advise_vcov <- function(analysis) {
  study <- analysis$study
  is_open <- !is.null(study$scores) &&
    !has_informative_prior(analysis) &&
    !is.null(method_about_fit(study, analysis$loss))
  needed <- names(outermost(study$scores$dependence))
  if (!is_open || !is.null(analysis$errors) || length(needed) > 2) {
    return(NULL)
  }
  units <- analysis$units
  choice <- if (length(needed) > 0) {
    "\"HC1\""
  } else if (!is.null(units$variables)) {
    paste0("~", paste(units$variables, collapse = ":"))
  } else if (!units$is_rows) {
    "a formula of the groups"
  } else if (is.null(study$scores$leverage)) {
    "\"HC1\""
  } else {
    "\"HC3\""
  }
  is_sampled <- !isTRUE(analysis$is_automatic) && is_posterior_method(analysis$method)
  paste0("Use vcov = ", choice, if (is_sampled) " with method = \"auto\"", ".")
}

# Two ways count their common cells twice, so those come third, to be taken away.
cluster_ways <- function(clusters) {
  c(clusters, if (length(clusters) == 2) list(crossed_codes(clusters[[1]], clusters[[2]])))
}

way_signs <- function(ways) {
  c(1, 1, -1)[seq_along(ways)]
}
