# A loss that is a function of linear combinations of the coefficients becomes a target:
#   contrasts  a named row per component and a column per estimated coefficient
#   baseline   what to add to the combinations to get the components
#   metric     A with A'A = Q, or NULL for the identity
#   is_fit     whether the metric is the fit's own
#   link, x, offset        for predictions through a link, which `contrasts` linearise
#   curve(coefficients)    for other components that `contrasts` linearise, their own values
#   jacobian_at(coefficients), curve_seconds   for a curve that is slow: its slopes, and the work of
#                          finding one point
#   range                  a link that maps their range to the whole line, for intervals
#   cuts, classes, display for a hypothesis
# `estimates` are the named coefficients, with NA for those that cannot be part of a target.
linear_target <- function(loss, study, estimates) {
  UseMethod("linear_target")
}

is_linear_loss <- function(loss) {
  length(loss$callbacks) == 0
}

new_target <- function(contrasts, metric = NULL, baseline = 0, is_fit = FALSE, ...) {
  if (all(contrasts == 0)) {
    fail("The loss's target involves no coefficient.")
  }
  list(
    contrasts = as_double_matrix(contrasts),
    metric = align_metric(metric, rownames(contrasts)),
    baseline = baseline,
    is_fit = is_fit,
    ...
  )
}

# Spreads columns named by coefficient over the study's estimated coefficients.
by_coefficient <- function(values, study, estimates) {
  wanted <- (study$standard_name %||% identity)(as_valid_text(colnames(values)))
  # A formula wraps a non-syntactic name in backticks, and the coefficient's name keeps them.
  unquoted <- match(wanted, gsub("`", "", names(estimates)))
  wanted <- ifelse(
    wanted %in% names(estimates) | is.na(unquoted),
    wanted,
    names(estimates)[unquoted]
  )
  found <- match_names(wanted, names(estimates), "coefficient")
  unusable <- wanted[is.na(estimates[found]) & colSums(values != 0) > 0]
  if (any(!is.na(study$coefficients[unusable]))) {
    fail("{.fn prior_g} centres the data, so the model has no intercept to target.")
  }
  if (length(unusable) > 0) {
    fail(
      "The coefficient{?s} {.val {unusable}} {?is/are} aliased, so the data say nothing about
       {?it/them}.",
      "Leave {cli::qty(unusable)}{?it/them} out of the loss."
    )
  }
  spread <- values %*% outer(found, seq_along(estimates), `==`)
  dimnames(spread) <- list(rownames(values), names(estimates))
  spread[, !is.na(study$coefficients), drop = FALSE]
}

selection <- function(terms, study, estimates) {
  terms <- terms %||% study$shown %||% names(estimates)[!is.na(estimates)]
  by_coefficient(
    array(diag(length(terms)), rep(length(terms), 2), list(terms, terms)),
    study,
    estimates
  )
}

#' @export
linear_target.voi_loss_fit <- function(loss, study, estimates) {
  estimated <- estimates[!is.na(study$coefficients)]
  contrasts <- diag(length(estimated))
  dimnames(contrasts) <- list(names(estimated), names(estimated))
  new_target(contrasts[study$shown %||% !is.na(estimated), , drop = FALSE], is_fit = TRUE)
}

#' @export
linear_target.voi_loss_coef <- function(loss, study, estimates) {
  new_target(selection(loss$terms, study, estimates), loss$metric)
}

#' @export
linear_target.voi_loss_contrasts <- function(loss, study, estimates) {
  contrasts <- loss$contrasts
  if (is.null(colnames(contrasts))) {
    usable <- names(estimates)[!is.na(estimates)]
    if (!ncol(contrasts) %in% c(length(estimates), length(usable))) {
      fail(
        "{.arg target} has {ncol(contrasts)} column{?s},
         but the model has {length(estimates)} coefficient{?s}.",
        "Give a column per coefficient, or name the columns."
      )
    }
    colnames(contrasts) <- if (ncol(contrasts) == length(usable)) usable else names(estimates)
  }
  rownames(contrasts) <- rownames(contrasts) %||% paste("contrast", seq_len(nrow(contrasts)))
  new_target(by_coefficient(contrasts, study, estimates), loss$metric)
}

#' @export
linear_target.voi_loss_prediction <- function(loss, study, estimates) {
  if (is.null(study$predictor)) {
    refuse(
      "{.fn loss_prediction} needs predictions, and this model does not say how to make them.",
      "Give the quantities to {.fn loss_quadratic}."
    )
  }
  found <- study$predictor(loss$newdata, loss$scale)
  contrasts <- found$jacobian
  rownames(contrasts) <- rownames(contrasts) %||% seq_len(nrow(contrasts))
  new_target(
    contrasts,
    baseline = found$baseline %||% (found$value - drop(contrasts %*% estimated(study))),
    link = found$link,
    x = if (!is.null(found$link)) `rownames<-`(found$x, rownames(contrasts)),
    offset = found$offset,
    curve = found$curve,
    range = found$range
  )
}

#' @export
linear_target.voi_loss_hypothesis <- function(loss, study, estimates) {
  weights_of <- function(weights) by_coefficient(t(weights), study, estimates)[1, , drop = TRUE]
  found <- hypothesis_classes(loss$statements, weights_of)
  contrasts <- matrix(found$combination, 1, dimnames = list(NULL, names(estimated(study))))
  rownames(contrasts) <- describe_combination(contrasts)
  new_target(contrasts, cuts = found$cuts, classes = found$classes, display = found$display)
}

describe_combination <- function(contrasts) {
  weights <- contrasts[contrasts != 0]
  multiples <- ifelse(abs(weights) == 1, "", paste(signif(abs(weights), 4), "* "))
  parts <- paste0(ifelse(weights < 0, "- ", "+ "), multiples, colnames(contrasts)[contrasts != 0])
  sub("^\\+ ", "", paste(parts, collapse = " "))
}

weighted_contrasts <- function(target) {
  if (is.null(target$metric)) target$contrasts else target$metric %*% target$contrasts
}
