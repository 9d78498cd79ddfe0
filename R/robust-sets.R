# Influential sets under robust errors. A set's PVSI is the model's, scaled as its members' are.

#' @export
new_searcher.voi_robust <- function(analysis) {
  plain <- new_searcher(model_based(analysis))
  singles <- without_warnings(unit_influence(model_based(analysis)))$columns
  revised <- with_fitted_null(singles, analysis)
  score <- function(sets) {
    found <- plain$score(sets)
    scale <- function(rows) {
      members <- unique(if (is.null(analysis$units$codes)) rows else analysis$units$codes[rows])
      sum(revised$pvsi[members], na.rm = TRUE) / sum(singles$pvsi[members], na.rm = TRUE)
    }
    scales <- vapply(sets, scale, 0)
    found$columns$pvsi <- found$columns$pvsi * replace(scales, !is.finite(scales), 1)
    found$columns$evoir <- found$columns$evoir / replace(scales, !is.finite(scales), 1)
    if (any(has_note(revised$note, "FewUnits"))) {
      found$columns$note <- add_note(found$columns$note, seq_along(sets), "FewUnits")
    }
    found
  }
  searcher <- list(
    search = plain$search,
    score = score,
    provenance = function(scored, ...) robust_info(plain$provenance(scored, ...), analysis)
  )
  if (is.null(analysis$errors$target$cuts)) searcher else searcher_of_classes(analysis, searcher)
}

# `squared` is the searcher for the squared error of the hypothesis's combination.
searcher_of_classes <- function(analysis, squared) {
  errors <- analysis$errors
  test <- remembered(function(rows) {
    unlist(
      components_without(analysis, rows) %||% list(
        without_warnings(shift_without(model_based(analysis), rows))$without$mean,
        errors$se,
        errors$df
      )
    )
  })
  classes <- function(sets, variances = rep(NA, length(sets))) {
    tests <- unname(vapply(sets, test, numeric(3)))
    without <- list(estimate = tests[1, ], std_error = tests[2, ], df = tests[3, ])
    robust_classes(analysis, without, variances)
  }
  full <- robust_classes(analysis, list(estimate = 0, std_error = 1, df = 1), NA)$with
  score <- function(sets) {
    found <- squared$score(sets)
    measures <- classes(sets, found$columns$pvsi)$measures
    found$columns[names(measures)] <- measures
    found
  }
  # The model's own variances propose sets, and the robust ones choose among the proposals.
  modelled <- analysis
  class(modelled) <- setdiff(class(analysis), "voi_robust")
  modelled$errors <- NULL
  proposer <- new_searcher(modelled)
  search <- function(size, overturn) {
    merit <- function(sets) {
      rows <- rows_of_sets(sets, analysis$units)
      if (overturn) -classes(rows)$without[, which.max(full)] else classes(rows)$log_rvsi
    }
    proposals <- list(proposer$search(size, overturn)$sets)
    proposals <- c(proposals, if (overturn) adverse_proposals(analysis, errors$target, size))
    list(sets = best_of_each_size(proposals, merit), enumerated = 0)
  }
  list(
    search = search,
    score = score,
    probabilities = function(sets) asplit(classes(sets)$without, 1),
    provenance = function(scored, ...) {
      utils::modifyList(squared$provenance(scored, ...), list(probabilities = full))
    }
  )
}
