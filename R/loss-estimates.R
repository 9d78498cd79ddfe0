#' The reported quantity as the target
#'
#' Measures influence on marginal means, contrasts or average effects, as another package computed
#' them from the fit. Their labels and their scale are kept.
#'
#' @details
#' The estimates are those of the fit itself, so `method = "auto"` works about the fit wherever a
#' posterior mean would be another number. The covariate values that the quantities average over
#' stay as they are when a unit is deleted, and so does the standard deviation in a bias adjustment.
#'
#' The object must come from the fit being analysed, which is checked by reproducing its
#' estimates and standard errors. With the same estimates and other errors, such as robust ones,
#' there is a warning unless `vcov` asks for those errors too. Rows that emmeans cannot estimate are
#' left out. A `glht` is taken less its right-hand side.
#'
#' A grid that has been through `emmeans::regrid()`, or that holds category probabilities or the
#' means of a two-part model, is matched with the fit's own predictions. That needs every predictor
#' that the grid does not show to be at emmeans's default values, and equal weights before any
#' back-transformation.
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
  } else if (inherits(x, marginaleffects_classes)) {
    read_marginaleffects(x)
  } else if (inherits(x, "emm_list")) {
    fail("{.arg x} holds several grids. Pick one, such as {.code x$contrasts}.")
  } else {
    fail("{.arg x} must be an emmeans grid, a marginaleffects result or a multcomp {.cls glht}.")
  }
  rownames(reported$jacobian) <- make.unique(reported$labels)
  label <- paste("squared error of", enumerate(reported$labels, 3))
  new_loss("estimates", label, reported = reported, remark = reported$remark)
}

marginaleffects_classes <- c("predictions", "comparisons", "slopes", "hypotheses")

is_estimates <- function(x) {
  inherits(x, c("emmGrid", "emm_list", "glht", marginaleffects_classes))
}

# Degrees-of-freedom corrections and mixed models' Hessians move standard errors by less than this.
error_agreement <- 0.15

#' @export
linear_target.voi_loss_estimates <- function(loss, study, estimates) {
  reported <- loss$reported
  names <- reported_names(reported, study)
  if (is.null(names)) {
    return(target_through_cells(reported, study, estimates))
  }
  colnames(reported$jacobian) <- names
  is_needed <- colSums(reported$jacobian != 0) > 0
  contrasts <- by_coefficient(reported$jacobian[, is_needed, drop = FALSE], study, estimates)
  linear <- drop(contrasts %*% estimated(study))
  slope <- reported$slope %||% 1
  places <- match(names[is_needed], names(estimated(study)))
  theirs <- function(beta) replace(reported$coefficients, is_needed, beta[places])
  jacobian_at <- function(beta) {
    spread <- outer(places, seq_along(beta), `==`)
    reported$jacobian_at(theirs(beta))[, is_needed, drop = FALSE] %*% spread
  }
  new_target(
    slope * contrasts,
    baseline = (reported$value %||% reported$linear) - slope * linear,
    link = reported$link,
    x = if (!is.null(reported$link)) contrasts,
    offset = if (!is.null(reported$link)) reported$linear - linear,
    curve = if (isFALSE(reported$is_linear)) function(beta) reported$at(theirs(beta)),
    jacobian_at = if (!is.null(reported$jacobian_at)) jacobian_at,
    curve_seconds = reported$curve_seconds,
    reported_se = abs(slope) * reported$se
  )
}

target_through_cells <- function(reported, study, estimates) {
  curve <- curve_through_cells(reported, study) %||% not_from_fit("estimates")
  contrasts <- central_differences(curve, estimated(study), sqrt(diag(study$vcov())))
  rownames(contrasts) <- rownames(reported$jacobian)
  contrasts <- by_coefficient(contrasts, study, estimates)
  new_target(
    contrasts,
    baseline = curve(estimated(study)) - drop(contrasts %*% estimated(study)),
    curve = curve,
    reported_se = abs(reported$slope %||% 1) * reported$se
  )
}

not_from_fit <- function(what) {
  fail(
    "The object in {.fn loss_estimates} does not come from this fit, or cannot be traced to it: its
     {what} differ.",
    "Compute it from the model being analysed. {.code ?loss_estimates} says what can be traced."
  )
}

# Packages name coefficients in their own ways, so where names fail, the values decide. NULL if
# they are not the study's.
reported_names <- function(reported, study) {
  ours <- study$coefficients[!is.na(study$coefficients)]
  theirs <- reported$coefficients
  if (length(theirs) != ncol(reported$jacobian)) {
    return(NULL)
  }
  find <- function(value, name) {
    matches <- names(which(abs(ours - value) <= 1e-6 * abs(value) + 1e-12 * max(abs(ours))))
    if (name %in% matches) name else if (length(matches) == 1) matches else NA_character_
  }
  names <- unlist(Map(find, theirs, rlang::names2(theirs)), use.names = FALSE)
  if (!anyNA(names[colSums(reported$jacobian != 0) > 0])) names
}

with_checked_estimates <- function(analysis) {
  target <- linear_target(analysis$loss, analysis$study, analysis$study$coefficients)
  check_reported_errors(target, analysis)
  if (is_posterior_method(analysis$method) && is.null(target$link) && !is.null(target$curve)) {
    analysis$loss$remark <- c(analysis$loss$remark, "This method linearises the reported quantities
      in the coefficients, so large shifts are approximate.")
  }
  analysis
}

# The reported standard errors should be the fit's own, or those of the analysis's `vcov`.
check_reported_errors <- function(target, analysis) {
  study <- analysis$study
  gap <- function(se) max(0, abs(log(target$reported_se / se)), na.rm = TRUE)
  own <- if (!is.null(study$vcov)) gap(standard_errors(target$contrasts, study$vcov())) else 0
  least <- min(own, if (!is.null(analysis$errors)) gap(analysis$errors$se))
  if (least > error_agreement) {
    caution(
      "The object in {.fn loss_estimates} has the fit's estimates, but standard errors that differ
       from the fit's by a factor of up to {signif(exp(least), 2)}. If they are robust errors, give
       the same ones as {.arg vcov}."
    )
  }
}
