# How surprising a set of units is, given the rest. A test is a list of:
#   singles                 each unit's p-value given all the others
#   search(most, design)    the sets to try, of at most that size. `design` ranks by the predictors
#   of_sets(sets)           their log p-values
#   of_members(set)         each member's p-value given the units outside the set
# and optionally:
#   of_designed(sets)       a sharper `of_sets()` for sets that were chosen without the responses
#   scale_without(set)      the residual spread of the rest
#   is_slow                 TRUE if a set is worth testing only if it matters to some claim
outlier_test <- function(context) {
  if (!context$trusts_model) {
    robust_outlier_test(context)
  } else if (can_downdate(context$analysis)) {
    mean_shift_test(context$analysis)
  } else {
    sequential_test(context)
  }
}

beginnings <- function(order) {
  lapply(seq_along(order), function(size) order[seq_len(size)])
}

# In least squares, the F test that the set's rows have means of their own.
mean_shift_test <- function(analysis) {
  rows <- analysis$study$scores$least_squares()
  remainders <- function(units) {
    core(
      rust_mean_shifts,
      analysis$control,
      x = rows$x,
      root = rows$root,
      residuals = rows$residuals,
      units = units
    )
  }
  without <- function(sets) remainders(list(sets = rows_of_sets(sets, analysis$units)))
  whole <- without(list(integer()))
  # A sum of squares is not downdated past its rounding error.
  least <- 1e-13 * whole$sum_of_squares + 1e-26 * sum(rows$y^2)
  log_p <- function(with, rest) {
    df <- lapply(list(with$df - rest$df, rest$df), usable_df)
    ratio <- (with$sum_of_squares - rest$sum_of_squares) / pmax(rest$sum_of_squares, least)
    stats::pf(ratio * df[[2]] / df[[1]], df[[1]], df[[2]], lower.tail = FALSE, log.p = TRUE)
  }
  # Chow's test that the set has coefficients of its own leaves out the scatter that moves nothing.
  of_designed <- function(set) {
    members <- rows_of_sets(list(set), analysis$units)[[1]]
    own <- least_squares(rows$x[members, , drop = FALSE], rows$residuals[members], analysis$control)
    scatter <- list(sum(own$residuals^2), length(members) - length(own$kept))
    log_p(Map(`-`, whole, scatter), without(list(set)))
  }
  singles <- log_p(whole, remainders(core_units(analysis$units)))
  list(
    singles = exp(singles),
    search = function(most, design) {
      orders <- list(largest(-singles, most), largest(trimmed_fit_surprise(analysis), most), design)
      do.call(c, lapply(orders, beginnings))
    },
    of_sets = function(sets) log_p(whole, without(sets)),
    of_designed = function(sets) vapply(sets, of_designed, 0),
    of_members = function(set) {
      exp(log_p(without(lapply(seq_along(set), function(member) set[-member])), without(list(set))))
    },
    scale_without = function(set) do.call(`/`, unname(without(list(set))))
  )
}

# For each unit, minus the log of its residuals' tail area about the least trimmed squares fit.
trimmed_fit_surprise <- function(analysis) {
  if (is.null(analysis$study$scores$least_squares)) {
    return(numeric())
  }
  rows <- analysis$study$scores$least_squares()
  # Residuals stand for the response, which keeps its origin out of the rounding.
  squares <- attempt(robust_distances(cbind(rows$x, rows$residuals), 0.75, TRUE, analysis$control))
  if (is.null(squares)) {
    return(numeric())
  }
  squares <- squares / max(stats::median(squares), 1e-300) * stats::qchisq(0.5, 1)
  codes <- analysis$units$codes
  if (is.null(codes)) {
    return(squares / 2)
  }
  -stats::pchisq(c(rowsum(squares, codes)), tabulate(codes), lower.tail = FALSE, log.p = TRUE)
}

# For any model, from the p-values of `voi()`. The set's units are deleted in turn, and each is
# judged given all that are still in. Under the model those p-values are independent, as recursive
# residuals are, and their squared normal deviates add up to the mean-shift statistic.
sequential_test <- function(context) {
  analysis <- context$analysis
  found <- remembered(function(set) surprise_without(context, set))
  surprise <- function(set) found(set)$p_value
  log_p <- function(set) {
    p_values <- vapply(seq_along(set), function(j) surprise(set[seq_len(j - 1)])[set[j]], 0)
    squares <- sum(deviate(p_values)^2, na.rm = TRUE)
    stats::pchisq(squares, length(set), lower.tail = FALSE, log.p = TRUE)
  }
  # It goes on while the last unit was more surprising than the most surprising is expected to be.
  greedy_order <- function(most) {
    steps <- max(floor(analysis$control$limits[["sets"]] / refit_seconds(analysis$study)), 8)
    order <- integer()
    repeat {
      p_values <- surprise(order)
      order <- c(order, which.min(p_values))
      if (
        length(order) >= min(most, steps) ||
          !isTRUE(min(p_values, 1, na.rm = TRUE) < 1 / length(p_values))
      ) {
        return(order)
      }
    }
  }
  list(
    singles = surprise(integer()),
    search = function(most, design) beginnings(greedy_order(most)),
    of_sets = function(sets) vapply(sets, log_p, 0),
    of_members = function(set) vapply(set, function(unit) surprise(setdiff(set, unit))[unit], 0),
    is_slow = TRUE
  )
}

