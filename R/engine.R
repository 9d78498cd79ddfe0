# What the verbs ask of an engine. An analysis has the class of the engine that its method uses,
# and each engine answers in its `engine-*.R` files. All count live units and active rows, and give
# notes as codes. A target's *components* are its named quantities, before any metric.

# For `voi()`:
#   columns  rvsi, pvsi, evoir, p_value and note; any Monte Carlo columns; then shift, component,
#            without and, under a hypothesis, probability_without
#   target   the `components`, their `estimate` and `se` given all the data, and `shift_squares`,
#            each one's squared shifts in standard errors summed over the units
#   info     from `provenance()`
unit_influence <- function(analysis) {
  UseMethod("unit_influence")
}

# For `voi_shift()` on every unit: `shift`, a units x components matrix of the estimate with the
# unit less that without; and `target`, `note` and `info` as above.
unit_shifts <- function(analysis) {
  UseMethod("unit_shifts")
}

# For `voi_shift()` on some rows: the `components`; their marginals `with` and `without` the rows,
# as in marginals.R; their `se` with all the data; the loss's `metric`; a `note`; and `info`.
shift_without <- function(analysis, rows) {
  UseMethod("shift_without")
}

# For `voi_set()`:
#   search(size, overturn)  `sets` of live units, one per size, and how far it `enumerated`
#   score(sets)             the result's `columns` for sets of rows
#   probabilities(sets)     the classes' probabilities without each set of rows
#   provenance(scored, enumerated)  what the result records
new_searcher <- function(analysis) {
  UseMethod("new_searcher")
}

# For `voi_plan()`: the `columns` for each of the `sets` of `new` rows, and `info`. With `size`,
# also the `picks` and their running `totals`.
plan_candidates <- function(analysis, new, sets, size, costs) {
  UseMethod("plan_candidates")
}

#' @export
plan_candidates.voi_analysis <- function(analysis, new, sets, size, costs) {
  refuse("The {.val {analysis$method}} method cannot value data that have not been collected.")
}
