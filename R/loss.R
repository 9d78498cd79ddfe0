#' Losses
#'
#' The loss says which conclusion you care about. A unit is influential when it changes that
#' conclusion, whatever else it does to the fit.
#'
#' @details
#' * `loss_fit()`: the coefficients in the fit's own metric, so that RVSI is an unscaled Cook's
#'   distance. Q is \eqn{X'WX} for `lm` and `glm`; \eqn{X'V^{-1}X} for a mixed model, with V the
#'   marginal covariance of the response; and the inverse posterior covariance for Stan fits, a
#'   [bayes_model()] and separated data. Other classes use their information matrix.
#' * `loss_coef()`: chosen coefficients.
#' * `loss_prediction()`: the sum of squared errors of the mean at `newdata`, with random effects
#'   at zero. Under `"laplace"`, only the leading units follow the inverse link exactly.
#' * `loss_quadratic()`: any contrasts, or any function of the draws.
#' * `loss_hypothesis()`: cross-entropy of the classes' posterior probabilities.
#' * `loss_action()`: a choice among a few actions.
#' * [loss_estimates()]: marginal means, contrasts or average effects from another package.
#' * [loss_variance()]: the standard deviations of the random effects and the residual.
#' * `loss_custom()`: anything else. It is much slower, as R evaluates every scenario.
#'
#' A function's `theta` is a matrix with a row per draw and a named column per coefficient, or
#' per parameter of a [bayes_model()]. Losses given as functions need a Monte Carlo method,
#' which `method = "auto"` then picks.
#'
#' @param terms Names of coefficients. By default all that are not aliased.
#' @param Q A symmetric positive semidefinite matrix with a row per component of the target. By
#'   default the identity.
#' @param newdata Where to predict. By default the rows of the fit.
#' @param scale Whether to compare means or linear predictors.
#' @param target A matrix with a row per quantity and a column per coefficient (any subset, if
#'   the columns are named); or `function(theta)`, returning a row per draw.
#' @param ... Strings such as `"Year < 0"` or `"a - 2 * b > 1"`, optionally named. They are
#'   exclusive classes, and what they leave is one more. Each holds linear arithmetic and one
#'   comparison; it is parsed and never evaluated. Put odd names in backticks. Or else one
#'   `function(theta)` that gives each draw's class.
#' @param losses `function(theta)`, returning a row per draw and a column per action.
#' @param loss `function(a, theta)`, returning the loss of action `a` under each draw.
#' @param action `function(theta, weights)`, returning the action that minimises the weighted
#'   mean loss. The weights sum to one, and some may be zero.
#' @return An object of class `voi_loss`, for the `loss` argument of [voi()].
#' @examples
#' fit <- lm(mpg ~ wt + hp, mtcars)
#' voi(fit, loss = loss_coef("wt"))
#' voi(fit, loss = loss_prediction(data.frame(wt = 2, hp = 250)))
#' voi(fit, loss = loss_hypothesis("wt < -3"))
#'
#' set.seed(1)
#' ratio <- loss_quadratic(function(theta) theta[, "hp"] / theta[, "wt"])
#' voi(fit, loss = ratio)
#' @name losses
NULL

# `callbacks` holds the user's functions, if any.
new_loss <- function(type, label, ..., callbacks = list()) {
  structure(
    list(label = label, callbacks = callbacks, ...),
    class = c(paste0("voi_loss_", type), "voi_loss")
  )
}

#' @rdname losses
#' @export
loss_fit <- function() {
  new_loss("fit", "squared error of the coefficients, in the fit's own metric")
}

#' @rdname losses
#' @export
loss_coef <- function(terms = NULL, Q = NULL) { # nolint: object_name_linter.
  is_valid <- is.character(terms) && length(terms) > 0 && !anyNA(terms) && !anyDuplicated(terms)
  if (!is.null(terms) && !is_valid) {
    fail("{.arg terms} must be distinct names of coefficients.")
  }
  label <- paste("squared error of", enumerate(terms %||% "the coefficients", 5))
  new_loss("coef", label, terms = terms, metric = check_metric(Q))
}

#' @rdname losses
#' @export
loss_prediction <- function(newdata = NULL, scale = c("response", "link")) {
  scale <- check_choice(scale, c("response", "link"), "scale")
  where <- if (is.null(newdata)) {
    "the fitted rows"
  } else {
    cli::pluralize("{nrow(check_data_frame(newdata, 'newdata'))} new row{?s}")
  }
  label <- paste0("squared error of predictions at ", where, ", on the ", scale, " scale")
  new_loss("prediction", label, newdata = newdata, scale = scale)
}

#' @rdname losses
#' @export
loss_quadratic <- function(target, Q = NULL) { # nolint: object_name_linter.
  target <- if (!missing(target)) target
  if (is.function(target)) {
    label <- "squared error of a function of the parameters"
    return(new_loss("function", label, metric = check_metric(Q), callbacks = list(target = target)))
  }
  if (!is.numeric(target) || length(target) == 0 || !all(is.finite(target))) {
    fail("{.arg target} must be a finite numeric matrix or a function of the draws.")
  }
  contrasts <- if (is.matrix(target)) target else t(target)
  label <- as.character(cli::pluralize("squared error of {nrow(contrasts)} contrast{?s}"))
  new_loss("contrasts", label, contrasts = contrasts, metric = check_metric(Q))
}

#' @rdname losses
#' @export
loss_hypothesis <- function(...) {
  classes <- rlang::list2(...)
  if (length(classes) == 1 && is.function(classes[[1]])) {
    label <- "cross-entropy of classes given by a function"
    return(new_loss("classifier", label, callbacks = list(classify = classes[[1]])))
  }
  if (length(classes) == 0 || !all(vapply(classes, is.character, NA)) || anyNA(unlist(classes))) {
    fail("{.fn loss_hypothesis} takes strings such as {.val x < 0}, or one function.")
  }
  classes <- unlist(classes)
  label <- paste("cross-entropy for", paste(classes, collapse = "; "))
  new_loss("hypothesis", label, statements = lapply(classes, parse_hypothesis))
}

#' @rdname losses
#' @export
loss_action <- function(losses) {
  callbacks <- list(losses = check_function(if (!missing(losses)) losses, "losses"))
  new_loss("action", "a choice among actions", callbacks = callbacks)
}

#' @rdname losses
#' @export
loss_custom <- function(loss, action) {
  callbacks <- list(
    loss = check_function(if (!missing(loss)) loss, "loss"),
    action = check_function(if (!missing(action)) action, "action")
  )
  new_loss("custom", "custom", callbacks = callbacks)
}

#' @export
print.voi_loss <- function(x, ...) {
  cat("Loss: ", x$label, "\n", sep = "")
  invisible(x)
}
