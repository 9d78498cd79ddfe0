# Sums of single units' shifts propose sets, and the engine's own deletion decides among them.

# `shifts` has a row per unit. Every set of a size is tried if that is affordable at `seconds` for
# each `merit()`, or if there are at most `least`.
search_by_proposals <- function(shifts, size, merit, seconds, control, least = 0) {
  usable <- which(stats::complete.cases(shifts))
  shifts <- shifts[usable, , drop = FALSE]
  anchors <- t(shifts[largest(rowSums(shifts^2), if (ncol(shifts) == 1) 1 else 3), , drop = FALSE])
  along <- function(direction, count) largest(drop(shifts %*% direction), count)
  total <- function(set) colSums(shifts[set, , drop = FALSE])
  found <- list(sets = rep(list(integer()), size), enumerated = 0)
  best <- integer()
  for (count in seq_len(min(size, length(usable)))) {
    sets <- choose(length(usable), count)
    if (affordable(control, "sets", max(seconds, 2e-4), sets, least) == sets) {
      proposals <- utils::combn(length(usable), count, simplify = FALSE)
      found$enumerated <- found$enumerated + (found$enumerated == count - 1)
    } else {
      aligned <- lapply(asplit(cbind(anchors, -anchors), 2), function(direction) {
        along(total(along(direction, count)), count)
      })
      lengths_with <- rowSums(sweep(shifts, 2, total(best), `+`)^2)
      grown <- lapply(largest(replace(lengths_with, best, NA), 6), c, best)
      proposals <- unique(lapply(c(aligned, grown), sort))
      proposals <- proposals[lengths(proposals) == count]
    }
    winner <- which.max(merit(lapply(proposals, function(set) usable[set])))
    best <- unlist(proposals[winner])
    found$sets[[count]] <- usable[best]
  }
  found
}

# `proposals` are lists with a set of each size, empty where there is none. `merit` judges sets.
best_of_each_size <- function(proposals, merit) {
  sets <- lapply(do.call(c, proposals), sort)
  distinct <- unique(sets[lengths(sets) > 0])
  if (length(distinct) == 0) {
    return(proposals[[1]])
  }
  merits <- merit(distinct)[match(sets, distinct)]
  merits <- matrix(replace(merits, is.na(merits), -Inf), length(proposals[[1]]))
  winners <- max.col(merits, "first")
  lapply(seq_along(winners), function(size) proposals[[winners[size]]][[size]])
}
