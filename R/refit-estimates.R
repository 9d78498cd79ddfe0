# A refit's estimates, lined up with the study's.

# The `coefficients` without these rows, NA where they are lost or have changed their meaning; the
# refit's `vcov` on the same places, with zeros there; which of them `is_infinite`; its `df`; and
# any new `concerns`. Under absorbed effects, it takes `control` to tell which are lost.
refit_estimates <- function(study, rows, with_vcov = FALSE, control = NULL) {
  if (is.null(study$refit)) {
    refuse("This model cannot be refitted.")
  }
  again <- study$refit(rows)
  names <- names(estimated(study))
  places <- match(names, names(estimated(again)))
  if (anyNA(places) || length(places) != length(estimated(again))) {
    places[!lost_without(study, rows, again, control) %in% FALSE] <- NA
  }
  found <- list(
    coefficients = stats::setNames(estimated(again)[places], names),
    is_infinite = infinite_in_refit(study, again) & !is.na(places),
    df = again$df,
    concerns = squish(setdiff(again$concerns, study$concerns))
  )
  if (with_vcov) {
    found$vcov <- again$vcov()[places, places, drop = FALSE]
    found$vcov[is.na(places), ] <- found$vcov[, is.na(places)] <- 0
  }
  found
}

# An `iterate()` that uses the model's own refit.
iterate_by_refit <- function(parts) {
  function(rows, control) attempt(refit_estimates(parts, rows, control = control)$coefficients)
}

# When a factor loses its reference level, the other levels keep their names and change their
# meaning. A coefficient survives only if the remaining rows of the original design determine it.
still_estimable <- function(study, rows) {
  names <- names(estimated(study))
  x <- attempt(study$predictor(NULL, "link")$jacobian)
  if (identical(dim(x), c(length(study$rows), length(names)))) {
    colnames(x) <- names
    # A Cox model's baseline, like an ordinal model's thresholds, is an intercept in all but name.
    has_level <- "(Intercept)" %in% names || qr(cbind(1, x))$rank == qr(x)$rank
    if (!has_level && isTRUE(attr(study$origin$terms, "intercept") == 1)) {
      x <- cbind(x, "(Intercept)" = 1)
    }
  } else {
    x <- attempt(stats::model.matrix(study$origin$terms, model_frame(study)))
  }
  if (!any(colnames(x) %in% names)) {
    return(logical(length(names)))
  }
  x <- x[, colnames(x) %in% c(names, "(Intercept)"), drop = FALSE]
  rest <- take_rows(x, study$active)[-rows, , drop = FALSE]
  parts <- svd(t(t(rest) / pmax(sqrt(colSums(x^2)), 1e-300)), nu = 0, nv = ncol(x))
  null_space <- parts$v[, seq_len(ncol(x)) > sum(parts$d > 1e-9 * parts$d[1]), drop = FALSE]
  lost <- colnames(x)[rowSums(null_space^2) > 1e-12]
  # A parameter outside the design, such as a threshold, may stand in for the intercept.
  !names %in% lost & (names %in% colnames(x) | !"(Intercept)" %in% lost)
}
