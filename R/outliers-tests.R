# How surprising a set of units is, given the rest. A test is a list of:
#   singles                 each unit's p-value given all the others
#   orders(most, design)    rankings of the units, whose beginnings are the sets to try
#   of_sets(sets)           their `log_p`
#   of_members(set)         each member's p-value given the units outside the set
#   is_worth_testing(set)   FALSE if that would be slow and could change no claim
#   scale_without(set)      optionally, the residual spread of the rest

# In least squares, the F test that the set's rows have means of their own. NULL for other models.
mean_shift_test <- function(context) {
  analysis <- context$analysis
  if (!is.null(context$errors$label) || !can_downdate(analysis)) {
    return(NULL)
  }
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
    df <- list(with$df - rest$df, rest$df)
    ratio <- (with$sum_of_squares - rest$sum_of_squares) / pmax(rest$sum_of_squares, least)
    df <- lapply(df, usable_df)
    stats::pf(ratio * df[[2]] / df[[1]], df[[1]], df[[2]], lower.tail = FALSE, log.p = TRUE)
  }
  singles <- log_p(whole, remainders(core_units(analysis$units)))
  list(
    singles = exp(singles),
    orders = function(most, design) {
      list(largest(-singles, most), largest(trimmed_fit_surprise(analysis), most), design)
    },
    of_sets = function(sets) list(log_p = log_p(whole, without(sets))),
    of_members = function(set) {
      exp(log_p(without(lapply(seq_along(set), function(member) set[-member])), without(list(set))))
    },
    is_worth_testing = function(set) TRUE,
    scale_without = function(set) with(without(list(set)), sum_of_squares / df)
  )
}

# For each unit, minus the log of its residuals' tail area about the least trimmed squares fit.
trimmed_fit_surprise <- function(analysis) {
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
  count <- analysis$units$count
  surprise <- remembered(function(set) {
    attempt(surprise_without(context, set)) %||% rep(NA_real_, count)
  })
  log_p <- function(set) {
    p_values <- vapply(seq_along(set), function(j) surprise(set[seq_len(j - 1)])[set[j]], 0)
    squares <- sum(deviate(p_values)^2, na.rm = TRUE)
    stats::pchisq(squares, length(set), lower.tail = FALSE, log.p = TRUE)
  }
  # It goes on while the next unit is more surprising than the most surprising is expected to be.
  greedy_order <- function(most) {
    order <- which.min(surprise(integer()))
    most <- max(
      min(most, floor(analysis$control$limits[["sets"]] / refit_seconds(analysis$study))),
      min(most, 8)
    )
    while (
      length(order) < most && surprise(order[-length(order)])[order[length(order)]] < 1 / count
    ) {
      following <- which.min(surprise(order))
      if (length(following) == 0) {
        break
      }
      order <- c(order, following)
    }
    order
  }
  is_worth_testing <- function(set) {
    length(set) == 1 || any(matters(context$tests, context$tests_without(set), context$alpha))
  }
  trimmed_order <- function(most) {
    if (!is.null(analysis$study$scores$least_squares)) {
      sizes <- trimmed_fit_surprise(analysis)
      order <- largest(replace(sizes, sizes < log(20 * count), NA), most)
      if (length(order) > 0 && is_worth_testing(order)) order
    }
  }
  list(
    singles = surprise(integer()),
    orders = function(most, design) list(greedy_order(most), trimmed_order(most)),
    of_sets = function(sets) list(log_p = vapply(sets, log_p, 0)),
    of_members = function(set) vapply(set, function(unit) surprise(setdiff(set, unit))[unit], 0),
    is_worth_testing = is_worth_testing
  )
}

# Each live unit's p-value in the refit without a set of them, for its influence on the claims.
surprise_without <- function(context, set) {
  analysis <- context$analysis
  study <- analysis$study
  units <- analysis$units
  rest <- try_refit(study, rows_of_sets(list(set), units)[[1]], analysis$control, needs_fit = TRUE)
  if (!is.null(rest$error) || isFALSE(rest$study$has_p_values)) {
    return(NULL)
  }
  owners <- units$codes[rest$rows] %||% rest$rows
  involved <- Reduce(
    `|`,
    lapply(context$claims, function(claim) is_involved(claim$target$contrasts))
  )
  involved <- names(estimated(rest$study)) %in% names(estimated(study))[involved]
  contrasts <- inverse_root(rest$study$vcov()[involved, involved, drop = FALSE])
  colnames(contrasts) <- names(estimated(rest$study))[involved]
  method <- method_about_fit(rest$study, analysis$loss)
  if (!method %in% c("exact", "laplace")) {
    return(NULL)
  }
  is_robust <- !is.null(context$errors$label)
  remaining <- units_in_refit(units, rest)
  analysis <- contrast_analysis(
    analysis,
    rest$study,
    remaining,
    contrasts,
    if (is_robust) "laplace" else method
  )
  columns <- without_warnings(unit_influence(analysis))$columns
  if (is_robust) {
    columns <- with_null_from_others(columns, analysis, nrow(contrasts))
  }
  replace(rep(NA_real_, units$count), unique(owners), columns$p_value)
}