# Under robust errors the other units set the scale and tail, so a set's members would vouch for
# one another. Each is therefore judged alone, beside the units outside the set. They share the
# error of the rest's fit, which correlates their deviates by about the part of the information that
# one holds. The sum of squares is then at most the largest eigenvalue times a chi-squared.
robust_outlier_test <- function(context) {
  refitted <- remembered(function(set) surprise_without(context, set))
  found <- remembered(function(set) with_gross_unit(refitted, set, context$analysis$units))
  members <- function(set, name) {
    vapply(set, function(unit) found(setdiff(set, unit))[[name]][unit], 0)
  }
  log_p <- function(set) {
    correlation <- max(members(set, "lost"), 0, na.rm = TRUE)
    eigenvalue <- 1 + (length(set) - 1) * correlation
    squares <- sum(deviate(members(set, "p_value"))^2, na.rm = TRUE)
    stats::pchisq(squares / eigenvalue, length(set) / eigenvalue, lower.tail = FALSE, log.p = TRUE)
  }
  # Each set costs a refit for each member, so only those that stand apart from the rest are tried.
  apart <- function(sizes, most) {
    order <- largest(sizes, most + 1)
    gaps <- sizes[order[-length(order)]] / sizes[order[-1]]
    ends <- largest(replace(gaps, !gaps > 1.5, NA), 2)
    lapply(ends, function(size) order[seq_len(size)])
  }
  list(
    singles = found(integer())$p_value,
    search = function(most, design) {
      whole <- found(integer())
      sets <- c(apart(whole$evoir, most), apart(trimmed_fit_surprise(context$analysis), most))
      sets <- Filter(function(set) matters_to_any(context, set), unique(lapply(sets, sort)))
      c(list(which.min(whole$p_value)), sets)
    },
    of_sets = function(sets) vapply(sets, log_p, 0),
    of_members = function(set) members(set, "p_value"),
    is_slow = TRUE
  )
}

# A gross unit drags the fit, and the residuals that this gives the others then vouch for it. So it
# is also compared with the worst of them in the refit without it. Under any tail that has a
# variance, the largest square is r times the next with probability at most about 1 / r.
with_gross_unit <- function(refitted, set, units) {
  whole <- refitted(set)
  leading <- largest(whole$evoir, 2)
  if (!isTRUE(whole$evoir[leading[1]] > 3 * whole$evoir[leading[2]])) {
    return(whole)
  }
  unit <- leading[1]
  rest <- refitted(c(set, unit))
  dispersion <- stats::median(whole$pvsi / rest$pvsi, na.rm = TRUE)
  # If a cluster's rows are correlated, its EVOIR grows with their number.
  sizes <- tabulate(units$codes %||% seq_len(units$count))
  worst <- max(rest$evoir, 1, na.rm = TRUE) * max(sizes[unit] / stats::median(sizes), 1)
  p_value <- worst / (whole$evoir[unit] * dispersion) / units$count
  whole$p_value[unit] <- min(whole$p_value[unit], p_value[is.finite(p_value)])
  whole
}

matters_to_any <- function(context, set) {
  length(set) == 1 || any(matters(context$tests, context$tests_without(set), context$alpha))
}

# For each live unit, in the refit without a set of them: the `p_value` of its influence on the
# claims, its `pvsi` and `evoir` under the model's own variances, and the part of the information
# `lost` with it. They are NA where they are unknown.
surprise_without <- function(context, set) {
  rest <- attempt(analysis_without(context, set))
  found <- if (!is.null(rest)) attempt(surprise_in_refit(rest$analysis, context$trusts_model))
  found$pvsi <- if (!is.null(found)) found$pvsi * rest$variance
  unknown <- rep(NA_real_, context$analysis$units$count)
  column <- function(name) replace(unknown, rest$units, found[[name]] %||% NA)
  sapply(c("p_value", "pvsi", "evoir", "lost"), column, simplify = FALSE)
}

# The `analysis` of the claims' coefficients in the refit without a set, and the live `units` that
# it has, in its own order. Its loss is in units of the coefficients' typical `variance`. NULL if
# that has no p-values.
analysis_without <- function(context, set) {
  analysis <- context$analysis
  units <- analysis$units
  rest <- try_refit(analysis$study, rows_of_sets(list(set), units)[[1]], analysis$control, TRUE)
  study <- rest$study
  method <- if (!is.null(study) && !isFALSE(study$has_p_values)) method_about_fit(study, loss_fit())
  if (!isTRUE(method != "refit")) {
    return(NULL)
  }
  involved <- function(claim) names(which(is_involved(claim$target$contrasts)))
  is_claimed <- names(estimated(study)) %in% unlist(lapply(context$claims, involved))
  covariance <- study$vcov()[is_claimed, is_claimed, drop = FALSE]
  contrasts <- inverse_root(covariance)
  colnames(contrasts) <- names(estimated(study))[is_claimed]
  method <- if (context$trusts_model) method else "laplace"
  list(
    analysis = contrast_analysis(analysis, study, units_in_refit(units, rest), contrasts, method),
    variance = exp(mean(log(diag(covariance)))),
    units = unique(units$codes[rest$rows] %||% rest$rows)
  )
}

surprise_in_refit <- function(analysis, trusts_model) {
  found <- without_warnings(unit_influence(analysis))
  columns <- found$columns
  # A Gaussian tail of skewed responses was about the 4/3 power of that found by integration.
  skewed <- which(has_note(columns$note, "SkewedTail"))
  columns$p_value[skewed] <- columns$p_value[skewed]^0.75
  directions <- length(found$target$se)
  odds <- directions * columns$pvsi / (sum(columns$pvsi, na.rm = TRUE) - columns$pvsi)
  judged <- if (trusts_model) columns else with_null_from_others(columns, analysis, directions)
  c(columns[c("pvsi", "evoir")], list(p_value = judged$p_value, lost = odds / (1 + odds)))
}
