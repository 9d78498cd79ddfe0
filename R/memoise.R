# Functions that remember what they have computed.

once <- function(compute) {
  value <- NULL
  function() value <<- value %||% compute()
}

# For a slow function that is called several times in a row with the same argument.
remembering_last <- function(compute) {
  force(compute)
  last <- NULL
  function(argument) {
    if (is.null(last) || !identical(argument, last$argument)) {
      last <<- list(argument = argument, value = compute(argument))
    }
    last$value
  }
}

# For a function of a set of integers.
remembered <- function(compute) {
  known <- new.env()
  function(set) {
    key <- rlang::hash(sort(as.integer(set)))
    if (!exists(key, known, inherits = FALSE)) {
      assign(key, compute(set), known)
    }
    known[[key]]
  }
}
