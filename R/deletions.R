# Each claim's test without each unit. The engine's formulas give them all, and the model's own
# estimator then confirms those that will be quoted or that could be wrong by enough to matter.

# The `analysis` under the model's own variances, the `claims` with their `errors` and `tests`, and
# `tests_without(units)` from a refit.
deletion_context <- function(study, units, request, claims = NULL) {
  analysis <- list(study = study, units = units, loss = loss_fit(), control = request$control)
  analysis <- with_method(analysis, method_about_fit(study, analysis$loss), NULL)
  errors <- choose_errors(study, request$vcov, request$control)
  claims <- claims %||% lapply(new_claims(study, request$term, request$null), with_adjusted_test)
  task <- deletion_task(study, errors, claims, request$alpha, request$control)
  list(
    analysis = analysis,
    errors = errors,
    claims = claims,
    alpha = request$alpha,
    tests = test_claims(study, errors, claims, request$alpha),
    task = task,
    tests_without = remembered(function(set) task(rows_of_sets(list(set), units)[[1]]))
  )
}

# A function of rows that holds no more than a parallel worker needs.
deletion_task <- function(study, errors, claims, alpha, control) {
  study <- with_refit_for(study, errors, claims)
  force(alpha)
  force(control)
  function(rows) {
    rest <- try_refit(study, rows, control)
    tests <- tests_in_refit(study, rest, errors, claims, rows, alpha, control)
    bind_tests(lapply(tests, c, heterogeneity(study, rest$study)))
  }
}

# What a meta-analysis reports beside its estimates.
heterogeneity <- function(study, rest = study) {
  if (!is.null(study$heterogeneity)) {
    as.list(rest$heterogeneity %||% (study$heterogeneity + NA))
  }
}

# For each claim, a list of columns over the live units: those of `test_claims_without()`, then each
# unit's `share` of the information and whether its test `is_exact`. Its attribute "note" says what
# is left in doubt. With `most`, so many refits only ask whether any unit changes the significance.
deletion_tests <- function(context, most = NULL) {
  found <- lapply(seq_along(context$claims), approximate_deletions, context)
  analysis <- context$analysis
  count <- analysis$units$count
  seconds <- deletion_seconds(context)
  is_thorough <- is.null(most)
  most <- most %||% max(floor(analysis$control$limits[["confirm"]] / seconds), least_confirmed)
  # A short table is published whole, and only a refit gives a meta-analysis's heterogeneity.
  wants_all <- is_thorough &&
    (count <= 2 * least_confirmed || !is.null(heterogeneity(analysis$study)))
  needs_all <- analysis$method == "refit" && is_thorough
  if (needs_all) {
    wants_all <- TRUE
    most <- check_refit_count(count, analysis$control)
  }
  is_tried <- logical(count)
  repeat {
    needs <- lapply(found, need_of_refit, is_thorough, wants_all)
    need <- replace(do.call(pmax, needs), is_tried, 0)
    wanted <- sum(need > 0)
    size <- min(wanted, most - sum(is_tried), if (!wants_all) max(sum(is_tried), 10))
    if (size <= 0) {
      break
    }
    chosen <- largest(need, size)
    sets <- rows_of_units(every_unit(analysis$units), chosen)
    refits <- run_refits(sets, context$task, analysis$study, analysis$control, needs_all)
    found <- Map(with_confirmed, found, seq_along(found), list(chosen), list(refits))
    is_tried[chosen] <- TRUE
  }
  if (wanted > 0 && is_thorough) {
    reach_limit(analysis$control, "confirm")
  }
  lapply(found, finished_deletions, is_thorough)
}

least_confirmed <- 30

deletion_seconds <- function(context) {
  curves <- sum(vapply(context$claims, function(claim) !is.null(claim$target$curve), NA))
  refit_seconds(context$analysis$study) + 0.03 * (curves > 0)
}

# The normal deviate of a p-value, on which errors in any test can be compared.
deviate <- function(p_value) {
  -stats::qnorm(pmax(p_value, 1e-300) / 2)
}

# In standard errors: the error allowed in a deletion that changes the significance or comes within
# `near_threshold` of doing so, and in any other.
allowed_errors <- c(near = 0.01, other = 0.05)
near_threshold <- 0.1

