# Whether leaving out one unit changes the significance of a term in the target. The verdict of
# `voi()` says so, and leaves the rest to `voi_audit()`.

verdict_alpha <- 0.05

# The `changes` that were found, with a row for each `term`: its `p_value`, a `unit` and the
# `p_without` it. `is_settled` is FALSE if some term that could change was not looked at.
significance_changes <- function(found, analysis) {
  # Only the object itself knows the null and the scale of its tests.
  if (inherits(analysis$loss, "voi_loss_estimates") && is.null(analysis$loss$estimates)) {
    return(list(is_settled = FALSE))
  }
  doubtful <- attempt(terms_near_threshold(found, analysis))
  if (length(doubtful) == 0) {
    return(NULL)
  }
  method <- method_about_fit(analysis$study, loss_fit())
  control <- analysis$control
  # Least squares needs no refits, and a pass over its rows is far quicker than one.
  is_downdated <- !is.null(analysis$study$scores$least_squares)
  seconds <- variance_refit_seconds(analysis$study) / if (is_downdated) 10 else 1
  can_confirm <- isTRUE(method %in% c("exact", "laplace")) && !has_informative_prior(analysis)
  count <- if (can_confirm) affordable(control, "verdict", 2 * seconds, length(doubtful)) else 0
  if (count == 0) {
    return(list(is_settled = FALSE))
  }
  request <- list(vcov = analysis$vcov, alpha = verdict_alpha, control = control)
  deletions <- attempt(without_warnings(preserving_seed({
    claims <- claims_of_target(analysis, doubtful[seq_len(count)])
    context <- deletion_context(analysis$study, analysis$units, request, claims)
    deletion_tests(context, most = min(floor(control$limits[["verdict"]] / seconds), 3 * count + 2))
  })))
  change <- function(claim, p_value, columns) {
    is_found <- columns$is_exact &
      is_changed(columns$p_value, list(p_value = p_value), verdict_alpha)
    unit <- largest(replace(abs(deviate(columns$p_value) - deviate(p_value)), !is_found, NA), 1)
    list2DF(list(
      term = rep(claim$label, length(unit)),
      p_value = rep(p_value, length(unit)),
      unit = live_labels(analysis$units)[unit],
      p_without = columns$p_value[unit]
    ))
  }
  list(
    changes = if (!is.null(deletions)) {
      do.call(rbind, Map(change, claims, context$tests$p_value, deletions))
    },
    is_settled = !is.null(deletions) &&
      count == length(doubtful) &&
      all(vapply(deletions, attr, NA, "is_settled"))
  )
}

claims_of_target <- function(analysis, places) {
  if (inherits(analysis$loss, "voi_loss_estimates")) {
    new_claims(analysis$study, analysis$loss$estimates)[places]
  } else {
    new_claims(analysis$study, names(places))
  }
}

# The places of the components that one unit might take across the threshold, the nearest first.
# That needs only the measures in hand, so that large data seldom pay for more.
terms_near_threshold <- function(found, analysis) {
  study <- analysis$study
  target <- found$target
  is_estimates <- inherits(analysis$loss, "voi_loss_estimates")
  if (!is_estimates && !inherits(analysis$loss, c("voi_loss_fit", "voi_loss_coef"))) {
    return(NULL)
  }
  if (!is_estimates && is_posterior_method(analysis$method) && !is.null(study$refit)) {
    places <- match(target$components, names(estimated(study)))
    target[c("estimate", "se")] <- list(estimated(study)[places], sqrt(diag(study$vcov()))[places])
  }
  statistics <- unname(abs(target$estimate / target$se))
  if (is_estimates) {
    claims <- claims_of_target(analysis, TRUE)
    statistics <- deviate(test_claims(study, choose_errors(study, analysis$vcov), claims)$p_value)
  }
  clusters <- vapply(
    c(analysis$errors$clusters, study$scores$dependence),
    \(codes) length(unique(codes)),
    0
  )
  df <- max(min(study$df, clusters - 2, na.rm = TRUE), 1)
  gaps <- pmax(
    critical_value(verdict_alpha, Inf) - statistics,
    statistics - critical_value(verdict_alpha, df),
    0
  )
  near <- which(gaps < largest_change_in_statistic(found$columns, analysis, statistics))
  near <- stats::setNames(near, target$components[near])[order(gaps[near])]
  is_chosen <- !is.null(analysis$loss$terms) && !isTRUE(analysis$loss$is_default)
  if (is_estimates || is_chosen || length(near) == 0) {
    near
  } else {
    near[names(near) %in% default_terms(study)]
  }
}

# A generous bound. A unit moves the estimate, and changes its error by taking part of the
# information, of the residual variance, or of the squared scores.
largest_change_in_statistic <- function(columns, analysis, statistics) {
  shift <- largest_shift(columns$shift)
  largest_of <- function(values) suppressWarnings(max(values, na.rm = TRUE))
  information <- length(statistics) * largest_of(columns$pvsi) / sum(columns$pvsi, na.rm = TRUE)
  if (!isTRUE(information > 0)) {
    information <- 3 * length(statistics) / analysis$units$count
  }
  squares <- max(largest_of(columns$evoir), 1) / analysis$units$count
  1.5 * shift + pmax(statistics, 2) * (information + squares + shift^2) / 2
}

describe_significance <- function(x) {
  changes <- result_info(x)$significance$changes
  changes <- changes[changes$unit %in% x$unit, ]
  describe <- function(row) {
    change <- changes[row, ]
    paste0(
      "Without ",
      name_unit(x[match(change$unit, x$unit), ]),
      ", ",
      change$term,
      if (change$p_value < verdict_alpha) {
        " is no longer significant ("
      } else {
        " becomes significant ("
      },
      format_p_value(change$p_without, verdict_alpha),
      ", from ",
      sub("p (= )?", "", format_p_value(change$p_value, verdict_alpha)),
      ")."
    )
  }
  if (NROW(changes) > 0) {
    more <- nrow(changes) - 3
    sentences <- vapply(seq_len(min(nrow(changes), 3)), describe, "")
    paste(
      c(
        sentences,
        if (more > 0) paste("So it is with", enumerate(changes$term[-(1:3)], 5), "too.")
      ),
      collapse = " "
    )
  }
}
