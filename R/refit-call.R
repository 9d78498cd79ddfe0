# A study's `refit` that runs the model's call again. `parts` holds the study's rows, active, origin
# and coefficients. `adjust(call)` may change the call, say to hold a parameter or start nearby.
# `finish(fit, rows)` redoes any step that followed the call.
call_refitter <- function(model, parts, control, adjust = identity, finish = NULL) {
  force(model)
  force(parts)
  force(control)
  runner <- once(function() call_runner(model, parts, control, adjust, finish))
  function(rows) runner()(rows)
}

call_runner <- function(model, parts, control, adjust, finish) {
  written <- attempt(stats::getCall(model))
  if (!is.call(written)) {
    refuse("The model does not record its call, so it cannot be refitted.", "{model_advice(model)}")
  }
  found <- locate_rows(parts)
  active <- parts$active %||% seq_along(parts$rows)
  calls <- lapply(fitters_named(written[[1]]), function(fitter) `[[<-`(adjust(written), 1, fitter))
  ways <- lapply(do.call(c, lapply(calls, ways_to_rerun, model, found)), function(run) {
    without <- function(rows) {
      fit <- run(without_rows(found$positions, active[rows]))
      study_of_refit(if (is.null(finish)) fit$model else finish(fit$model, rows), fit$data, control)
    }
    refit <- refitter(without, parts, control)
    check <- function() check_way(refit, length(active), isTRUE(attr(run, "may_ignore_subset")))
    list(refit = refit, check = once(function() tryCatch(check(), error = identity)))
  })
  is_sound <- function(way) !inherits(way$check(), "error")
  best <- Find(is_sound, ways) %||%
    fail(
      "The model's call cannot be used for refits. {conditionMessage(ways[[1]]$check())}",
      "Fit the model again, with its data and arguments in reach. {model_advice(model)}"
    )
  function(rows) {
    # Some fitters fail on a factor's unused levels, which only the last way drops.
    tryCatch(best$refit(rows), retrovoi_error = function(cause) {
      last <- if (!inherits(cause, "retrovoi_error_convergence")) Find(is_sound, ways, right = TRUE)
      if (is.null(last) || identical(last, best)) stop(cause) else last$refit(rows)
    })
  }
}

# A fitter that forgets its formula's environment cannot find the data by name.
study_of_refit <- function(model, data, control) {
  tryCatch(as_voi_study(model, control = control), retrovoi_error = function(cause) {
    if (!is.list(model) || !identical(model[["call"]]$data, quote(.voi_data))) {
      stop(cause)
    }
    model$call$data <- data
    model
  })
}

# A fitter may take `subset` among its dots and ignore it.
check_way <- function(refit, size, may_ignore_subset) {
  whole <- refit(integer())
  fewer <- if (may_ignore_subset) attempt(refit(seq(1, size, by = 5)))
  if (!is.null(fewer) && identical(estimated(fewer), estimated(whole))) {
    fail("It ignores {.arg subset}.")
  }
  TRUE
}

# Functions from the positions to keep to the refitted `model` and its `data`, the safest first.
# Under `subset`, splines and scaling are still computed from all the rows, so the coefficients keep
# their meaning.
ways_to_rerun <- function(call, model, found) {
  env <- portable_environment(call, found$env %||% globalenv())
  call[[1]] <- find_fitter(call[[1]], env)
  call$new_offset <- NULL
  if (!is.null(call$data) && !is.null(found$data)) {
    call$data <- quote(.voi_data)
    env$.voi_data <- found$data
  }
  calls <- list(call)
  # A formula held in a variable may have been replaced since, as in a loop.
  own <- if (!rlang::is_call(call$formula, "~")) attempt(stats::formula(model))
  if (!is.null(call$formula) && inherits(own, "formula")) {
    calls <- list(`$<-`(call, "formula", as.call(as.list(unclass(own)))), call)
  }
  # A fitter may look for its data where the formula was written.
  if (inherits(call$formula, "formula")) {
    calls <- c(calls, `$<-`(call, "formula", `environment<-`(call$formula, env)))
  }
  takes_subset <- "subset" %in% names(formals(eval(call[[1]], env)))
  fit <- function(call, env) list(model = eval(call, env), data = env$.voi_data)
  by_subset <- function(call) {
    run <- function(kept) fit(`$<-`(call, "subset", kept), env)
    structure(run, may_ignore_subset = !takes_subset)
  }
  by_data <- function(call) {
    call$subset <- NULL
    function(kept) {
      rest <- droplevels(found$data[kept, , drop = FALSE])
      fit(call, list2env(list(.voi_data = rest), parent = env))
    }
  }
  terms <- attr(found$frame, "terms")
  has_fixed_basis <- identical(attr(terms, "predvars"), attr(terms, "variables"))
  c(
    lapply(calls, by_subset),
    if (is.data.frame(env$.voi_data) && has_fixed_basis) lapply(calls, by_data)
  )
}

# A parallel worker has none of the caller's global variables, so those in the call are copied.
portable_environment <- function(call, home) {
  env <- new.env(parent = home)
  call$data <- NULL
  for (name in unique(all.names(call))) {
    value <- attempt(get0(name, home))
    if (inherits(value, "formula") && identical(environment(value), home)) {
      environment(value) <- env
    }
    if (!is.null(value) && !exists(name, baseenv(), inherits = FALSE)) {
      assign(name, value, env)
    }
  }
  env
}

# The name as written, and then each function that it might have meant before another masked it.
fitters_named <- function(name) {
  packages <- if (is.name(name)) packages_exporting(as.character(name))
  qualified <- function(package) call("::", as.name(package), name)
  c(name, if (length(packages) > 1) lapply(packages, qualified))
}

packages_exporting <- function(name) {
  Filter(function(package) name %in% getNamespaceExports(package), loadedNamespaces())
}

# A call often names its function without the package, which need not be attached.
find_fitter <- function(name, env) {
  if (!is.name(name) || exists(as.character(name), env, mode = "function")) {
    return(name)
  }
  text <- as.character(name)
  has_it <- function(package) exists(text, asNamespace(package), inherits = FALSE)
  package <- Find(has_it, c(packages_exporting(text), loadedNamespaces())) %||%
    fail("The function {.fn {text}} that fitted the model cannot be found.")
  # Bound by name, since a fitter may evaluate its own call again.
  assign(text, get(text, asNamespace(package)), env)
  name
}
