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

check_converged <- function(again) {
  if (isFALSE(again$has_converged)) not_converged(isTRUE(again$is_separated)) else again
}

# Of the class `retrovoi_error_convergence`, and `retrovoi_error_separation` if that is the cause.
not_converged <- function(is_separated = FALSE) {
  fail(
    if (is_separated) "The refit has no finite estimate." else "The refit did not converge.",
    kind = c("separation"[is_separated], "convergence", "input")
  )
}
