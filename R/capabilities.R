# What works with what, for the manual and for printing a study.

open_methods <- function(study) {
  Filter(function(method) !is.null(engine_for(method, study)), method_names())
}

what_works <- function(study) {
  c(
    pvsi = length(setdiff(open_methods(study), "refit")) > 0,
    vcov = !is.null(study$scores),
    fragility = !is.null(study$refit),
    prediction = !is.null(study$predictor),
    plan = !is.null(study$candidates)
  )
}

# Markdown for `?voi`.
method_table <- function() {
  losses <- c(linear = "linear", "function" = "functions", custom = "`loss_custom()`")
  row <- function(needs, method) {
    sprintf("| `\"%s\"` | %s | %s |", method, needs$lacking, toString(losses[needs$losses]))
  }
  rows <- unlist(Map(row, method_needs(), method_names()))
  paste(c("| Method | Needs | Losses |", "|---|---|---|", rows), collapse = "\n")
}
