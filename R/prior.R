#' Priors
#'
#' `prior_flat()` is the default for `"exact"` and `"laplace"`, and `prior_normal()` for
#' `"integrate"` and the built-in sampler. Stan fits and [bayes_model()]s bring their own prior.
#'
#' @details
#' `prior_flat()` is \eqn{1/\sigma^2}, flat in the coefficients.
#'
#' `prior_g()` is Zellner's g-prior for a linear model. The response and the predictors are
#' centred, so there is no intercept; the slopes have prior mean zero; and \eqn{\sigma^2} has
#' one prior degree of freedom at the least-squares estimate. The centring and the prior are
#' taken from all the data, and stay fixed when a unit is deleted.
#'
#' The defaults of `prior_normal()` are weakly informative. They do not depend on the units or the
#' origin of a predictor, nor on a few gross values of one. Let s be 1; or under an identity,
#' inverse or square-root link, the standard deviation of the working response.
#' * The coefficients are centred on a constant linear predictor, with covariance
#'   \eqn{(2.5 s)^2 M^{-1}}, where M is the mean of \eqn{x x^T} over the rows.
#' * Each variable of a random-effects term is first made orthogonal to those before it, so that
#'   the intercept is a cluster's effect at the mean of the slopes' variables. Each standard
#'   deviation is then exponential, with mean s over the root mean square of its variable.
#' * In those means a row with a gross value has almost no weight. A value is gross if it is among
#'   the outer tenth of its column, and beyond a gap: d times as far from the median as any value
#'   before the gap, with d over 3. Its row's weight is \eqn{(3/d)^4}.
#'
#' A `variance` that you give is for the random effects as the model has them. Whatever the
#' arguments, correlations are LKJ(2), and a residual standard deviation, negative binomial size or
#' gamma shape is log-normal about its estimate with log standard deviation 2.5. The prior is set
#' from all the data, and stays fixed when a unit is deleted.
#'
#' @param sigma The residual standard deviation of a linear model, if it is known.
#' @param g How many times the prior variance exceeds the sampling variance.
#' @param sd The standard deviation of a normal prior with mean zero on each coefficient, as the
#'   model matrix has it: one value, or one per coefficient.
#' @param variance `c(shape, rate)` of an inverse gamma prior on each random effect's variance.
#' @return An object of class `voi_prior`, for the `prior` argument of [voi()].
#' @examples
#' fit <- lm(Employed ~ ., longley)
#' voi(fit, prior = prior_g(10))
#' voi(fit, prior = prior_flat(sigma = 0.3))
#' @name priors
NULL

new_prior <- function(type, label, ...) {
  structure(list(type = type, label = label, ...), class = "voi_prior")
}

#' @rdname priors
#' @export
prior_flat <- function(sigma = NULL) {
  sigma <- check_number(sigma, "sigma", allow_null = TRUE)
  label <- if (is.null(sigma)) "flat" else paste0("flat, sigma = ", format(sigma))
  new_prior("flat", label, sigma = sigma)
}

#' @rdname priors
#' @export
prior_g <- function(g) {
  g <- check_number(if (!missing(g)) g, "g")
  new_prior("g", paste0("g-prior, g = ", format(g)), g = g)
}

#' @rdname priors
#' @export
prior_normal <- function(sd = NULL, variance = NULL) {
  are_positive <- function(x) is.numeric(x) && length(x) > 0 && all(is.finite(x) & x > 0)
  if (!is.null(sd) && !are_positive(sd)) {
    fail("{.arg sd} must hold finite positive numbers.")
  }
  if (!is.null(variance) && !(are_positive(variance) && length(variance) == 2)) {
    fail("{.arg variance} must be {.code c(shape, rate)}, both finite and positive.")
  }
  label <- c(
    if (is.null(sd)) "normal, weakly informative" else paste("normal, sd =", toString(sd)),
    if (!is.null(variance)) paste0("variances inverse gamma(", toString(variance), ")")
  )
  new_prior("normal", paste(label, collapse = "; "), sd = sd, variance = variance)
}

#' @export
print.voi_prior <- function(x, ...) {
  cat("Prior: ", x$label, "\n", sep = "")
  invisible(x)
}
