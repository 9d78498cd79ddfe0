# Fragility for any model that can be refitted. The model's own deletion formulas rank the units
# that remain, and refits of the leading ones decide each step.

# The most units that are refitted to decide one step.
most_trials <- 8

# Refits for each stage of a search. They are counted, not timed, so that the result is the same on
# every machine. Fits with variance parameters take about ten times as long.
refit_allowance <- function(study) {
  entries <- active_count(study) * length(estimated(study))
  max(12, 3e6 %/% (entries + 1e4) %/% if (is.null(study$scores$dependence)) 1 else 5)
}

fewest_by_refits <- function(claim) {
  # A gross value needs the model's own engine, which only its own refits have.
  if (!is.null(claim$study$refit)) {
    claim$study$refit(integer())
    claim$study$scores$least_squares <- NULL
  }
  refits <- new_refits(claim)
  allowance <- refit_allowance(claim$study)
  lapply(seq_along(fragility_changes), function(goal) {
    margin <- function(set) goal_margin(claim, goal, refits$test(set))
    search <- list(claim = claim, goal = goal, refits = refits, margin = margin)
    steps <- descend_by_refits(search, allowance)
    set <- steps[[length(steps)]]
    if (margin(set) < 0) {
      set <- shrink_by_refits(search, set, allowance)
    }
    tried <- enumerate_by_refits(search, set, allowance)
    steps <- c(steps[lengths(steps) < length(tried$set)], list(tried$set))
    steps <- steps[lengths(steps) > 0]
    part <- function(name) vapply(steps, function(set) refits$test(set)[[name]], 0)
    list(
      units = tried$set,
      test = refits$test(tried$set),
      is_met = margin(tried$set) < 0,
      is_minimal = tried$is_minimal,
      path = data.frame(size = lengths(steps), lapply(rlang::set_names(names(claim$test)), part)),
      note = sprintf("Without these units: %s", refits$test(tried$set)$concerns)
    )
  })
}

# For any set of units, its `test`, which is NULL if the refit fails or loses the term; and the
# `guesses` of the test without each further unit. Both are remembered.
new_refits <- function(claim) {
  study <- claim$study
  latest <- NULL
  rows_of <- function(set) rows_of_sets(list(set), claim$units)[[1]]
  refit <- function(set) {
    if (length(set) == 0) {
      return(list(study = study, rows = seq_len(active_count(study)), errors = claim$errors))
    }
    if (!setequal(set, latest$set)) {
      latest <<- c(refit_with_errors(study, claim$errors, rows_of(set)), list(set = set))
    }
    latest
  }
  test <- remembered(function(set) {
    unless_refused({
      rest <- refit(set)
      is_whole <- length(estimated(rest$study)) == length(estimated(study))
      if (is_whole || all(still_estimable(study, rows_of(set))[claim$target$contrasts != 0])) {
        concerns <- squish(setdiff(rest$study$concerns, study$concerns))
        c(test_target(rest$study, rest$errors, claim$target), list(concerns = concerns))
      }
    })
  })
  first_shifts <- once(function() remaining_shifts(claim, refit(integer()), claim$method))
  guesses <- remembered(function(set) {
    rest <- refit(set)
    shifts <- if (length(set) > 0) unless_refused(remaining_shifts(claim, rest))
    guess_tests(claim, rest, test(set), replace(shifts %||% first_shifts(), set, NA))
  })
  list(test = test, guesses = guesses)
}

remembered <- function(compute) {
  known <- new.env()
  function(set) {
    key <- rlang::hash(sort(as.integer(set)))
    if (!exists(key, known, inherits = FALSE)) {
      assign(key, compute(set), known)
    }
    known[[key]]
  }
}

# Each unit's shift of a refit's estimate; NULL if only more refits could give them.
remaining_shifts <- function(claim, rest, method = setdiff(claim$method, "refit")) {
  study <- rest$study
  contrasts <- contrasts_in(study, claim$target$contrasts)
  owners <- claim$units$codes[rest$rows] %||% rest$rows
  shifts <- if (!is.null(study$scores) && !any(method != "refit")) {
    rowsum(row_changes(study$scores, contrasts), owners, reorder = FALSE)
  } else if (length(method) > 0) {
    analysis <- list(study = study, loss = loss_quadratic(contrasts), control = claim$control)
    analysis$is_automatic <- TRUE
    analysis$units <- make_units(NULL, study)
    if (!is.null(claim$units$codes)) {
      analysis$units[c("codes", "count")] <- list(as_codes(owners), length(unique(owners)))
    }
    suppressWarnings(unit_shifts(with_method(analysis, method, NULL)))$shift
  }
  if (!is.null(shifts)) replace(rep(NA_real_, claim$units$count), unique(owners), shifts)
}

# A unit takes with it its share of the information, and of the squared scores under robust errors
# or else of the residual variance if that is estimated.
guess_tests <- function(claim, rest, now, shifts) {
  study <- rest$study
  contrasts <- contrasts_in(study, claim$target$contrasts)
  owners <- claim$units$codes[rest$rows] %||% rest$rows
  residuals <- if (!is.null(study$residuals)) study$residuals()$standardised
  kept <- 1
  if (!is.null(residuals) && !is.null(study$scores)) {
    weights <- (row_changes(study$scores, contrasts) / residuals)^2
    weights[!is.finite(weights) | abs(residuals) < 1e-8] <- 0
    kept <- pmax(1 - rowsum(weights, owners, reorder = FALSE) / sum(weights), 0.01, na.rm = TRUE)
  }
  growth <- if (!is.null(claim$errors$label)) {
    variance_left(study, rest$errors, contrasts, as_codes(owners)) / kept^2
  } else if (is.finite(now$df) && !is.null(residuals)) {
    pmax(1 - rowsum(residuals^2 - 1, owners, reorder = FALSE) / now$df, 1e-6) / kept
  } else {
    1 / kept
  }
  se <- replace(rep(now$se, claim$units$count), unique(owners), now$se * sqrt(growth))
  list(estimate = now$estimate - shifts, se = se, df = now$df)
}

# The other units, most promising first, with how many of them the goal is guessed to need.
rank_units <- function(search, set) {
  guesses <- search$refits$guesses(set)
  gains <- search$margin(set) - goal_margin(search$claim, search$goal, guesses)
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

# The sets passed through, from the empty one.
descend_by_refits <- function(search, allowance) {
  steps <- list(integer())
  set <- integer()
  while (length(set) < search$claim$most && search$margin(set) >= 0) {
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
