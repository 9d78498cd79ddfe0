# Fragility for any model that can be refitted. The model's own deletion formulas rank the units
# that remain, and refits of the leading ones decide each step.

# The most units that are refitted to decide one step.
most_trials <- 8

# Any limit allows this many.
fewest_refits <- 12

# The refits for each stage of a search. A slow curve needs several points for each.
refit_allowance <- function(analysis) {
  seconds <- refit_seconds(analysis$study) + 5 * sum(analysis$claim$target$curve_seconds)
  max(fewest_refits, floor(analysis$control$limits[["fragility"]] / seconds))
}

fewest_by_refits <- function(analysis) {
  # A gross value needs the model's own engine, which only its own refits have.
  if (!is.null(analysis$study$refit)) {
    analysis$study$refit(integer())
    analysis$study$scores$least_squares <- NULL
  }
  refits <- new_refits(analysis)
  found <- list()
  for (goal in seq_along(analysis$goals$change)) {
    found[[goal]] <- search_by_refits(analysis, goal, refits, if (goal == 3) found[[2]])
  }
  lapply(found, note_failures, refits$outcomes())
}

# Failed refits leave part of the search undone. If none could be used, there has been no search.
note_failures <- function(set, outcomes) {
  failures <- vapply(outcomes, `[[`, "", "failure")
  failed <- which(failures %in% c("RefitFailed", "Separated"))
  if (length(failed) > 0 && !set$is_minimal) {
    set$note <- c(
      set$note,
      if (!anyNA(failures)) "NoRefit",
      paste(
        counted(length(failed)), "of the search's", counted(length(failures)),
        "refits failed, the first with this message:", outcomes[[failed[1]]]$message
      )
    )
  }
  set
}

# The search starts from all the data, and also from the end of an `earlier` one.
search_by_refits <- function(analysis, goal, refits, earlier = NULL) {
  allowance <- refit_allowance(analysis)
  # A test of significance is judged by its t statistic, and a sign by the estimate.
  judge <- function(test) {
    margin <- goal_margin(analysis, goal, test)
    if (analysis$goals$side[goal] == 0) margin else ifelse(margin < Inf, margin / test$se, Inf)
  }
  margin <- function(set) judge(refits$test(set))
  search <- list(analysis = analysis, goal = goal, refits = refits, judge = judge, margin = margin)
  end <- function(steps) steps[[length(steps)]]
  needed <- function(steps) if (margin(end(steps)) < 0) length(end(steps)) else analysis$most + 1
  steps <- descend_by_refits(search, earlier$steps %||% list(integer()), analysis$most, allowance)
  if (!is.null(earlier)) {
    afresh <- descend_by_refits(search, list(integer()), needed(steps) - 1, allowance)
    steps <- if (needed(afresh) < needed(steps)) afresh else steps
  }
  set <- end(steps)
  if (margin(set) < 0) {
    set <- shrink_by_refits(search, set, allowance)
  }
  tried <- enumerate_by_refits(search, set, allowance)
  steps <- c(steps[lengths(steps) < length(tried$set)], list(tried$set))
  part <- function(name) vapply(steps[-1], function(set) refits$test(set)[[name]], 0)
  tests <- sapply(names(analysis$test), part, simplify = FALSE)
  is_met <- margin(tried$set) < 0
  if (!tried$is_complete) {
    reach_limit(analysis$control, "fragility")
  }
  concerns <- if (is_met) stats::na.omit(refits$outcome(tried$set)$message)
  list(
    units = tried$set,
    steps = steps,
    test = refits$test(tried$set),
    is_met = is_met,
    is_minimal = is_met && tried$is_complete && !tried$has_failed,
    path = data.frame(size = lengths(steps[-1]), tests),
    note = sprintf("Without these units: %s", concerns)
  )
}

# The other units, most promising first, with how many of them the goal is guessed to need.
rank_units <- function(search, set) {
  guesses <- search$refits$guesses(set)
  gains <- search$margin(set) - search$judge(guesses)
  ranked <- largest(replace(gains, !is.finite(gains), NA), search$analysis$most + most_trials)
  # The guessed errors are rough, so the units that most move the estimate are also tried.
  movers <- largest(-search$analysis$goals$direction[search$goal] * guesses$estimate, most_trials)
  needed <- match(TRUE, cumsum(gains[ranked]) > search$margin(set), length(ranked))
  list(
    units = ranked,
    leading = unique(c(rbind(ranked[seq_along(movers)], movers))),
    needed = min(needed, search$analysis$most - length(set))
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
  trials <- max(1, min(most_trials, floor(allowance / 20)))
  reduce <- function(set) {
    best_refit(search, lapply(utils::tail(set, trials), function(unit) setdiff(set, unit)))
  }
  rival <- if (length(set) > 1) reduce(set)
  while (length(rival) > 0 && (allowance <- allowance - 2 * trials - 2) >= 0) {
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

# Tries every smaller set while that is affordable. A smaller one whose refit `has_failed` might
# have met the goal.
enumerate_by_refits <- function(search, set, allowance) {
  count <- search$analysis$units$count
  smaller <- if (search$margin(set) < 0) length(set) - 1 else search$analysis$most
  depth <- sum(cumsum(choose(count, seq_len(max(smaller, 0)))) <= allowance)
  has_failed <- FALSE
  for (size in seq_len(depth)) {
    sets <- utils::combn(count, size, simplify = FALSE)
    best <- best_refit(search, sets)
    if (!is.null(best) && search$margin(best) < 0) {
      return(list(set = best, is_complete = TRUE, has_failed = has_failed))
    }
    failures <- vapply(sets, function(set) search$refits$outcome(set)$failure, "")
    has_failed <- has_failed || "RefitFailed" %in% failures
  }
  list(set = set, is_complete = depth >= smaller, has_failed = has_failed)
}
