# The one door to Rust. `entry` is a generated wrapper, and `...` its named inputs.
core <- function(entry, control, ...) {
  caught <- NULL
  # Rust calls this on R's thread during long work, since only R can notice Ctrl-C.
  poll <- function() {
    tryCatch(Sys.sleep(0), interrupt = remember, error = remember)
    !is.null(caught)
  }
  remember <- function(condition) caught <<- condition
  request <- list(
    threads = control$threads,
    memory_limit = control$memory_limit,
    work_limits = as.list(control$limits %||% check_limits(NULL)),
    poll = poll,
    ...
  )
  answer <- entry(request)
  if (inherits(caught, "error")) {
    stop(caught)
  }
  decode(answer, control)
}

# Lists arrive as (tag, detail, content).
decode <- function(value, control) {
  if (!is.list(value)) {
    return(value)
  }
  switch(
    value[[1]],
    matrix = array(value[[3]], value[[2]]),
    list = stats::setNames(lapply(value[[3]], decode, control), value[[2]]),
    limited = {
      lapply(value[[2]], reach_limit, control = control)
      decode(value[[3]], control)
    },
    error = raise(value[[2]], value[[3]], control)
  )
}

raise <- function(kind, detail, control) {
  switch(
    kind,
    interrupt = rlang::interrupt(),
    memory = check_memory(detail, control),
    internal = fail("Internal error: {detail}", "This is a bug in retrovoi.", kind)
  )
  fail("Cannot continue: {detail %||% 'interrupted'}.", kind = kind)
}

check_memory <- function(bytes, control) {
  if (bytes > control$memory_limit) {
    fail(
      "This request needs about {signif(bytes / 1e9, 2)} GB of memory,
       and the limit is {signif(control$memory_limit / 1e9, 2)} GB.",
      "Raise it with {.code voi_control(memory_limit = )}, or ask for fewer draws, fewer threads
       or smaller units.",
      "memory"
    )
  }
}

least_squares <- function(x, y, control) {
  fit <- core(rust_least_squares, control, x = x, y = y, length = length(y))
  c(fit$answer, list(residuals = fit$vectors[[1]]))
}
