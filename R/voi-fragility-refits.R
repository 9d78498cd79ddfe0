# Fragility for any model that can be refitted. The model's own deletion formulas rank the units
# that remain, and refits of the leading ones decide each step.

# The most units that are refitted to decide one step.
most_trials <- 8

# Refits for each stage of a search. They are counted, not timed, so that the result is the same on
# every machine. Fits with variance parameters take several times as long, as does a slow curve.
refit_allowance <- function(study, target = NULL) {
  entries <- active_count(study) * length(estimated(study))
  cost <- study$refit_cost %||% if (is.null(study$scores$dependence)) 1 else 5
  max(12, 3e6 %/% (entries + 1e4) %/% (cost + 10 * !is.null(target$most_curved)))
}

fewest_by_refits <- function(claim) {
  # A gross value needs the model's own engine, which only its own refits have.
  if (!is.null(claim$study$refit)) {
    claim$study$refit(integer())
    claim$study$scores$least_squares <- NULL
  }
  refits <- new_refits(claim)
  to_sign <- search_by_refits(claim, 2, refits)
  list(search_by_refits(claim, 1, refits), to_sign, search_by_refits(claim, 3, refits, to_sign))
}

# The search starts from all the data, and also from the end of an `earlier` one.
search_by_refits <- function(claim, goal, refits, earlier = NULL) {
  allowance <- refit_allowance(claim$study, claim$target)
  # A test of significance is judged by its t statistic, and a sign by the estimate.
  judge <- function(test) {
    margin <- goal_margin(claim, goal, test)
    if (claim$goals$side[goal] == 0) margin else ifelse(margin < Inf, margin / test$se, Inf)
  }
  margin <- function(set) judge(refits$test(set))
  search <- list(claim = claim, goal = goal, refits = refits, judge = judge, margin = margin)
  end <- function(steps) steps[[length(steps)]]
  reach <- function(steps) if (margin(end(steps)) < 0) length(end(steps)) else claim$most + 1
  steps <- descend_by_refits(search, earlier$steps %||% list(integer()), claim$most, allowance)
  if (!is.null(earlier)) {
    afresh <- descend_by_refits(search, list(integer()), reach(steps) - 1, allowance)
    steps <- if (reach(afresh) < reach(steps)) afresh else steps
  }
  set <- end(steps)
  if (margin(set) < 0) {
    set <- shrink_by_refits(search, set, allowance)
  }
  tried <- enumerate_by_refits(search, set, allowance)
  steps <- c(steps[lengths(steps) < length(tried$set)], list(tried$set))
  part <- function(name) vapply(steps[-1], function(set) refits$test(set)[[name]], 0)
  list(
    units = tried$set,
    steps = steps,
    test = refits$test(tried$set),
    is_met = margin(tried$set) < 0,
    is_minimal = tried$is_minimal,
    path = data.frame(size = lengths(steps[-1]), lapply(rlang::set_names(names(claim$test)), part)),
    note = sprintf("Without these units: %s", refits$test(tried$set)$concerns)
  )
}

# The other units, most promising first, with how many of them the goal is guessed to need.
rank_units <- function(search, set) {
  guesses <- search$refits$guesses(set)
  gains <- search$margin(set) - search$judge(guesses)
  ranked <- largest(replace(gains, !is.finite(gains), NA), search$claim$most + most_trials)
  # The guessed errors are rough, so the units that most move the estimate are also tried.
  movers <- largest(-search$claim$goals$direction[search$goal] * guesses$estimate, most_trials)
  needed <- match(TRUE, cumsum(gains[ranked]) > search$margin(set), length(ranked))
  list(
    units = ranked,
    leading = unique(c(rbind(ranked[seq_along(movers)], movers))),
    needed = min(needed, search$claim$most - length(set))
  )
}

# The set with the lowest margin, or NULL if none has a test.
best_refit <- function(search, sets) {
  margins <- vapply(sets, search$margin, 0)
  if (any(margins < Inf)) sets[[which.min(margins)]]
}

extend_set <- function(search, set, ranking, trials) {
  leading <- ranking$leading[!is.na(ranking$leading)]
  with_each <- function(units) best_refit(search, lapply(units, function(unit) c(set, unit)))
  with_each(utils::head(leading, trials)) %||% with_each(leading)
}

# Continues `steps`, the sets passed through from the empty one, up to the size `most`.
descend_by_refits <- function(search, steps, most, allowance) {
  set <- steps[[length(steps)]]
  while (length(set) < most && search$margin(set) >= 0) {
    ranking <- rank_units(search, set)
    # A ranking costs about as much as two refits.
    trials <- min(most_trials, max(allowance, 0) / max(ranking$needed, 1) - 2)
    batch <- if (trials < 1) min(9 %/% (trials + 2), (3 * ranking$needed) %/% 4) else 1
    set <- (if (batch > 1) best_refit(search, list(c(set, ranking$units[seq_len(batch)])))) %||%
      extend_set(search, set, ranking, max(1, floor(trials)))
    if (is.null(set)) {
      break
    }
    allowance <- allowance - max(1, trials) - 2
    steps <- c(steps, list(set))
  }
  steps
}

# Drops the unit that is least missed and then exchanges units, for as long as the goal is met.
shrink_by_refits <- function(search, set, allowance) {
  trials <- max(1, min(most_trials, allowance %/% 20))
  reduce <- function(set) {
    best_refit(search, lapply(utils::tail(set, trials), function(unit) setdiff(set, unit)))
  }
  rival <- if (length(set) > 1) reduce(set)
  for (round in seq_len(allowance %/% (2 * trials + 2))) {
    if (length(rival) == 0) {
      break
    }
    if (search$margin(rival) < 0) {
      set <- rival
      rival <- reduce(set)
      next
    }
    fewer <- reduce(rival)
    swapped <- if (!is.null(fewer)) extend_set(search, fewer, rank_units(search, fewer), trials)
    rival <- if (!is.null(swapped) && search$margin(swapped) < search$margin(rival)) swapped
  }
  if (length(rival) > 0 && search$margin(rival) < 0) rival else set
}

# Tries every smaller set while that is affordable. A refit that fails has no test to change.
enumerate_by_refits <- function(search, set, allowance) {
  count <- search$claim$units$count
  smaller <- if (search$margin(set) < 0) length(set) - 1 else search$claim$most
  depth <- sum(cumsum(choose(count, seq_len(max(smaller, 0)))) <= allowance)
  for (size in seq_len(depth)) {
    best <- best_refit(search, utils::combn(count, size, simplify = FALSE))
    if (!is.null(best) && search$margin(best) < 0) {
      return(list(set = best, is_minimal = TRUE))
    }
  }
  list(set = set, is_minimal = depth >= smaller)
}
