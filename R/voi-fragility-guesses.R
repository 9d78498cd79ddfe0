# What a search by refits knows of a set: its test, and guesses of what one more unit would do.

# For any set of units, its `test`, which is NULL if there is none; and the `guesses` of the test
# without each further unit. Both are remembered. `outcomes()` lists the `failure` and `message`
# of every refit so far, as `test_claims_without()` gives them.
new_refits <- function(analysis) {
  study <- analysis$study
  claim <- analysis$claim
  rows_of <- function(set) if (length(set) > 0) rows_of_sets(list(set), analysis$units)[[1]]
  latest <- remembering_last(function(set) try_refit(study, rows_of(set), analysis$control))
  refit <- function(set) latest(sort(as.integer(set)))
  outcomes <- list()
  outcome <- remembered(function(set) {
    found <- tests_in_refit(
      study,
      refit(set),
      analysis$errors,
      list(claim),
      rows_of(set),
      analysis$alpha,
      analysis$control
    )[[1]]
    if (length(set) > 0) {
      outcomes[[length(outcomes) + 1]] <<- found[c("failure", "message")]
    }
    found
  })
  test <- function(set) if (!is.na(outcome(set)$p_value)) search_test(outcome(set), claim)
  guesses <- remembered(function(set) {
    rest <- refit(set)
    rest$errors <- errors_on_rows(analysis$errors, rest$rows)
    rest$contrasts <- leading_contrasts(analysis, rest$study, rest$errors)
    shifts <- if (length(set) > 0) attempt(remaining_shifts(analysis, rest))
    guess_tests(analysis, rest, test(set), replace(shifts %||% first_shifts(), set, NA))
  })
  first_shifts <- once(function() {
    whole <- c(refit(NULL), list(contrasts = leading_contrasts(analysis, study, analysis$errors)))
    remaining_shifts(analysis, whole, analysis$method)
  })
  list(test = test, outcome = outcome, guesses = guesses, outcomes = function() outcomes)
}

# The one row of contrasts whose estimate is that of `search_test()`, to first order.
leading_contrasts <- function(analysis, study, errors) {
  claim <- analysis$claim
  if (!claim$is_joint) {
    return(contrasts_in(study, claim$target$contrasts))
  }
  at <- target_at(study, claim$target)
  covariance <- combined_covariance(at$contrasts, tested_covariance(study, errors))
  gaps <- at$estimate - claim$null
  weights <- solve(covariance, gaps, tol = 0)
  crossprod(weights, at$contrasts) / sqrt(sum(weights * gaps))
}

# Each unit's shift of a refit's estimate; NULL if only more refits could give them.
remaining_shifts <- function(analysis, rest, method = setdiff(analysis$method, "refit")) {
  study <- rest$study
  owners <- analysis$units$codes[rest$rows] %||% rest$rows
  shifts <- if (!is.null(study$scores) && !any(method != "refit")) {
    rowsum(row_changes(study$scores, rest$contrasts), owners, reorder = FALSE)
  } else if (length(method) > 0) {
    units <- units_in_refit(analysis$units, rest)
    tangent <- contrast_analysis(analysis, study, units, rest$contrasts, method)
    suppressWarnings(unit_shifts(tangent))$shift
  }
  if (!is.null(shifts)) replace(rep(NA_real_, analysis$units$count), unique(owners), shifts)
}

guess_tests <- function(analysis, rest, now, shifts) {
  study <- rest$study
  contrasts <- rest$contrasts
  owners <- analysis$units$codes[rest$rows] %||% rest$rows
  residuals <- if (!is.null(study$residuals)) study$residuals()$standardised
  kept <- 1
  # Where rows are correlated, a score is not a weight times the row's own residual.
  if (!is.null(residuals) && !is.null(study$scores) && is.null(study$scores$dependence)) {
    weights <- (row_changes(study$scores, contrasts) / residuals)^2
    weights[!is.finite(weights) | abs(residuals) < 1e-8] <- 0
    kept <- 1 - c(rowsum(weights, owners, reorder = FALSE)) / sum(weights)
  }
  growth <- variance_growth(study, rest$errors, contrasts, as_codes(owners), kept)
  se <- replace(rep(now$se, analysis$units$count), unique(owners), now$se * sqrt(growth))
  list(estimate = now$estimate - shifts, se = se, df = now$df)
}
