#' Variances as the target
#'
#' A unit can leave the coefficients where they are and still decide how much the data are thought
#' to vary. This loss is the squared error of the log standard deviations of the random effects
#' and, in a Gaussian model, of the residual.
#'
#' @details
#' On the log scale, a shift of 0.1 changes a standard deviation by about a tenth. One that may be
#' near zero has a very uncertain log and can then dominate the sum, so name the ones that matter.
#'
#' The loss needs the posterior of the variances, which `"integrate"` and `"reweight"` have.
#' `method = "auto"` picks one of them, under [prior_normal()].
#'
#' @param terms Names of standard deviations: `"Residual"`, or a grouping factor and a variable
#'   joined by a dot, such as `"Subject.Days"`. A grouping factor alone stands for all its
#'   variables. By default all of them.
#' @return An object of class `voi_loss`, for the `loss` argument of [voi()].
#' @seealso [losses]
#' @examples
#' voi(lm(stack.loss ~ ., stackloss), loss = loss_variance())
#' @examplesIf requireNamespace("lme4", quietly = TRUE)
#' fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' voi(fit, by = ~Subject, loss = loss_variance("Residual"))
#' @export
loss_variance <- function(terms = NULL) {
  is_valid <- is.character(terms) && length(terms) > 0 && !anyNA(terms) && !anyDuplicated(terms)
  if (!is.null(terms) && !is_valid) {
    fail("{.arg terms} must be distinct names of standard deviations.")
  }
  label <- paste(
    c("squared error of the log standard deviations", if (!is.null(terms)) enumerate(terms, 5)),
    collapse = ": "
  )
  new_loss("variance", label, terms = terms)
}

# A named row for each of the loss's components, with a one under its place among the `labels`.
variance_contrasts <- function(loss, labels) {
  known <- stats::na.omit(unname(labels))
  if (length(known) == 0) {
    refuse(
      "{.fn loss_variance} needs random effects or a Gaussian response, and this model has neither."
    )
  }
  expand <- function(term) if (term %in% names(labels)) labels[names(labels) == term] else term
  wanted <- unique(unlist(lapply(loss$terms %||% known, expand), use.names = FALSE))
  match_names(wanted, known, "standard deviation")
  array(
    as.double(outer(wanted, labels, function(a, b) !is.na(b) & a == b)),
    c(length(wanted), length(labels)),
    list(paste0("log sd(", wanted, ")"), NULL)
  )
}

#' @export
as_decision.voi_loss_variance <- function(loss, study, theta, weights, fit_metric, control) {
  if (is.null(attr(theta, "labels"))) {
    refuse(
      "{.fn loss_variance} does not know which of this model's parameters are variances.",
      "Give their logs to {.fn loss_quadratic}, as a function of the draws."
    )
  }
  contrasts <- variance_contrasts(loss, attr(theta, "labels"))
  new_decision("squared", function(theta) tcrossprod(theta, contrasts))
}

#' @export
linear_target.voi_loss_variance <- function(loss, study, estimates) {
  refuse(
    "{.fn loss_variance} needs the posterior of the variances, and this analysis has only that of
     the coefficients.",
    if (!is.null(study$integrable)) "Use {.code method = \"integrate\"}, without {.arg vcov}."
  )
}
