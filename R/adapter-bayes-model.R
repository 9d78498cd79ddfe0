#' Any Bayesian model
#'
#' Describes a model by the functions that sample and simulate it, so that [voi()] can work with
#' JAGS, Stan, or a sampler of your own.
#'
#' @details
#' `simulate` and `log_lik` are called with some rows of `data`, possibly repeated and with
#' simulated responses, so each row's answer must depend on that row alone. Rows must be
#' independent given `theta`: include random effects in the draws.
#'
#' `sample` is also called with a unit's rows removed. Factors keep their levels, so index a
#' cluster's effect by `as.integer(data$cluster)` and size the effects by `nlevels()`: the
#' sampler then draws a deleted cluster's effect from its prior. If that column is missing from
#' the draws instead, `simulate` must draw the effect afresh.
#'
#' For [set.seed()] to govern an outside sampler, seed it from R's generator inside `sample`.
#' Parallel workers get the global variables that these functions name, but not those named by
#' functions stored in lists.
#'
#' @param data A data frame.
#' @param response The name of the response's column: numeric, logical or a factor.
#' @param sample `function(data, draws)`, returning posterior draws: a matrix with a row per draw
#'   and named columns, or anything that [posterior::as_draws_matrix()] takes. Keep each chain's
#'   draws together and in order.
#' @param simulate `function(theta, data)`, returning responses with a row per draw and a column
#'   per row of `data`. For a factor, give its labels or their integer codes.
#' @param log_lik `function(theta, data)`, returning pointwise log-likelihoods in the same shape.
#'   Without it, every unit is refitted.
#' @return An object of class `bayes_model`, for [voi()] and its companions.
#' @seealso `vignette("posterior", package = "retrovoi")`
#' @examples
#' counts <- data.frame(y = c(3, 5, 2, 4, 12, 3), hours = c(1, 2, 1, 1, 2, 1))
#' rate <- function(theta, data) outer(theta[, "rate"], data$hours)
#' model <- bayes_model(
#'   counts, "y",
#'   sample = function(data, draws) cbind(rate = rgamma(draws, 1 + sum(data$y), sum(data$hours))),
#'   simulate = function(theta, data) apply(rate(theta, data), 2, function(m) rpois(length(m), m)),
#'   log_lik = function(theta, data) t(dpois(data$y, t(rate(theta, data)), log = TRUE))
#' )
#' set.seed(1)
#' voi(model)
#' @export
bayes_model <- function(data, response, sample, simulate, log_lik = NULL) {
  check_data_frame(if (!missing(data)) data, "data")
  if (missing(response) || !rlang::is_string(response)) {
    fail("{.arg response} must be the name of one column of {.arg data}.")
  }
  values <- data[[match_names(response, names(data), "column")]]
  is_usable <- is.null(dim(values)) &&
    (is.numeric(values) || is.logical(values) || is.factor(values))
  if (!is_usable || !all(is.finite(values))) {
    fail(
      "The response {.val {response}} must be a numeric, logical or factor column, finite and
       with none missing."
    )
  }
  callbacks <- list(
    sample = check_function(if (!missing(sample)) sample, "sample"),
    simulate = check_function(if (!missing(simulate)) simulate, "simulate")
  )
  callbacks$log_lik <- if (!is.null(log_lik)) check_function(log_lik, "log_lik")
  structure(list(data = data, response = response, callbacks = callbacks), class = "bayes_model")
}

#' @export
print.bayes_model <- function(x, ...) {
  likelihood <- if (is.null(x$callbacks$log_lik)) "without" else "with"
  cat(
    "A Bayesian model of ",
    x$response,
    " on ",
    nrow(x$data),
    " rows, ",
    likelihood,
    " a likelihood\n",
    sep = ""
  )
  invisible(x)
}

#' @export
as_voi_study.bayes_model <- function(model, ...) {
  build <- function(analysis, widen) {
    callback_posterior(model$data, model$response, model$callbacks, analysis$control)
  }
  candidates <- function(newdata, weights) {
    if (!is.null(weights)) {
      fail(
        "A {.fn bayes_model} takes no {.arg weights}: put them in a column that its functions read."
      )
    }
    list(data = newdata)
  }
  new_study(
    paste("bayes_model of", model$response),
    rownames(model$data),
    origin = list(frame = model$data, data = model$data, positions = seq_len(nrow(model$data))),
    posterior = list(
      build = build,
      has_likelihood = !is.null(model$callbacks$log_lik),
      can_nest = TRUE
    ),
    candidates = candidates,
    check_prior = check_own_prior
  )
}
