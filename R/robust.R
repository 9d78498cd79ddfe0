# The analysis under the robust errors that its `vcov` asks for, or that the fit carries.
with_errors <- function(analysis) {
  if (!is.null(analysis$vcov)) {
    refuse("{.arg vcov} is not supported for this model.")
  }
  analysis
}
