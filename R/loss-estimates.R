#' The reported quantity as the target
#'
#' Measures influence on marginal means, contrasts or average effects, as another package computed
#' them from the fit. Their labels and their scale are kept.
#'
#' @details
#' The quantities are linearised in the coefficients, as for their standard errors. The covariate
#' values that they average over stay as they are when a unit is deleted.
#'
#' The object must come from the fit being analysed, which is checked by reproducing its
#' coefficients and standard errors. Rows that emmeans cannot estimate are left out. A grid that has
#' been through `emmeans::regrid()` no longer records how it depends on the coefficients, so use
#' `type = "response"` or marginaleffects. A `glht` is taken less its right-hand side.
#'
#' @param x A result of `emmeans::emmeans()` or `emmeans::contrast()`, of marginaleffects (such as
#'   `avg_slopes()`), or of `multcomp::glht()`.
#' @return An object of class `voi_loss`: the sum of the quantities' squared errors. A one-row `x`
#'   can also be the `term` of [voi_fragility()].
#' @seealso [losses]
#' @examplesIf requireNamespace("emmeans", quietly = TRUE)
#' fit <- lm(breaks ~ wool * tension, warpbreaks)
#' differences <- pairs(emmeans::emmeans(fit, ~ wool | tension))
#' voi(fit, loss = loss_estimates(differences))
#' @export
loss_estimates <- function(x) {
  x <- if (!missing(x)) x
  reported <- if (inherits(x, "emmGrid")) {
    read_emmeans(x)
  } else if (inherits(x, "glht")) {
    read_glht(x)
  } else if (inherits(x, c("predictions", "comparisons", "slopes", "hypotheses"))) {
    read_marginaleffects(x)
  } else if (inherits(x, "emm_list")) {
    fail("{.arg x} holds several grids. Pick one, such as {.code x$contrasts}.")
  } else {
    fail("{.arg x} must be an emmeans grid, a marginaleffects result or a multcomp {.cls glht}.")
  }
  rownames(reported$jacobian) <- make.unique(reported$labels)
  label <- paste("squared error of", enumerate(reported$labels, 3))
  new_loss("estimates", label, reported = reported)
}

# Degrees-of-freedom corrections and mixed models' Hessians move standard errors by less than this.
error_agreement <- 0.15

#' @export
linear_target.voi_loss_estimates <- function(loss, study, estimates) {
  reported <- loss$reported
  colnames(reported$jacobian) <- reported_names(reported, study)
  is_needed <- colSums(reported$jacobian != 0) > 0
  contrasts <- by_coefficient(reported$jacobian[, is_needed, drop = FALSE], study, estimates)
  check_reported(reported, contrasts, study)
  linear <- drop(contrasts %*% estimated(study))
  offset <- reported$linear - linear
  slope <- reported$slope %||% 1
  new_target(
    slope * contrasts,
    baseline = (reported$value %||% reported$linear) - slope * linear,
    link = reported$link,
    x = if (!is.null(reported$link)) contrasts,
    offset = if (!is.null(reported$link)) offset
  )
}

not_from_fit <- function(what) {
  fail(
    "The object in {.fn loss_estimates} does not come from this fit: its {what} differ.",
    "Compute it from the model being analysed, and do not regrid, sort or subset it afterwards."
  )
}

# Packages name coefficients in their own ways, so where names fail, the values decide.
reported_names <- function(reported, study) {
  ours <- study$coefficients[!is.na(study$coefficients)]
  theirs <- reported$coefficients
  if (length(theirs) != ncol(reported$jacobian)) {
    not_from_fit("coefficients")
  }
  find <- function(value, name) {
    matches <- names(which(abs(ours - value) <= 1e-6 * abs(value) + 1e-12 * max(abs(ours))))
    if (name %in% matches) name else if (length(matches) == 1) matches else NA_character_
  }
  names <- unlist(Map(find, theirs, rlang::names2(theirs)), use.names = FALSE)
  if (anyNA(names[colSums(reported$jacobian != 0) > 0])) {
    not_from_fit("coefficients")
  }
  names
}

check_reported <- function(reported, contrasts, study) {
  if (is.null(study$vcov)) {
    return(invisible())
  }
  ratios <- reported$se / standard_errors(contrasts, study$vcov())
  if (any(abs(log(ratios)) > error_agreement, na.rm = TRUE)) {
    caution(
      "The object in {.fn loss_estimates} has the fit's coefficients, but standard errors up to
       {signif(exp(max(abs(log(ratios)), na.rm = TRUE)), 2)} times the fit's own or as much smaller.
       If they are robust errors, give the same ones as {.arg vcov}."
    )
  }
}
