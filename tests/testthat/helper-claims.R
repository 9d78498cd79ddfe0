own_tests <- function(fit, term = NULL, rows = NULL, vcov = NULL, ...) {
  study <- as_voi_study(fit)
  claims <- new_claims(study, term, ...)
  errors <- choose_errors(study, vcov)
  tests <- if (is.null(rows)) {
    test_claims(study, errors, claims)
  } else {
    test_claims_without(study, errors, claims, rows)
  }
  `rownames<-`(tests, vapply(claims, `[[`, "", "label"))
}

# Each number to within a share of itself, so that a small p-value counts as much as a large one.
expect_each_near <- function(ours, theirs, tolerance = 1e-6, label = NULL) {
  ours <- unname(unlist(ours))
  theirs <- as.double(unlist(theirs))
  testthat::expect_length(ours, length(theirs))
  gaps <- ifelse(ours == theirs, 0, abs(ours / theirs - 1))
  testthat::expect_lt(max(gaps), tolerance, label = label)
}
