# Every refit by a model's own package is run and checked here.

# A study's `refit`, from `run(rows)`, which fits the model without those rows and gives the fit or
# its study. The first use shows that with none deleted it gives the `parts` of the study again.
refitter <- function(run, parts, control) {
  force(run)
  force(parts)
  force(control)
  refit <- function(rows) {
    preserving_seed({
      seed <- globalenv()$.Random.seed
      again <- explain_failure(quietly(as_voi_study(run(rows), control = control)), "The refit")
      structure(again, is_random = !identical(seed, globalenv()$.Random.seed))
    })
  }
  check <- function() tryCatch(check_reproduces(refit(integer()), parts), retrovoi_error = identity)
  first <- once(function() list(whole = check(), process = this_process(), key = tempfile()))
  function(rows) {
    whole <- first()$whole
    # A worker has its own packages and settings, so it checks once for itself.
    if (!identical(first()$process, this_process()) && is.null(checked_by_worker[[first()$key]])) {
      whole <- check()
      checked_by_worker[[first()$key]] <- if (!inherits(whole, "error")) TRUE
    }
    if (inherits(whole, "error")) {
      stop(whole)
    }
    if (length(rows) == 0) whole else check_converged(refit(rows))
  }
}

checked_by_worker <- new.env(parent = emptyenv())

# The finished study, whose refits must have its covariance too. A step after the fit, such as
# making its errors robust, changes that and is not in the call.
with_checked_refits <- function(study) {
  if (is.null(study$refit) || is.null(study$vcov) || isTRUE(attr(study$refit, "is_checked"))) {
    return(study)
  }
  refit <- study$refit
  own <- study$vcov
  whole <- once(function() {
    again <- refit(integer())
    ours <- attempt(own())
    # An exact fit has only rounding error to compare.
    is_scale <- !is.null(ours) && all(is.finite(ours), diag(ours) > 1e-24 * estimated(study)^2)
    # From other random subsamples, `lmrob()` may give the same estimate and 7% less variance.
    tolerance <- if (isTRUE(attr(again, "is_random"))) 0.25 else fit_tolerance[["covariance"]]
    agrees <- !is_scale || isTRUE(attempt(covariances_agree(again$vcov(), ours, tolerance)))
    list(study = again, agrees = agrees)
  })
  checked <- function(rows) {
    if (!whole()$agrees) {
      refuse(
        "The model's refits have other standard errors than it has. A step after the fit, such as
         a bootstrap, may have replaced them.",
        "Pass the fit as it was before that step, with {.arg vcov} for robust errors."
      )
    }
    again <- if (length(rows) == 0) whole()$study else refit(rows)
    vcov <- again$vcov
    again$vcov <- function() explain_failure(vcov(), "Finding the refit's covariance")
    again
  }
  replace(study, "refit", list(structure(checked, is_checked = TRUE)))
}

# In standard errors. Estimators that start from random subsamples repeat this closely.
same_fit_tolerance <- 0.02

check_reproduces <- function(again, parts) {
  if (!identical(names(estimated(again)), as_valid_text(names(estimated(parts))))) {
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
