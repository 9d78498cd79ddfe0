# The set of units that is most surprising given the rest, allowing for the search that found it.
#
# Each set of k of the n units is given the share 1 / (k (k + 1) choose(n, k)) of the level. Those
# add up to under one, so Bonferroni's bound holds for any search whatever. If the design alone
# picks out a few sets, they take half of the level between them: they were bound to matter, and so
# pay nothing for selection.

outlier_level <- 0.05

# A member that is less surprising than this, given the units outside its set, is not named.
member_level <- 0.05

# "A few" units are at most a quarter of them, and at most this many.
most_outliers <- 30

# The `units` of the best set and its adjusted `p_value`, the adjusted p-values of `singles`, and
# the sets that the `design` picks.
find_outliers <- function(context, deletions) {
  # Of two or three units, none is the odd one.
  if (context$analysis$units$count < 4) {
    return(single_outliers(rep(NA_real_, context$analysis$units$count)))
  }
  if (context$analysis$method == "refit") {
    return(single_outliers(surprise_among_changes(context, deletions)))
  }
  context$trusts_model <- is.null(context$errors$label)
  found <- search_outliers(context)
  is_accusing <- context$trusts_model && found$p_value < outlier_level
  fault <- if (is_accusing) attempt(fault_without(context, found$units))
  if (is.null(fault)) {
    return(found)
  }
  # If the model fails the other units too, its law convicts no one, and they set the standard.
  context$trusts_model <- FALSE
  c(search_outliers(context), list(note = note_on("Misfit", misfit_kinds[[names(fault)]])))
}

fault_without <- function(context, set) {
  analysis <- analysis_without(context, set)$analysis
  apparent_fault(analysis$study$residuals(), without_warnings(unit_influence(analysis)), analysis)
}

search_outliers <- function(context) {
  count <- context$analysis$units$count
  most <- min(count %/% 4, most_outliers)
  test <- outlier_test(context)
  if (all(is.na(test$singles))) {
    return(single_outliers(test$singles))
  }
  design <- design_sets(context$analysis, most)
  designed <- Filter(
    function(set) !isTRUE(test$is_slow) || matters_to_any(context, set),
    design$sets
  )
  sets <- c(designed, unique(test$search(most, design$order)))
  log_p <- test$of_sets(sets)
  sizes <- lengths(sets)
  halves <- 1 + (length(design$sets) > 0)
  # Among sets that are beyond chance, a further unit must be so in its own right.
  candidates <- list(
    log_p = log_p + lchoose(count, sizes) + log(halves * sizes * (sizes + 1)),
    score = log_p + lchoose(count, sizes) + 2 * sizes
  )
  sharper <- if (is.null(test$of_designed)) {
    log_p[seq_along(designed)]
  } else {
    test$of_designed(designed)
  }
  candidates$log_p[seq_along(designed)] <- sharper + log(2 * length(design$sets))
  singles <- pmin(test$singles * count * 2 * halves, 1)
  c(
    choose_outliers(sets, candidates, test, design$sets[1]),
    list(singles = singles, design = design$sets)
  )
}

single_outliers <- function(p_values) {
  singles <- pmin(p_values * sum(!is.na(p_values)), 1)
  list(units = which.min(singles), p_value = min(singles, 1, na.rm = TRUE), singles = singles)
}

choose_outliers <- function(sets, candidates, test, remotest) {
  significant <- which(candidates$log_p < log(outlier_level))
  if (length(significant) == 0) {
    best <- which.min(candidates$log_p)
    return(list(units = unlist(sets[best]), p_value = exp(min(candidates$log_p[best], 0))))
  }
  significant <- significant[order(candidates$score[significant])]
  named <- function(index) {
    units <- surprising_members(sets[[index]], test)
    list(units = units, p_value = exp(candidates$log_p[index]))
  }
  # Units that stand together, far from the others, are named together.
  holds_best <- function(set) identical(list(set), remotest) && all(sets[[significant[1]]] %in% set)
  best <- named(c(Filter(function(index) holds_best(sets[[index]]), significant), significant)[1])
  # Bad leverage points can make good ones look outlying, and then the cleaner rest decides.
  is_rival <- vapply(sets[significant], function(set) !any(set %in% best$units), NA)
  if (any(is_rival) && !is.null(test$scale_without)) {
    rival <- named(significant[is_rival][1])
    if (test$scale_without(rival$units) < test$scale_without(best$units)) {
      return(rival)
    }
  }
  best
}

# Ordinary members go back among the rest, unless they would then mask the others.
surprising_members <- function(set, test) {
  while (length(set) > 1) {
    fewer <- set[!(test$of_members(set) > member_level) %in% TRUE]
    if (length(fewer) %in% c(0, length(set)) || diff(test$of_sets(list(set, fewer))) > 0) {
      break
    }
    set <- fewer
  }
  sort(set)
}

# A model that is only refitted has no predictive law, so each unit's change is judged against the
# other units'.
surprise_among_changes <- function(context, deletions) {
  squares <- function(columns, se) {
    changes <- if (is.na(se)) deviate(columns$p_value) else columns$estimate / se
    # An outlier gives all the others a change in common, and widens their spread. Without it their
    # squares would add up to no more than about the variance that is left.
    squares <- (changes - stats::median(changes, na.rm = TRUE))^2
    others <- pmin(sum(squares, na.rm = TRUE) - squares, 1)
    squares * pmax(others / (columns$std_error / se)^2, 1, na.rm = TRUE)
  }
  squares <- do.call(cbind, Map(squares, deletions, context$tests$std_error))
  rvsi <- ifelse(rowSums(!is.na(squares)) > 0, rowSums(squares, na.rm = TRUE), NA)
  # Units that change nothing, as under matching, say nothing of the size of a change.
  is_idle <- rvsi <= 1e-16
  rvsi[is_idle] <- NA
  count <- sum(!is.na(rvsi))
  p_value <- if (count >= fewest_units) {
    columns <- list(rvsi = rvsi, pvsi = rvsi + NA, evoir = rvsi + NA, p_value = rvsi + NA)
    columns$note <- rep(NA_character_, length(rvsi))
    with_null_from_others(columns, context$analysis, ncol(squares))$p_value
  } else if (count >= fewest_compared) {
    # Too few to learn the tail, so it is taken to be heavy.
    ratios <- rvsi / (tabulate(context$analysis$units$codes %||% seq_along(rvsi)))
    others <- vapply(seq_along(rvsi), function(unit) mean(ratios[-unit], na.rm = TRUE), 0)
    stats::pf(ratios / others, 1, min(null_tails), lower.tail = FALSE)
  } else {
    return(rvsi + NA)
  }
  replace(p_value, is_idle, 1)
}

fewest_compared <- 6
