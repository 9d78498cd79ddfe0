# The user's own columns behind a model's terms, at its active rows:
#   values      a matrix of the numeric ones
#   is_logged   for each, whether the model takes its logarithm or its ratio to another
#   categories  a list of the others
#   responses   the names of those on the formula's left
#   rows        the rows' names
raw_columns <- function(study, units) {
  frame <- study$origin$frame
  terms <- study$origin$terms %||%
    attr(frame, "terms") %||%
    stats::terms(stats::formula(study$fit()))
  expressions <- as.list(attr(terms, "variables"))[-1]
  symbols <- symbols_in(expressions)
  columns <- if (all(names(symbols) %in% names(frame))) {
    as.list(frame)[names(symbols)]
  } else {
    found <- locate_rows(study)
    columns <- lapply(symbols, function(symbol) attempt(eval(symbol, found$data, found$env)))
    lapply(Filter(function(column) NROW(column) == found$size, columns), take_rows, found$positions)
  }
  responses <- if (attr(terms, "response") == 1) names(symbols_in(expressions[1]))
  # A matrix hides its columns, and the blame for one of them would fall on some other variable.
  if (!all(vapply(columns, function(column) is.atomic(column) && NCOL(column) == 1, NA))) {
    return(NULL)
  }
  columns <- lapply(columns, function(column) take_rows(drop(column), study$active))
  labels <- c(
    names(symbols_in(calls_to(expressions, c("factor", "as.factor", "strata", "cluster")))),
    names(attempt(random_groupings(study))),
    units$variables
  )
  is_number <- vapply(columns, function(column) is.numeric(column) && all(is.finite(column)), NA) &
    !names(columns) %in% labels
  ratios <- Filter(\(call) length(symbols_in(list(call))) > 1, calls_to(expressions, "/"))
  logged <- symbols_in(c(calls_to(expressions, c("log", "log2", "log10")), ratios))
  list(
    values = do.call(cbind, lapply(columns[is_number], as.double)),
    is_logged = names(columns)[is_number] %in% names(logged),
    categories = columns[!is_number],
    responses = responses,
    rows = take_rows(study$rows, study$active)
  )
}

# The variables in a list of expressions, by name. `data$x` is one variable.
symbols_in <- function(expressions) {
  leaves <- function(part) {
    if (is.name(part) || rlang::is_call(part, c("$", "[[", "["))) {
      list(part)
    } else if (is.call(part)) {
      do.call(c, lapply(unname(as.list(part)[-1]), leaves))
    }
  }
  symbols <- unique(do.call(c, lapply(expressions, leaves)))
  stats::setNames(as.list(symbols), vapply(symbols, deparse1, ""))
}

calls_to <- function(expressions, functions) {
  within <- function(part) {
    if (rlang::is_call(part, functions)) list(part) else calls_to(as.list(part)[-1], functions)
  }
  do.call(c, lapply(Filter(is.call, expressions), within))
}
