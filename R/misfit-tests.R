# Tests of a model's assumptions. Each gives its evidence in words, or NULL if it finds no fault.
# They cap or drop the most extreme values, so that no one unit can fail a model.

# Several tests run, and together they must fail a true model under one time in twenty.
misfit_level <- 0.005

# By default 5,000, which is enough to see any fault that is large enough to report.
tested_rows <- function(analysis) {
  most <- max(floor(analysis$control$limits[["diagnostics"]] / 2e-6 + 1e-9), 200)
  if (active_count(analysis$study) > most / 2) {
    reach_limit(analysis$control, "diagnostics")
  }
  most
}

# At most `most` of 1:count, in order. Golden-ratio steps do not fall in with a periodic design, and
# leave the random stream alone.
spread_sample <- function(count, most) {
  if (count <= most) {
    return(seq_len(count))
  }
  steps <- seq_len(most) * (sqrt(5) - 1) / 2
  unique(sort.int(1L + as.integer(count * (steps - floor(steps))), method = "radix"))
}

# Pearson's statistic, for a family that fixes the variance.
test_overdispersion <- function(residuals, most) {
  if (residuals$has_dispersion) {
    return(NULL)
  }
  values <- residuals$standardised
  squares <- values[spread_sample(length(values), most)]^2
  squares <- squares[is.finite(squares)]
  squares <- squares[-which.max(squares)]
  total <- sum(pmin(squares, 9))
  count <- length(squares)
  if (total > 1.25 * count && stats::pchisq(total, count, lower.tail = FALSE) < misfit_level) {
    paste("the responses vary", format(mean(squares), digits = 2), "times as much as it allows")
  }
}

# Levene's test across the quarters of the fitted values and of each predictor. The size of a
# discrete response's residual follows its mean even under the model, so it is not tested.
test_variance <- function(residuals, study, most) {
  rows <- spread_sample(length(residuals$standardised), most / 2)
  sizes <- abs(unname(residuals$standardised[rows]))
  if (residuals$is_discrete || length(rows) < 20 || !all(is.finite(sizes))) {
    return(NULL)
  }
  sizes <- pmin(sizes, stats::quantile(sizes, 0.97, names = FALSE, type = 1))
  # Rounding keeps together fitted values that differ only by rounding error.
  fitted <- signif(unname(residuals$fitted[rows]), 8)
  covariates <- c(list("the fitted value" = fitted), predictor_columns(study, rows))
  # A few hundred rows place the quartiles well enough.
  spread <- spread_sample(length(rows), 300)
  tests <- vapply(covariates, compare_spreads, c(log_p = 0, ratio = 0), sizes, spread)
  failed <- which(tests["log_p", ] < log(misfit_level / ncol(tests)) & tests["ratio", ] > 1.5)
  if (length(failed) > 0) {
    worst <- failed[which.max(tests["ratio", failed])]
    paste0(
      "the residuals' spread changes ",
      format(tests["ratio", worst], digits = 2),
      "-fold with ",
      names(covariates)[worst]
    )
  }
}

# The first few plain columns of the model frame, but for the response, at these active rows.
predictor_columns <- function(study, rows) {
  frame <- study$origin$frame
  if (!isTRUE(attr(attr(frame, "terms"), "response") == 1) || nrow(frame) != length(study$rows)) {
    return(NULL)
  }
  rows <- if (is.null(study$active)) rows else study$active[rows]
  is_vector <- function(column) is.atomic(column) && is.null(dim(column))
  lapply(utils::head(Filter(is_vector, as.list(frame)[-1]), 12), `[`, rows)
}

compare_spreads <- function(covariate, sizes, spread) {
  values <- if (is.character(covariate)) match(covariate, covariate) else as.double(covariate)
  if (length(values) != length(sizes) || anyNA(values)) {
    return(c(0, 1))
  }
  cuts <- sort.int(values[spread], method = "quick")
  cuts <- unique(cuts[ceiling(length(cuts) * 1:3 / 4)])
  bins <- 1L
  for (cut in cuts) {
    bins <- bins + (values > cut) + (values >= cut)
  }
  # Values that tie with a quartile have a bin of their own, if there are enough of them.
  is_small <- tabulate(bins, 7) < 0.1 * length(bins) & 1:7 %% 2 == 0
  totals <- rowsum(cbind(1, sizes, sizes^2), bins - is_small[bins], reorder = FALSE)
  totals <- totals[totals[, 1] >= 5, , drop = FALSE]
  df <- c(nrow(totals) - 1, sum(totals[, 1]) - nrow(totals))
  explained <- sum(totals[, 2]^2 / totals[, 1])
  between <- explained - sum(totals[, 2])^2 / sum(totals[, 1])
  within <- sum(totals[, 3]) - explained
  means <- totals[, 2] / totals[, 1]
  if (df[1] < 1 || !isTRUE(within > 0 && min(means) > 1e-6 * max(means))) {
    return(c(0, 1))
  }
  statistic <- (between / df[1]) / (within / df[2])
  c(stats::pf(statistic, df[1], df[2], lower.tail = FALSE, log.p = TRUE), max(means) / min(means))
}

# Groups' p-values say little of single rows. A skewed family has one long tail by right, so this
# needs two.
test_tails <- function(residuals, most) {
  values <- residuals[spread_sample(length(residuals), most)]
  z <- (values - stats::median(values)) / max(stats::mad(values), 0.5 * stats::sd(values))
  if (isTRUE(min(sum(z > 3), sum(z < -3)) >= 2)) describe_tails(abs(z), "rows")
}

describe_tails <- function(z, noun) {
  if (is_excess(z > 3, 2 * stats::pnorm(-3), 4)) {
    paste(percent(z > 3), "of the", noun, "are far out, where 0.3% should be")
  }
}

percent <- function(events) {
  paste0(format(100 * mean(events), digits = 2), "%")
}

# What the units' own p-values show, whatever the model. Doubtful ones are left out.
fault_from_surprise <- function(found, are_rows, is_continuous, most) {
  units <- spread_sample(length(found$columns$p_value), most)
  p <- found$columns$p_value[units][is.na(found$columns$note[units])]
  z <- -stats::qnorm(p[!is.na(p)] / 2)
  noun <- if (are_rows) "rows" else "groups"
  is_surprising <- z > stats::qnorm(0.975)
  if (is_excess(is_surprising, 0.05, 3) && !isTRUE(error_ratio(found$target) < 1.1)) {
    evidence <- paste(percent(is_surprising), "of the", noun, "have p-values under 0.05")
    return(if (are_rows) c(overdispersion = evidence) else c(correlation = evidence))
  }
  # Heavy tails inflate a fitted variance, so a continuous response is judged by its median.
  scale <- if (is_continuous && length(z) > 0) min(1, stats::median(z) / stats::qnorm(0.75)) else 1
  c(tails = describe_tails(z / max(scale, 0.5), noun))
}

# Whether more than a handful of events, less one for a typo, are `times` too many for the `rate`.
is_excess <- function(events, rate, times) {
  count <- sum(events)
  count > most_named &&
    count > times * rate * length(events) &&
    stats::pbinom(count - 2, length(events), rate, lower.tail = FALSE) < misfit_level / 2
}
