# What a search by refits knows of a set: its test, and guesses of what one more unit would do.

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
