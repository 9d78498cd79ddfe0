# Sets are proposed from the single units' shifts and by the Gaussian kernel, whose exchanges see
# units that hide one another. Integration decides among them.

#' @export
new_searcher.voi_integration <- function(analysis) {
  integrate_or_sample(analysis, new_searcher, function(engine) {
    singles <- integrate_units(engine, core_units(engine$units), has_prospects = FALSE)
    metric <- engine$target$metric
    shifts <- if (is.null(metric)) singles$shift else tcrossprod(singles$shift, metric)
    without <- function(rows) integrate_units(engine, list(sets = rows), FALSE)$units
    by_kernel <- kernel_search(engine)
    search <- function(size, overturn) {
      merit <- function(sets) {
        are_single <- all(lengths(sets) == 1)
        found <- if (are_single) singles$units else without(rows_of_sets(sets, engine$units))
        values <- if (overturn) -found$chances[, which.max(singles$probabilities)] else found$rvsi
        if (are_single) values[unlist(sets)] else values
      }
      seconds <- 1e-5 * singles$nodes * active_count(engine$study)
      found <- search_by_proposals(shifts, size, merit, seconds, engine$control, engine$units$count)
      rivals <- by_kernel(size, overturn)
      open <- which(lengths(rivals) > found$enumerated & !mapply(setequal, rivals, found$sets))
      if (length(open) > 0) {
        merits <- matrix(merit(c(found$sets[open], rivals[open])), ncol = 2)
        better <- open[which(merits[, 2] > merits[, 1])]
        found$sets[better] <- rivals[better]
      }
      found
    }
    list(
      search = search,
      score = function(sets) {
        list(columns = measure_columns(integrate_units(engine, list(sets = sets))))
      },
      probabilities = function(sets) asplit(without(sets)$chances, 1),
      provenance = function(scored, ...) integration_provenance(engine, singles, ...)
    )
  })
}

# A function that gives the kernel's set of each size, or empty ones where it cannot search.
kernel_search <- function(engine) {
  analysis <- engine[setdiff(names(engine), c("problem", "target", "for_core"))]
  function(size, overturn) {
    found <- attempt(new_searcher(with_method(analysis, "laplace", NULL))$search(size, overturn))
    found$sets %||% rep(list(integer()), size)
  }
}
