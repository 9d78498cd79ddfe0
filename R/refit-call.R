# A study's `refit(rows)` that runs the model's call again. `parts` holds the study's rows, origin
# and coefficients. `adjust(call)` may change the call, say to hold a parameter or start nearby.
call_refitter <- function(model, parts, adjust = identity) {
  force(model)
  force(parts)
  runner <- once(function() call_runner(model, parts, adjust))
  function(rows) runner()(rows)
}

call_runner <- function(model, parts, adjust) {
  found <- locate_rows(parts)
  call <- adjust(stats::getCall(model))
  env <- portable_environment(call, found$env)
  call[[1]] <- find_fitter(call[[1]], found$env)
  call$data <- if (!is.null(found$data)) quote(.voi_data)
  env$.voi_data <- found$data
  run <- function(rows) {
    call$subset <- if (length(rows) == 0) {
      found$positions
    } else {
      found$positions[-(parts$active %||% seq_along(parts$rows))[rows]]
    }
    as_voi_study(suppressMessages(suppressWarnings(eval(call, env))))
  }
  check_same_fit(explain_failure(run(integer()), "Running the model's call again"), parts)
  function(rows) explain_failure(run(rows), "The refit")
}

check_same_fit <- function(again, parts) {
  gap <- abs(estimated(again) - estimated(parts)) / sqrt(diag(again$vcov()))
  if (!isTRUE(all(gap < 0.05))) {
    fail("The model's call no longer reproduces the fit.", "Fit the model again.")
  }
}

portable_environment <- function(call, env) {
  new.env(parent = env)
}

# A call often names its function without the package, which need not be attached.
find_fitter <- function(name, env) {
  if (!is.name(name) || exists(as.character(name), env, mode = "function")) {
    return(name)
  }
  has_it <- function(package) exists(as.character(name), asNamespace(package), inherits = FALSE)
  package <- Find(has_it, loadedNamespaces()) %||%
    fail("The function {.fn {name}} that fitted the model cannot be found.")
  call(":::", as.name(package), name)
}
