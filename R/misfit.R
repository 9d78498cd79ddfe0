# Naming what is wrong with a model, when many units are surprising together. The tests are in
# misfit-tests.R. Each needs an effect that is both beyond chance and large enough to matter, since
# with enough data every model fails some test.

# A paragraph named by the kind of misfit, or none. `found` is from `unit_influence()`.
name_misfit <- function(fault, found, analysis) {
  # Robust errors allow for every fault but a correlation that they do not cluster on.
  is_allowed_for <- !is.null(analysis$errors) &&
    (!identical(names(fault), "correlation") ||
      length(analysis$errors$clusters) > 0 ||
      !isTRUE(error_ratio(found$target) > understated_errors))
  if (is.null(fault) || is_allowed_for) {
    return(character())
  }
  evidence <- paste0(misfit_kinds[[names(fault)]], ": ", fault, ".")
  sentences <- if (isTRUE(error_ratio(found$target) < 1.1)) {
    c(
      paste("The data show", evidence),
      "The standard errors do not look too small, but the units' p-values are unreliable."
    )
  } else {
    c(
      paste("The model is at fault, through", evidence),
      describe_errors(found$target),
      advise_on_misfit(names(fault), analysis)
    )
  }
  stats::setNames(paste(sentences, collapse = " "), names(fault))
}

misfit_kinds <- c(
  correlation = "correlation within groups",
  overdispersion = "overdispersion",
  variance = "uneven variance",
  tails = "heavy tails"
)

# The evidence in words, named by its kind; or NULL.
find_fault <- function(residuals, found, analysis) {
  fault <- apparent_fault(residuals, found, analysis)
  if (is.null(fault) || !is_distorted(residuals$standardised, found, analysis$study)) {
    return(fault)
  }
  c(overdispersion = test_without_extremes(residuals, found, analysis))
}

# Only the first that is found, because earlier kinds can masquerade as later ones.
apparent_fault <- function(residuals, found, analysis) {
  codes <- analysis$units$codes
  most <- tested_rows(analysis)
  fault <- if (!is.null(residuals)) {
    correlation <- if (!is.null(codes)) {
      ratio <- error_ratio(found$target)
      test_correlation(residuals$standardised, codes, analysis$study, ratio, most)
    }
    c(correlation = correlation) %||%
      c(overdispersion = test_overdispersion(residuals, most)) %||%
      c(variance = test_variance(residuals, analysis$study, most))
  }
  is_continuous <- isFALSE(residuals$is_discrete)
  fault %||%
    fault_from_surprise(found, is.null(codes), is_continuous, most) %||%
    if (is_continuous && !is.null(codes)) c(tails = test_tails(residuals$standardised, most))
}

# A gross error drags the fit away from all the other rows, whose residuals then say nothing of the
# model. Three rows with a share s of the squares add about p s / (1 - s) to the others' n.
is_distorted <- function(residuals, found, study) {
  count <- active_count(study)
  squares <- if (is.null(residuals)) NA else drop(crossprod(residuals))
  top <- if (is.null(residuals)) NA else sum(residuals[largest(abs(unname(residuals)), 3)]^2)
  if (isTRUE(top > max(3, 0.03 * count / max(length(study$coefficients), 1)) * (squares - top))) {
    return(TRUE)
  }
  # A mistyped predictor has a small residual, but nearly all of the shift.
  shift <- largest_shift(found$columns[["shift"]])^2
  isTRUE(
    shift > 0.1 * count * max(1, squares / count, na.rm = TRUE) &&
      shift > 0.6 * error_ratio(found$target)^2
  )
}

# Overdispersed counts often have a dominant unit too. One refit tells that from a lone error.
test_without_extremes <- function(residuals, found, analysis) {
  study <- analysis$study
  most <- tested_rows(analysis)
  is_small <- active_count(study) <= most
  if (is.null(residuals) || !is_small || is.null(test_overdispersion(residuals, most))) {
    return(NULL)
  }
  dominant <- unit_rows(analysis$units)[largest(abs(found$columns$shift), 1)]
  rows <- union(unlist(dominant), largest(abs(residuals$standardised), 3))
  attempt(with_seed(1L, test_overdispersion(study$refit(sort(rows))$residuals(), most)))
}

largest_shift <- function(shift) {
  size <- suppressWarnings(max(max(shift, na.rm = TRUE), -min(shift, na.rm = TRUE)))
  if (size >= 0) size else NA_real_
}

# The jackknife's standard error over the reported one, for the component where that is largest.
error_ratio <- function(target) {
  squares <- max(target$shift_squares, 0, na.rm = TRUE)
  if (squares > 0) sqrt(squares) else NA_real_
}

# Under this ratio, a 95% interval still covers nine times in ten.
understated_errors <- 1.2

describe_errors <- function(target) {
  ratio <- error_ratio(target)
  if (is.na(ratio)) {
    return(NULL)
  }
  name <- target$components[which.max(target$shift_squares)]
  times <- paste(format(ratio, digits = 2, nsmall = as.integer(ratio < 10)), "times too small")
  if (length(target$components) == 1) {
    paste0("The standard error of ", name, " looks ", times, ".")
  } else {
    paste0("Standard errors look up to ", times, ", for ", name, ".")
  }
}

advise_on_misfit <- function(kind, analysis) {
  remedy <- switch(
    kind,
    correlation = "model the correlation, as with random intercepts or slopes",
    overdispersion = "fit a family with more dispersion, such as a negative binomial for counts",
    variance = "allow for it with weights or a transformed response",
    tails = "fit a model with heavier tails"
  )
  robust <- if (is.null(analysis$errors)) {
    advise_vcov(analysis)
  } else if (!is.null(analysis$study$scores)) {
    "Cluster the errors by these groups."
  }
  paste0(if (is.null(robust)) "To mend the model, " else sub("[.]$", ", or ", robust), remedy, ".")
}
