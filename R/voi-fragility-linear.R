# Fragility by exact downdates of a least-squares fit, and the size that good data would need.

# The core interpolates past the table, to 1e-7. A claim's own degrees of freedom are held.
core_goals <- function(analysis, follows_df = is.null(analysis$claim$df)) {
  df <- analysis$test$df
  table <- if (follows_df) critical_distance(analysis, seq_len(min(df, 3000)))
  limit <- critical_distance(analysis, if (follows_df) Inf else df)
  c(analysis$goals[c("direction", "side")], list(critical = as.double(table), limit = limit))
}

# NULL if a refit contradicts a downdate, which takes data that are all but singular.
fewest_by_downdates <- function(analysis) {
  found <- core(
    rust_fewest_units,
    analysis$control,
    regression = core_regression(analysis, analysis$claim$target, analysis$claim$null),
    goals = core_goals(analysis),
    most = analysis$most
  )
  for (goal in seq_along(found)) {
    set <- found[[goal]]
    found[[goal]]$path <- data.frame(size = set$sizes, set$path)
    if (set$is_met) {
      rows <- rows_of_sets(list(set$units), analysis$units)[[1]]
      reported <- test_claims_without(
        analysis$study, analysis$errors, list(analysis$claim), rows,
        control = analysis$control
      )
      found[[goal]]$test <- search_test(reported, analysis$claim)
      if (goal_margin(analysis, goal, found[[goal]]$test) >= 0) {
        return(NULL)
      }
    }
  }
  found
}

expected_sizes <- function(analysis) {
  has_rows <- !is.null(analysis$study$scores$least_squares) && !analysis$claim$is_joint
  simulated <- if (has_rows) simulated_rows(analysis) else simulated_units(analysis)
  core(
    rust_expected_sizes,
    analysis$control,
    regression = simulated$regression,
    goals = simulated$goals,
    chances = simulated$chances,
    most = max(analysis$most, analysis$units$count %/% 2),
    se = simulated$se %||% analysis$test$se
  )
}

has_repeats <- function(analysis) {
  isTRUE(analysis$study$changes$has_repeats) && is.null(analysis$errors$label)
}

simulated_rows <- function(analysis) {
  regression <- core_regression(analysis, analysis$claim$target, analysis$claim$null)
  # A large design keeps only its column for the term.
  if (affordable(analysis$control, "expected_size", 2.5e-7 * length(regression$x), 1) == 0) {
    loadings <- regression$x %*% (chol2inv(regression$root) %*% regression$contrast)
    regression[c("x", "root", "contrast")] <- one_column(loadings)
  }
  list(regression = regression, goals = core_goals(analysis))
}

# A regression on this column alone, in which the rows have these weights in the estimate.
one_column <- function(loadings) {
  list(x = matrix(loadings), root = matrix(sqrt(sum(loadings^2))), contrast = sum(loadings^2))
}

# Any other model is stood in for by a row for each unit, with the weight that its PVSI implies.
simulated_units <- function(analysis) {
  count <- analysis$units$count
  are_rows <- is.null(analysis$units$codes)
  pvsi <- if (analysis$method != "refit") {
    # "laplace" gives every unit the same residual variance.
    contrasts <- leading_contrasts(analysis, analysis$study, analysis$errors)
    tangent <- contrast_analysis(analysis, analysis$study, analysis$units, contrasts, "laplace")
    suppressWarnings(unit_influence(tangent))$columns$pvsi
  }
  if (!isTRUE(sum(pvsi > 0, na.rm = TRUE) > 1)) {
    pvsi <- if (are_rows) rep(1, count) else tabulate(analysis$units$codes)
  }
  # Rows that repeat one response move the estimate further than their information implies.
  se <- if (has_repeats(analysis)) sqrt(sum(pvsi, na.rm = TRUE))
  pvsi <- replace(pvsi, is.na(pvsi), 0) / sum(pvsi, na.rm = TRUE)
  # PVSI is h / (1 - h) of the variance, for a unit that has the share h of the information.
  shares <- pvsi / (1 + pvsi)
  type <- if (!is.null(analysis$errors$label)) {
    "HC1"
  } else if (are_rows && is.finite(analysis$test$df)) {
    "own"
  } else {
    "known"
  }
  residuals <- if (are_rows && !is.null(analysis$study$residuals)) analysis$study$residuals()
  regression <- list(
    residuals = numeric(count),
    estimate = analysis$test$estimate,
    rank = 1,
    units = list(count = count),
    errors = list(type = type, variance = analysis$test$se^2)
  )
  list(
    regression = c(one_column(sqrt(shares / sum(shares))), regression),
    goals = core_goals(analysis, follows_df = FALSE),
    se = se,
    chances = if (is_binary(residuals)) as.double(residuals$fitted)
  )
}
