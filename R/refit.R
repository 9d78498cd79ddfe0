# Every refit by a model's own package is run and checked here.

# A study's `refit`, from `run(rows)`, which fits the model without those rows and gives the fit or
# its study. The first use shows that with none deleted it gives the `parts` of the study again.
refitter <- function(run, parts, control) {
  force(run)
  force(parts)
  force(control)
  refit <- function(rows) {
    preserving_seed(explain_failure(
      suppressMessages(suppressWarnings(as_voi_study(run(rows), control = control))),
      "The refit"
    ))
  }
  whole <- once(function() {
    tryCatch(check_reproduces(refit(integer()), parts), retrovoi_error = identity)
  })
  function(rows) {
    if (inherits(whole(), "error")) {
      stop(whole())
    }
    if (length(rows) == 0) whole() else check_converged(refit(rows))
  }
}

# In standard errors. Estimators that start from random subsamples repeat this closely.
same_fit_tolerance <- 0.02

check_reproduces <- function(again, parts) {
  if (!identical(names(estimated(again)), names(estimated(parts)))) {
    fail("With all the data, the refit has other coefficients.")
  }
  gaps <- abs(estimated(again) - estimated(parts))
  is_same <- all(gaps <= 1e-9 * abs(estimated(parts))) ||
    all(gaps <= same_fit_tolerance * sqrt(diag(again$vcov())))
  if (!isTRUE(is_same)) {
    fail("With all the data, the refit no longer reproduces the fit.")
  }
  again
}

# A separated refit cannot converge, and says which coefficients are infinite by that.
check_converged <- function(again) {
  if (isFALSE(again$has_converged) && !isTRUE(again$is_separated)) not_converged() else again
}

# Whether each of the study's coefficients has no finite estimate in a refit. Where an optimiser
# gives up on one, its information has all but vanished.
infinite_in_refit <- function(study, again) {
  names <- names(estimated(study))
  if (!isTRUE(again$is_separated)) {
    return(logical(length(names)))
  }
  variances <- function(study) {
    covariance <- if (is.null(study$errors)) study$vcov() else study$scores$bread()
    diag(covariance)[match(names, names(estimated(study)))]
  }
  ratios <- attempt(quietly(unname(variances(again) / variances(study)))) %||% NA
  rep_len(is.na(ratios) | ratios > 100, length(names))
}

# Of the class `retrovoi_error_convergence`, and `retrovoi_error_separation` if that is the cause.
not_converged <- function(is_separated = FALSE) {
  fail(
    if (is_separated) "The refit has no finite estimate." else "The refit did not converge.",
    kind = c("separation"[is_separated], "convergence", "input")
  )
}
