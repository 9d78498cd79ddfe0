# Influential sets from units' changes. Sums of single changes propose sets, and the model's own
# deletion of each proposal decides among them.

#' @export
new_searcher.voi_changes <- function(analysis) {
  engine <- changes_engine(analysis)
  measure <- function(sets, by = engine) {
    measure_changes(by, list(sets = sets, count = length(sets)))
  }
  rough <- engine
  rough$changes$most_refined <- 0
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
    search_by_proposals(singles(), size, merit, if (is_cheap) 2e6 %/% active_count(engine$study))
  }
  list(
    search = search,
    score = function(sets) {
      list(columns = measure(sets)$columns[c("rvsi", "pvsi", "evoir", "p_value", "note")])
    },
    probabilities = function(sets) {
      exists <- lengths(sets) > 0
      found <- measure(sets[exists])$chances
      replace(vector("list", length(sets)), exists, lapply(seq_len(nrow(found)), \(i) found[i, ]))
    },
    provenance = function(scored, ...) changes_provenance(engine, ...)
  )
}

# `shifts` has a row per unit. Every set of a size is tried if there are at most `affordable`.
search_by_proposals <- function(shifts, size, merit, affordable = NULL) {
  usable <- which(stats::complete.cases(shifts))
  shifts <- shifts[usable, , drop = FALSE]
  anchors <- t(shifts[largest(rowSums(shifts^2), if (ncol(shifts) == 1) 1 else 3), , drop = FALSE])
  along <- function(direction, count) largest(drop(shifts %*% direction), count)
  total <- function(set) colSums(shifts[set, , drop = FALSE])
  found <- list(sets = rep(list(integer()), size), enumerated = 0)
  best <- integer()
  for (count in seq_len(min(size, length(usable)))) {
    if (choose(length(usable), count) <= min(affordable %||% 0, 5000)) {
      proposals <- utils::combn(length(usable), count, simplify = FALSE)
      found$enumerated <- found$enumerated + (found$enumerated == count - 1)
    } else {
      aligned <- lapply(asplit(cbind(anchors, -anchors), 2), function(direction) {
        along(total(along(direction, count)), count)
      })
      reach <- rowSums(sweep(shifts, 2, total(best), `+`)^2)
      grown <- lapply(largest(replace(reach, best, NA), 6), c, best)
      proposals <- unique(lapply(c(aligned, grown), sort))
      proposals <- proposals[lengths(proposals) == count]
    }
    winner <- which.max(merit(lapply(proposals, function(set) usable[set])))
    best <- unlist(proposals[winner])
    found$sets[[count]] <- usable[best]
  }
  found
}
