#' @export
new_searcher.voi_changes <- function(analysis) {
  engine <- changes_engine(analysis)
  measure <- function(sets, by = engine) {
    measure_changes(by, list(sets = sets, count = length(sets)))
  }
  rough <- engine
  rough$skipped <- "variances"
  singles <- once(function() {
    change <- measure_changes(rough, core_units(engine$units))$change
    component_changes(change, engine$weighted$contrasts)
  })
  search <- function(size, overturn) {
    merit <- function(sets) {
      found <- measure(rows_of_sets(sets, engine$units), rough)
      if (overturn) -found$chances[, which.max(engine$probabilities)] else found$columns$rvsi
    }
    is_cheap <- engine$method != "refit" && is.null(engine$changes$iterate)
    seconds <- if (is_cheap) 5e-7 * active_count(engine$study) else Inf
    search_by_proposals(singles(), size, merit, seconds, engine$control)
  }
  list(
    search = search,
    score = function(sets) {
      list(columns = measure(sets)$columns[c("rvsi", "pvsi", "evoir", "p_value", "note")])
    },
    probabilities = function(sets) asplit(measure(sets)$chances, 1),
    provenance = function(scored, ...) changes_provenance(engine, ...)
  )
}
