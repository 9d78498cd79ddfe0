# Joins a string that runs over several source lines.
squish <- function(text) {
  gsub("\\s*\n\\s*", " ", text)
}

# Messages are cli templates.
interpolate <- function(message, env) {
  lines <- vapply(squish(message), cli::format_inline, "", .envir = env, USE.NAMES = FALSE)
  stats::setNames(lines, names(message))
}

fail <- function(problem, advice = NULL, kind = "input", env = parent.frame()) {
  rlang::abort(
    interpolate(c(problem, i = advice), env),
    class = c(paste0("retrovoi_error_", kind), "retrovoi_error"),
    call = NULL
  )
}

refuse <- function(problem, advice = NULL, env = parent.frame()) {
  fail(problem, advice, "unsupported", env)
}

caution <- function(message, env = parent.frame()) {
  rlang::warn(interpolate(message, env), class = "retrovoi_warning")
}

# Runs code that is not ours, so that its failure is classed and says what was being done.
explain_failure <- function(code, doing, kind = "input") {
  withCallingHandlers(code, error = function(cause) {
    if (!inherits(cause, "retrovoi_error")) {
      fail("{doing} failed: {conditionMessage(cause)}", kind = kind)
    }
  })
}

# "a, b, c and 4 more".
enumerate <- function(items, most = 10) {
  shown <- paste(utils::head(items, most), collapse = ", ")
  hidden <- length(items) - most
  if (hidden > 0) paste(shown, "and", counted(hidden), "more") else shown
}

attempt <- function(code) {
  tryCatch(code, error = function(cause) NULL)
}

# For work whose warnings have been given once, or are not about what is reported.
without_warnings <- function(code) {
  suppressWarnings(code, classes = "retrovoi_warning")
}
