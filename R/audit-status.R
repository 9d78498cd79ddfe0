# One claim's status, from the evidence of `refit_evidence()`.

# Under the first, the evidence is thin whatever the errors. Under the second, robust errors may be
# far too small.
fewest_effective_units <- c(any = 3, robust = 10)

# With more than this share of the units unmeasured, nothing is called stable.
most_unmeasured <- 0.1

# Whether each test `without` some units is another claim than the `test` with them. An outlier can
# inflate the standard error that would measure its own move, so the smaller one is used.
matters <- function(test, without, alpha) {
  # A joint test has no estimate, but the root of Wald's statistic is a distance in standard errors.
  root <- function(test) sqrt(abs(test$statistic) * ifelse(test$df < Inf, test$df_numerator, 1))
  smaller <- pmin(test$std_error, without$std_error, na.rm = TRUE)
  move <- abs(without$estimate - test$estimate) / smaller
  move <- ifelse(is.na(without$df_numerator), move, abs(root(without) - root(test)))
  if (all(is.na(c(test$estimate, test$df_numerator)))) {
    move <- abs(deviate(without$p_value) - deviate(test$p_value))
  }
  (move > 1) %in% TRUE | is_changed(without$p_value, test, alpha)
}

# On the tested scale: the claim's `test` and `deletions`; its `status`, the `reason` for that, the
# live `units` behind it and the test `without` them; and the audit's other columns.
judge_claim <- function(evidence, index, alpha) {
  test <- as.list(evidence$tests[index, ])
  deletions <- evidence$deletions[[index]]
  without <- function(units) {
    if (length(units) == 1) {
      lapply(deletions, `[`, units)
    } else if (length(units) > 1 && length(units) < length(deletions$p_value)) {
      as.list(evidence$tests_without(units)[index, ])
    }
  }
  outlying <- outlying_units(evidence$outliers, test, deletions, without, alpha)
  found <- list(
    test = test,
    deletions = deletions,
    changing = which(is_changed(deletions$p_value, test, alpha)),
    lost = which(deletions$failure %in% c("NoEstimate", "Separated")),
    p_surprise = outlying$p_value,
    others = outlying$others,
    is_surprise_known = !all(is.na(evidence$outliers$singles)),
    effective_units = if (all(is.na(deletions$share))) {
      NA_real_
    } else {
      1 / sum(deletions$share^2, na.rm = TRUE)
    },
    jackknife = evidence$jackknife[[index]],
    is_sampled = isTRUE(evidence$is_sampled)
  )
  found$is_perfect <- isTRUE(evidence$is_perfect)
  found$thin <- thin_units(found, alpha)
  found$has_few_clusters <- has_few_other_clusters(evidence, index, alpha)
  found <- c(found, choose_status(found, outlying, alpha))
  on_units <- if (!found$status %in% c("stable", NA)) {
    terms <- is_involved(evidence$claims[[index]]$target$contrasts)
    note_on_units(evidence$analysis, found$units, terms)
  }
  if (identical(on_units, "Noise") && found$status != "leverage") {
    found[c("status", "units", "p_surprise")] <- list(NA_character_, integer(), NA_real_)
  }
  if (found$status %in% c("borderline", "stable")) {
    found$remote <- remote_units(evidence$outliers$design, test, without)
  }
  found$without <- without(found$units) %||% no_test
  found$note <- join_notes(
    found$reason[is.na(found$status)],
    on_units,
    attr(deletions, "note"),
    evidence$outliers$note,
    found$jackknife$note
  )
  found
}

# The most surprising `units` that matter to the claim, with their `p_value`: the best set, or else
# one unit. Beside a set that is beyond chance, other units may only seem surprising.
outlying_units <- function(outliers, test, deletions, without, alpha) {
  singles <- replace(outliers$singles, !matters(test, deletions, alpha), NA)
  is_beyond_chance <- outliers$p_value < outlier_level
  if (is_beyond_chance) {
    singles[-outliers$units] <- NA
  }
  single <- which.min(singles)
  is_better <- length(outliers$units) > 0 &&
    (is_beyond_chance || outliers$p_value < min(singles[single], 1))
  alone <- list(units = single, p_value = c(singles[single], NA_real_)[1])
  if (!is_better || !matters(test, without(outliers$units), alpha)) {
    return(alone)
  }
  # If one unit explains all that happens to the claim, the `others` are only worth a look.
  is_enough <- isTRUE(alone$p_value < outlier_level) &&
    !matters(without(single), without(outliers$units), alpha)
  found <- if (is_enough) alone else outliers[c("units", "p_value")]
  c(found, list(others = setdiff(outliers$units, found$units)))
}

# Errors that allow for uneven variance cannot convict units that have no neighbours. A set of those
# that moves the estimate by this many standard errors is named all the same.
remote_move <- 3

remote_units <- function(sets, test, without) {
  moves_far <- function(units) {
    rest <- without(units)
    isTRUE(abs(rest$estimate - test$estimate) > remote_move * max(rest$std_error, test$std_error))
  }
  units <- Find(moves_far, sets[lengths(sets) > 1])
  if (!is.null(units)) list(units = sort(units), test = without(units))
}

is_thin <- function(effective, is_disputed) {
  isTRUE(effective < fewest_effective_units[[if (is_disputed) "robust" else "any"]])
}

