# Claims in the model's own refit without some rows, under the same kind of errors.

# The columns of `test_claims()` without these active rows, and then:
#   failure   NA; "NoEstimate" if the other rows do not identify the claim; "Separated" if they give
#             it no finite estimate; or "RefitFailed"
#   message   why the refit failed, or else any new concerns about it
test_claims_without <- function(
  study,
  errors,
  claims,
  rows,
  alpha = 0.05,
  control = voi_control()
) {
  study <- with_refit_for(study, errors, claims)
  rest <- try_refit(study, rows, control)
  bind_tests(tests_in_refit(study, rest, errors, claims, rows, alpha, control))
}

# A study's refit may take a short cut, which is given up where it would change these claims' tests.
with_refit_for <- function(study, errors, claims) {
  if (any(vapply(claims, function(claim) errors_of_claim(claim, errors)$type == "fit", NA))) {
    study$scores$least_squares <- NULL
  }
  full <- study$full_refit
  if (!is.null(full) && full$is_sound()) {
    study[c("refit", "refit_cost", "full_refit")] <- list(full$refit, full$cost, NULL)
  }
  study
}

can_refit <- function(study) {
  !is.null(study$refit) || !is.null(study$scores$least_squares)
}

# The `study` without these active rows and the `rows` of the original that it kept, in its own
# order; or else the `error`. With `needs_fit` it is made by the model's package.
try_refit <- function(study, rows, control, needs_fit = FALSE) {
  kept <- without_rows(seq_len(active_count(study)), rows)
  refit <- function() {
    if (length(rows) == 0) {
      return(list(study = study, rows = kept))
    }
    if (!is.null(study$scores$least_squares) && !needs_fit) {
      return(list(study = regression_on_rows(study, kept, control), rows = kept))
    }
    rest <- (study$refit %||% refuse("This model cannot be refitted."))(sort(rows))
    list(study = rest, rows = kept_in_refit(study, rest, kept))
  }
  tryCatch(refit(), error = function(cause) list(error = cause))
}

# A list of rows of `test_claims_without()`. `rest` is from `try_refit()`.
tests_in_refit <- function(study, rest, errors, claims, rows, alpha, control) {
  failed <- function(code, cause = NULL) {
    message <- if (!is.null(cause)) gsub("\\s+", " ", cli::ansi_strip(conditionMessage(cause)))
    c(no_test, list(failure = code, message = message %||% NA_character_))
  }
  is_whole <- is.null(rest$error) && setequal(names(estimated(rest$study)), names(estimated(study)))
  is_lost <- if (!is_whole) lost_without(study, rows, rest$study, control)
  concerns <- c(setdiff(rest$study$concerns, study$concerns), study$full_refit$held)
  concerns <- if (length(concerns) > 0) squish(paste(concerns, collapse = " ")) else NA_character_
  covariance <- remembering_last(function(errors) tested_covariance(rest$study, errors))
  test <- function(claim) {
    is_claim_lost <- any(is_lost[is_involved(claim$target$contrasts)])
    if (isTRUE(is_claim_lost)) {
      return(failed("NoEstimate"))
    }
    if (!is.null(rest$error)) {
      is_separated <- inherits(rest$error, "retrovoi_error_separation")
      return(failed(if (is_separated) "Separated" else "RefitFailed", rest$error))
    }
    if (any(infinite_in_refit(study, rest$study)[is_involved(claim$target$contrasts)])) {
      return(failed("Separated"))
    }
    if (is.na(is_claim_lost)) {
      fail("The refit has lost a coefficient, so the others may have changed their meaning.")
    }
    errors <- errors_on_rows(errors_of_claim(claim, errors), rest$rows)
    found <- test_claim(rest$study, errors, claim, alpha, covariance(errors))
    c(found, lapply(list(failure = NA_character_, message = concerns), rep, length(found$df)))
  }
  lapply(claims, function(claim) tryCatch(test(claim), error = \(e) failed("RefitFailed", e)))
}

# For each estimated coefficient, whether the other rows fail to identify it; NA if that cannot be
# told. `rest` is the refit's study, if there is one.
lost_without <- function(study, rows, rest, control) {
  if (!is.null(rest$is_lost)) {
    return(rest$is_lost)
  }
  names <- names(estimated(study))
  if (any(still_estimable(study, active_count(study) + 1))) {
    return(!still_estimable(study, rows))
  }
  # With absorbed effects there is no design, but the deletion formulas know its rank.
  change <- attempt(
    study$changes$measure(
      list(sets = list(sort(rows))),
      list(contrasts = diag(length(names))),
      control
    )$change
  )
  is_lost <- if (is.null(change)) rep(NA, length(names)) else is.na(c(change))
  is_lost | (!is.null(rest) & !names %in% names(estimated(rest)))
}

errors_on_rows <- function(errors, rows) {
  errors$clusters <- lapply(errors$clusters, function(codes) as_codes(codes[rows]))
  errors
}

# The `units` that are left in a refit, numbered in the order in which it first has them.
units_in_refit <- function(units, rest) {
  remaining <- make_units(NULL, rest$study)
  if (!is.null(units$codes)) {
    codes <- as_codes(units$codes[rest$rows])
    remaining[c("codes", "count", "is_rows")] <- list(codes, max(codes), FALSE)
  }
  remaining
}

# A fitter may sort its rows, drop more of them, or number them afresh.
kept_in_refit <- function(study, rest, kept) {
  places <- match(take_rows(rest$rows, rest$active), take_rows(study$rows, study$active)[kept])
  if (!anyNA(places) && !anyDuplicated(places)) {
    return(kept[places])
  }
  if (length(places) != length(kept)) {
    fail("The rows of a refit cannot be matched with those of the fit.")
  }
  kept
}

# A linear model's refit needs neither its call nor its data frame.
regression_on_rows <- function(study, kept, control) {
  whole <- study$scores$least_squares()
  x <- whole$x[kept, , drop = FALSE]
  fit <- least_squares(x, whole$y[kept], control)
  rows <- c(list(x = if (length(fit$kept) < ncol(x)) x[, fit$kept, drop = FALSE] else x), fit)
  rows[c("weights", "variances")] <- list(whole$weights[kept], whole$variances[kept])
  df <- length(kept) - length(fit$kept)
  scores <- scores_of_rows(function() rows)
  scores$is_linear <- study$scores$is_linear
  new_study(
    study$label,
    character(length(kept)),
    coefficients = replace(estimated(study) + NA, fit$kept, fit$coefficients),
    vcov = function() scores$bread() * sum(fit$residuals^2) / df,
    df = df,
    scores = scores
  )
}

# To first order, the variance of these contrasts without each unit over that with it. A unit leaves
# the part `kept` of the information. It also takes its part of the squared scores under robust
# errors, or else of a dispersion that is estimated. `codes` are the rows' units, or NULL.
variance_growth <- function(study, errors, contrasts, codes, kept) {
  kept <- pmax(kept, 0.01, na.rm = TRUE)
  if (!is.null(errors$label)) {
    left <- function(row) variance_left(study, errors, contrasts[row, , drop = FALSE], codes)
    return(Reduce(`+`, lapply(seq_len(nrow(contrasts)), left)) / nrow(contrasts) / kept^2)
  }
  residuals <- if (is.finite(study$df) && !is.null(study$residuals)) study$residuals()$standardised
  if (length(residuals) != active_count(study)) {
    return(1 / kept)
  }
  excess <- if (is.null(codes)) residuals^2 - 1 else c(rowsum(residuals^2 - 1, codes))
  unname(pmax(1 - excess / study$df, 1e-6, na.rm = TRUE)) / kept
}