# How much each unit needs a refit for one claim: not at all at zero, and then by whole steps for an
# error that is too large, a deletion near the threshold or an end of the range, one that could be
# on either side of the threshold, and one that is unknown or will be quoted. Larger units come
# first within a step.
need_of_refit <- function(found, is_thorough = TRUE, wants_all = FALSE) {
  columns <- found$columns
  need <- numeric(length(columns$is_exact))
  open <- which(!columns$is_exact & is.na(columns$failure))
  if (length(open) == 0 || is.na(found$test$p_value) && is.na(found$test$estimate)) {
    return(need)
  }
  towards <- if (isTRUE(found$test$p_value < found$alpha)) -1 else 1
  deviates <- towards * deviate(columns$p_value)
  past <- (deviates - towards * deviate(found$alpha))[open]
  if (!is_thorough) {
    is_settled <- any(is_changed(columns$p_value[columns$is_exact], found$test, found$alpha))
    need[open] <- ifelse(past > -2 * near_threshold & !is_settled, 1 + stats::plogis(past), 0)
    return(replace(need, is.na(need), 0))
  }
  bound <- (found$error_rate %||% 0) * found$size[open]
  step <- pmax(
    wants_all | bound > allowed_errors[["other"]],
    2 * (past > -near_threshold - bound & bound > allowed_errors[["near"]]),
    3 * (abs(past) < bound),
    na.rm = TRUE
  )
  standardised <- columns$estimate / found$test$std_error
  for (values in list(deviates, standardised, -standardised)) {
    best <- max(values[columns$is_exact], -Inf, na.rm = TRUE)
    could_lead <- is.finite(best) & values[open] + bound > best + allowed_errors[["near"]] / 2
    step[which(could_lead & step < 2)] <- 2
    step[open %in% which.max(values)] <- 4
  }
  step[is.na(columns$statistic[open]) & !is.na(found$test$statistic)] <- 4
  # A few ordinary units show how good the approximation is for the bulk.
  if (is.null(found$error_rate)) {
    step[order(found$size[open])[ceiling(length(open) * c(0.5, 0.8, 0.95))]] <- 4
  }
  within_step <- pmin(stats::plogis(found$size[open]) / 2, 0.5, na.rm = TRUE)
  replace(need, open, ifelse(step > 0, step + within_step, 0))
}

is_changed <- function(p_value, test, alpha) {
  ((p_value < alpha) != (test$p_value < alpha)) %in% TRUE
}

# Takes the refits' tests, and learns from them the `error_rate`: how far out the approximation can
# be for each unit of `size`. The smallest units that were refitted are most like those that remain.
with_confirmed <- function(found, claim, chosen, refits) {
  exact <- lapply(names(refits[[1]]), function(name) {
    unlist(lapply(refits, \(tests) tests[[name]][claim]))
  })
  names(exact) <- names(refits[[1]])
  old <- lapply(found$columns, `[`, chosen)
  scaling <- pmin(deviate(found$alpha) / deviate(exact$p_value), 1)
  found$errors[chosen] <- pmax(
    abs(old$estimate - exact$estimate) / found$test$std_error,
    abs(deviate(old$p_value) - deviate(exact$p_value)) * scaling,
    na.rm = TRUE
  )
  compared <- which(!is.na(found$errors) & !replace(found$was_exact, is.na(found$size), TRUE))
  compared <- compared[largest(-found$size[compared], 10)]
  found$error_rate <- 1.5 * max(found$errors[compared] / found$size[compared], 0)
  # Where a refit fails, the approximation is still the best that is known.
  is_used <- !exact$failure %in% "RefitFailed"
  found$columns <- replace_units(found$columns, chosen[is_used], lapply(exact, `[`, is_used))
  found$columns$is_exact[chosen[is_used]] <- TRUE
  failed <- chosen[!is_used & !old$is_exact]
  reasons <- lapply(exact[c("failure", "message")], `[`, !is_used & !old$is_exact)
  found$columns <- replace_units(found$columns, failed, reasons)
  found
}

finished_deletions <- function(found, is_thorough) {
  columns <- found$columns
  need <- need_of_refit(found, is_thorough)
  failed <- which(columns$failure == "RefitFailed")
  note <- join_notes(
    "Undecided"[any(need >= 3)],
    "RoughTable"[any(need > 0 & need < 3)],
    if (length(failed) > 0) {
      paste(counted(length(failed)), "of the refits failed.", columns$message[failed[1]])
    }
  )
  structure(columns, note = note, is_settled = all(need == 0) && length(failed) == 0)
}