# The few `units` that were bound to decide the claim, and the `reason`. NULL if there are none.
thin_units <- function(found, alpha) {
  is_disputed <- any(is_changed(found$jackknife$p_value, found$test, alpha))
  if (length(found$lost) > 0) {
    list(units = found$lost, reason = found$deletions$failure[found$lost[1]])
  } else if (is_thin(found$effective_units, is_disputed)) {
    holders <- largest(found$deletions$share, max(round(found$effective_units), 1))
    list(units = holders, reason = "FewUnits")
  }
}

# Where the units are not the clusters, the jackknife's degrees of freedom count those that matter.
has_few_other_clusters <- function(evidence, index, alpha) {
  jackknife <- evidence$jackknife[[index]]
  if (is.null(jackknife$df)) {
    return(FALSE)
  }
  units <- evidence$analysis$units
  is_own <- function(codes) identical(as_codes(codes), as_codes(units$codes %||% seq_along(codes)))
  clusters <- errors_of_claim(evidence$claims[[index]], evidence$errors)$clusters
  is_disputed <- is_changed(jackknife$p_value, evidence$tests[index, ], alpha)
  !all(vapply(clusters, is_own, NA)) && is_thin(jackknife$df + 1, is_disputed)
}

choose_status <- function(found, outlying, alpha) {
  deletions <- found$deletions
  status <- function(status, units, reason = NULL) {
    list(status = status, units = units, reason = reason)
  }
  towards <- if (isTRUE(found$test$p_value < alpha)) which.max else which.min
  nearest <- towards(deletions$p_value)
  # Past the smallest p-value that can be stored, the statistic still ranks the units.
  if (isTRUE(deletions$p_value[nearest] == 0)) {
    nearest <- which.min(abs(deletions$statistic))
  }
  if (found$is_perfect && is.null(found$thin)) {
    status(NA_character_, integer(), "NoResiduals")
  } else if (isTRUE(outlying$p_value < outlier_level)) {
    status("outliers", outlying$units)
  } else if (!is.null(found$thin)) {
    status("leverage", found$thin$units, found$thin$reason)
  } else if (found$has_few_clusters) {
    status(NA_character_, integer(), "FewClusters")
  } else if (is.na(found$test$p_value)) {
    status(NA_character_, integer(), "NoTest")
  } else if (length(found$changing) > 0) {
    status("borderline", nearest)
  } else if (is_too_little_measured(found)) {
    status(NA_character_, integer(), "Unmeasured")
  } else {
    status("stable", nearest)
  }
}

is_too_little_measured <- function(found) {
  deletions <- found$deletions
  has_failed <- !is.na(deletions$failure)
  mean(is.na(deletions$p_value)) > most_unmeasured ||
    has_note(attr(deletions, "note"), "Undecided") ||
    (!found$is_sampled && sum(has_failed) > sum(deletions$is_exact))
}

# The claim's `row` of the audit, its table `without` each unit and the `details` for its sentences,
# on the scale that is reported and under the units' labels.
reported_claim <- function(judged, key, units, transform) {
  labels <- live_labels(units)
  test <- on_reported_scale(judged$test, transform)
  deletions <- on_reported_scale(judged$deletions, transform)
  without <- on_reported_scale(judged$without, transform)
  ends <- if (all(is.na(deletions$estimate))) {
    c(NA_real_, NA)
  } else {
    range(deletions$estimate, na.rm = TRUE)
  }
  row <- c(
    key,
    test[test_columns],
    list(
      status = judged$status,
      units = labels[judged$units],
      estimate_without = without$estimate,
      p_without = without$p_value,
      lowest = ends[1],
      highest = ends[2],
      n_changing = if (all(is.na(deletions$p_value))) NA_integer_ else length(judged$changing),
      p_surprise = judged$p_surprise,
      effective_units = judged$effective_units,
      p_jackknife = judged$jackknife$p_value %||% NA_real_,
      df_jackknife = judged$jackknife$df %||% NA_real_
    )
  )
  details <- list(
    count = units$count,
    rows = max(length(units$codes), units$count),
    reason = judged$reason,
    df_numerator = test$df_numerator,
    test_without = without[test_columns],
    changing = labels[judged$changing[largest(
      abs(deviate(deletions$p_value) - deviate(test$p_value))[judged$changing],
      10
    )]],
    others = if (judged$status %in% "outliers") labels[judged$others],
    remote = if (!is.null(judged$remote)) {
      list(
        units = labels[judged$remote$units],
        test = on_reported_scale(judged$remote$test, transform)[test_columns]
      )
    },
    shares = deletions$share[judged$units],
    # Outliers decide the status, but must not hide that other units were bound to decide the claim.
    thin = if (judged$status %in% "outliers" && !all(judged$thin$units %in% judged$units)) {
      thin <- judged$thin
      list(units = labels[thin$units], reason = thin$reason, shares = deletions$share[thin$units])
    },
    unmeasured = sum(is.na(deletions$p_value)),
    is_surprise_known = judged$is_surprise_known,
    is_sampled = judged$is_sampled
  )
  list(row = row, without = deletion_table(deletions, test, units), details = details)
}

test_columns <- c("estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high")

on_reported_scale <- function(tests, transform) {
  ends <- lapply(tests[c("conf_low", "conf_high")], transform)
  tests$estimate <- transform(tests$estimate)
  tests[names(ends)] <- list(do.call(pmin, ends), do.call(pmax, ends))
  tests
}
