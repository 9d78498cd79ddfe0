# Finding the data that a model was fitted to, and checking that it has not changed.
#
# An origin holds the fit's `call` and `terms`, its `frame` if it kept one, and otherwise a
# function `agrees(frame)` that recognises it. `kept_data` serves if the call's data is out of
# reach. An origin with no `terms` gives its `data`, `positions` and `env` outright.

data_changed <- function() {
  fail(
    "The data have changed since the model was fitted, or their name now means other data, as
     after fitting inside a function.",
    "Fit the model again. If only {.arg by} needs the data, give it as a vector with one value per
     row of the model frame."
  )
}

finding_data <- function(code) {
  withCallingHandlers(code, error = function(cause) {
    if (!inherits(cause, "retrovoi_error")) {
      fail(
        "The data that the model was fitted to cannot be found: {conditionMessage(cause)}",
        "Fit the model again, with its data in reach under a name. If only {.arg by} needs the
         data, give it as a vector with one value per row of the model frame."
      )
    }
  })
}

# The call's `data`, or NULL if it names none. The fit's `kept` copy serves if it is out of reach.
call_data <- function(call, env, kept = NULL) {
  data <- finding_data(tryCatch(
    {
      data <- eval(call$data, env)
      if (is.function(data)) stop("`", deparse1(call$data), "` is out of reach.") else data
    },
    error = function(cause) kept %||% stop(cause)
  ))
  is_usable <- is.null(data) || is.list(data) || is.environment(data)
  if (is_usable) data else finding_data(as.data.frame(data))
}

# The frame of `terms` in `data`, under these `arguments` of the call and the settings in `...`.
evaluate_frame <- function(call, terms, data, arguments, ...) {
  given <- as.list(call)[intersect(arguments, names(call))]
  call <- as.call(c(stats::model.frame, terms, list(data = data, ...), given))
  finding_data(eval(call, environment(terms) %||% globalenv()))
}

# The frame of a fit that kept none, built as its call built it. `extras(data, env)` adds columns.
call_frame <- function(model, terms, drop = TRUE, extras = function(data, env) list()) {
  call <- stats::getCall(model)
  env <- environment(terms) %||% globalenv()
  data <- call_data(call, env)
  arguments <- c("subset", "na.action", "weights", "offset", "cluster", "clusters", "id")
  settings <- c(list(drop.unused.levels = drop), finding_data(extras(data, env)))
  frame <- rlang::inject(evaluate_frame(call, terms, data, arguments, !!!settings))
  if (!NROW(model[["fitted.values"]]) %in% c(0, nrow(frame))) {
    data_changed()
  }
  in_fitted_order(frame, model)
}

# The fitted rows: the model's own frame, or else the complete rows of the variables it names.
fitted_frame <- function(model) {
  frame <- attempt(stats::model.frame(model))
  if (is.data.frame(frame) && nrow(frame) > 0 && !is.null(attr(frame, "terms"))) {
    return(in_fitted_order(frame, model))
  }
  frame <- attempt(named_variables(model))
  size <- attempt(stats::nobs(model)) %||% attempt(NROW(stats::residuals(model)))
  if (is.null(frame) || isTRUE(size > 0 && size != nrow(frame))) {
    lacks(model, "a model frame, or data in reach from which to rebuild one")
  }
  frame
}

named_variables <- function(model) {
  call <- stats::getCall(model)
  formula <- attempt(stats::formula(model)) %||% eval(call$formula, globalenv())
  env <- environment(formula) %||% globalenv()
  data <- call_data(call, env)
  names <- union(all.vars(formula), intersect(all.vars(call[names(call) != "subset"]), names(data)))
  sizes <- vapply(names, function(name) NROW(attempt(eval(as.name(name), data, env))), 0)
  variables <- stats::reformulate(paste0("`", names[sizes == max(sizes)], "`"), env = env)
  evaluate_frame(call, variables, data, "subset")
}

# A frame that was built again follows the data, which may have been sorted since the fit.
in_fitted_order <- function(frame, model) {
  names_of <- function(part) rownames(part) %||% names(part)
  parts <- if (is.list(model)) unclass(model)[c("y", "fitted.values", "residuals")]
  rows <- Find(function(rows) length(rows) == nrow(frame), lapply(parts, names_of))
  if (identical(rows, rownames(frame)) || !setequal(rows, rownames(frame))) {
    return(frame)
  }
  structure(frame[match(rows, rownames(frame)), , drop = FALSE], na.action = model[["na.action"]])
}

# Sorted data have the fit's likelihood still, but not its values row by row.
check_row_order <- function(ours, fitted) {
  are_same <- function(ours, theirs) is_near(ours, theirs, 1e-6, abs(theirs) + stats::sd(theirs))
  if (!are_same(c(ours), c(fitted)) && are_same(sort(c(ours)), sort(c(fitted)))) {
    data_changed()
  }
}

# The data, each frame row's position in it, its size, and the frame as it evaluates now.
locate_rows <- function(study) {
  origin <- study$origin
  if (is.null(origin$terms)) {
    size <- nrow(origin$data)
    return(list(data = origin$data, positions = origin$positions, size = size, env = origin$env))
  }
  terms <- origin$terms
  attr(terms, "predvars") <- NULL
  env <- environment(terms) %||% globalenv()
  call <- origin$call
  data <- call_data(call, env, origin$kept_data)
  whole <- evaluate_frame(call, terms, data, c("weights", "offset"), na.action = stats::na.pass)
  chosen <- finding_data(preserving_seed(eval(call$subset, data, env)))
  positions <- seq_len(nrow(whole))
  if (!is.null(chosen)) {
    positions <- if (is.character(chosen)) match(chosen, rownames(whole)) else positions[chosen]
  }
  if (length(study$omitted) > 0) {
    positions <- positions[-study$omitted]
  }
  agrees <- origin$agrees %||% function(frame) frames_agree(frame, origin$frame)
  at <- function(positions) {
    is_all <- identical(positions, seq_len(nrow(whole)))
    frame <- if (is_all) whole else whole[positions, , drop = FALSE]
    if (nrow(frame) == length(study$rows) && isTRUE(agrees(frame))) {
      list(data = data, positions = positions, size = nrow(whole), frame = frame, env = env)
    }
  }
  # After a random subset, or sorting, the rows' names may still say which they were.
  by_name <- function() {
    positions <- match(study$rows, rownames(whole))
    if (!anyNA(positions)) at(positions)
  }
  at(positions) %||% by_name() %||% data_changed()
}

frames_agree <- function(current, fitted) {
  agree <- function(now, then) {
    if (identical(now, then, num.eq = FALSE, single.NA = FALSE)) {
      return(TRUE)
    }
    if (!is.numeric(now) || !is.numeric(then)) {
      return(identical(as.character(now), as.character(then)))
    }
    # survival makes times that are nearly tied the same.
    slack <- if (inherits(then, "Surv")) 1e6 * max(mean(abs(unclass(then))), 1) else 0
    then <- as.double(unclass(then))
    is_near(as.double(unclass(now)), then, 1e-12, abs(then) + slack)
  }
  shared <- intersect(names(current), names(fitted))
  all(mapply(agree, current[shared], fitted[shared]))
}

model_frame <- function(study) {
  study$origin$frame %||% locate_rows(study)$frame
}
