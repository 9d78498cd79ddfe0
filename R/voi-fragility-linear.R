# Fragility by exact downdates of a least-squares fit, and the size that good data would need.

# Downdating cannot step over a value this many times the usual distance from the others.
gross_distance <- 1e6

can_downdate <- function(analysis) {
  study <- analysis$study
  if (is.null(study$scores$least_squares) || !is.null(study$errors)) {
    return(FALSE)
  }
  rows <- study$scores$least_squares()
  usual <- rows$y[seq(1, length(rows$y), length.out = min(length(rows$y), 1001))]
  centre <- stats::median(usual)
  spread <- stats::median(abs(usual - centre)[usual != centre])
  units <- core_units(analysis$units)
  !isTRUE(max(abs(range(rows$y) - centre)) > gross_distance * spread) &&
    length(core(rust_dominant_units, analysis$control, x = rows$x, units = units)) == 0
}

# The regression as the core takes it, for the test of a one-row `target` against `null`.
core_regression <- function(analysis, target, null = 0) {
  study <- analysis$study
  rows <- study$scores$least_squares()
  ways <- cluster_ways(analysis$errors$clusters)
  way <- function(codes, sign) list(codes = codes, count = max(codes), sign = sign)
  list(
    x = rows$x,
    root = rows$root,
    residuals = rows$residuals,
    contrast = c(target$contrasts),
    estimate = sum(target$contrasts * estimated(study)) + target$baseline - null,
    rank = ncol(rows$x),
    units = core_units(analysis$units),
    errors = list(
      type = analysis$errors$type %||% "own",
      ways = unname(Map(way, ways, way_signs(ways))),
      is_adjusted = isTRUE(study$scores$is_linear)
    )
  )
}

# The core interpolates past the table, to 1e-7.
core_goals <- function(goals, alpha, df) {
  table <- critical_value(alpha, seq_len(min(df, 3000)))
  c(goals, list(critical = as.double(table), limit = critical_value(alpha, Inf)))
}

# NULL if a refit contradicts a downdate, which takes data that are all but singular.
fewest_by_downdates <- function(claim) {
  found <- core(
    rust_fewest_units,
    claim$control,
    regression = core_regression(claim, claim$target),
    goals = core_goals(claim$goals, claim$alpha, claim$test$df),
    most = claim$most
  )
  for (goal in seq_along(found)) {
    set <- found[[goal]]
    found[[goal]]$path <- data.frame(size = set$sizes, set$path)
    if (set$is_met) {
      rows <- rows_of_sets(list(set$units), claim$units)[[1]]
      found[[goal]]$test <- test_without(claim$study, claim$errors, claim$target, rows)
      if (goal_margin(claim, goal, found[[goal]]$test) >= 0) {
        return(NULL)
      }
    }
  }
  found
}

# Past this many entries, simulations keep only the design's column for the term.
most_simulated_entries <- 2e6

expected_sizes <- function(claim) {
  simulated <- if (is.null(claim$study$scores$least_squares)) {
    simulated_units(claim)
  } else {
    simulated_rows(claim)
  }
  core(
    rust_expected_sizes,
    claim$control,
    regression = simulated$regression,
    goals = simulated$goals,
    chances = simulated$chances,
    most = max(claim$most, claim$units$count %/% 2),
    se = simulated$se %||% claim$test$se
  )
}

has_repeats <- function(claim) {
  isTRUE(claim$study$changes$has_repeats) && is.null(claim$errors$label)
}

simulated_rows <- function(claim) {
  regression <- core_regression(claim, claim$target)
  if (length(regression$x) > most_simulated_entries) {
    loadings <- regression$x %*% (chol2inv(regression$root) %*% regression$contrast)
    regression[c("x", "root", "contrast")] <- one_column(loadings)
  }
  list(regression = regression, goals = core_goals(claim$goals, claim$alpha, claim$test$df))
}

# A regression on this column alone, in which the rows have these weights in the estimate.
one_column <- function(loadings) {
  list(x = matrix(loadings), root = matrix(sqrt(sum(loadings^2))), contrast = sum(loadings^2))
}

# Any other model is stood in for by a row for each unit, with the weight that its PVSI implies.
simulated_units <- function(claim) {
  count <- claim$units$count
  are_rows <- is.null(claim$units$codes)
  pvsi <- if (claim$method != "refit") {
    suppressWarnings(unit_influence(model_based(claim)))$columns$pvsi
  }
  if (!isTRUE(sum(pvsi > 0, na.rm = TRUE) > 1)) {
    pvsi <- if (are_rows) rep(1, count) else tabulate(claim$units$codes)
  }
  # Rows that repeat one response move the estimate further than their information implies.
  se <- if (has_repeats(claim)) sqrt(sum(pvsi, na.rm = TRUE))
  pvsi <- replace(pvsi, is.na(pvsi), 0) / sum(pvsi, na.rm = TRUE)
  # PVSI is h / (1 - h) of the variance, for a unit that has the share h of the information.
  shares <- pvsi / (1 + pvsi)
  type <- if (!is.null(claim$errors$label)) {
    "HC1"
  } else if (are_rows && is.finite(claim$test$df)) {
    "own"
  } else {
    "known"
  }
  residuals <- if (are_rows && !is.null(claim$study$residuals)) claim$study$residuals()
  regression <- list(
    residuals = numeric(count),
    estimate = claim$test$estimate,
    rank = 1,
    units = list(count = count),
    errors = list(type = type, variance = claim$test$se^2)
  )
  limit <- critical_value(claim$alpha, claim$test$df)
  list(
    regression = c(one_column(sqrt(shares / sum(shares))), regression),
    goals = c(claim$goals, list(critical = numeric(), limit = limit)),
    se = se,
    chances = if (is_binary(residuals)) as.double(residuals$fitted)
  )
}

# Proposals for `voi_set()`: lists with a set of each size that weaken a hypothesis's leading class.
adverse_proposals <- function(analysis, target, size) {
  if (!can_downdate(analysis)) {
    return(list())
  }
  towards <- function(cut) {
    regression <- core_regression(analysis, target, cut)
    goal <- list(direction = if (regression$estimate < 0) -1 else 1, side = 0)
    goals <- c(goal, list(critical = numeric(), limit = 0))
    core(rust_adverse_orders, analysis$control, regression = regression, goals = goals, most = size)
  }
  beginnings <- function(order) {
    lapply(seq_len(size), function(count) order[seq_len(count * (count <= length(order)))])
  }
  lapply(do.call(c, lapply(target$cuts, towards)), beginnings)
}
