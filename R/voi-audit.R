#' Does the claim rest on a few units?
#'
#' Takes each estimate that you would report, with its interval and p-value as your own software
#' prints them, and says whether a few rows or groups carry it, and why.
#'
#' @section The status:
#' The first that applies:
#'
#' * `"outliers"`: a unit or small set is surprising beyond chance, and without it the estimate
#'   moves by over a standard error or its significance changes. Check those records.
#' * `"leverage"`: there is no estimate without some unit; or under 3 units hold the information, in
#'   effect; or, under robust errors, under 10 do and the jackknife test disagrees. Say how thin the
#'   evidence is.
#' * `"borderline"`: leaving out some one unit changes the significance, and no unit is to blame. Do
#'   not lean on the threshold.
#' * `"stable"`: none of these. Report it.
#'
#' It is `NA`, with a note, if too little could be measured, or if the errors rest on a few clusters
#' that are not the units. A stable claim may still give way when several ordinary units are left
#' out together, which is the question of [voi_fragility()].
#'
#' Every number that is printed comes from the model's own estimator, or from an exact formula for
#' it. For a Stan fit the estimate and its error are the posterior's mean and standard deviation,
#' and a claim is significant if its central interval excludes the null. A term that is computed
#' from all the rows, such as `scale(x)`, `poly(x, 2)` or a spline, keeps its values when units are
#' left out, so that its coefficient keeps its meaning. emmeans's Tukey, Bonferroni and Sidak
#' adjustments of two-sided tests are applied, and a note says if any other is not.
#' `vignette("methods", package = "retrovoi")` gives the search for outliers and its error rates.
#'
#' @inheritParams voi
#' @param model A fitted model, a formula or a [voi_pipeline()]; or a named list of them, for
#'   several specifications.
#' @param term Names of coefficients; or of model terms such as `"race"` or `"a:b"`, for their joint
#'   tests; or estimates from emmeans, marginaleffects or multcomp. By default the coefficients, but
#'   for the intercept, thresholds, spline bases and the dummies of a factor of over 10 levels.
#' @param ... With a formula: `data`, `family`, `weights`, `subset`, `na.action`, `offset` and
#'   `absorb`.
#' @param by The units, as in [voi()], or a list of such choices. By default each way in which
#'   the errors are clustered, or else a mixed model's grouping with the fewest levels, or else
#'   rows. `list(NULL)` always means rows.
#' @param alpha The level of the tests. Intervals have level `1 - alpha`.
#' @param null The value that is tested, before any exponentiation.
#' @param exponentiate Whether to report estimates and limits as ratios.
#' @return A data frame of class `voi_audit`, with a row for each model, term and `by`. It holds no
#'   copy of the model or the data.
#'   * `model`, `term`, `by`: which claim.
#'   * `estimate`, `std_error`, `statistic`, `df`, `p_value`, `conf_low`, `conf_high`: the fit's
#'     own. A joint test has no estimate, and its statistic is Wald's F or chi-squared.
#'   * `status`: see below.
#'   * `units`, `estimate_without`, `p_without`: a list of the units behind the status, and the
#'     claim without them. For `"borderline"` and `"stable"`, the one unit that takes the test
#'     furthest towards, or past, its threshold.
#'   * `lowest`, `highest`, `n_changing`: over single deletions, the range of the estimate and how
#'     many change its significance.
#'   * `p_surprise`: for the most surprising set that matters to the claim, allowing for the search
#'     that found it. `NA` if none matters.
#'   * `effective_units`: one over the sum of the units' squared shares of the claim's information.
#'   * `p_jackknife`, `df_jackknife`: under robust or clustered errors, the adjusted jackknife test.
#'   * `note`: `NA`, or why a value is missing or doubtful.
#' @seealso [voi_without()] for the leave-one-out table, [autoplot.voi_audit()] for its plot, and
#'   [voi()] for each unit's influence.
#' @examples
#' audit <- voi_audit(lm(sr ~ ., LifeCycleSavings))
#' audit
#' plot(audit[audit$term == "ddpi", ])
#'
#' fit <- glm(low ~ smoke + lwt + ht, binomial, MASS::birthwt)
#' voi_audit(fit, "smoke", exponentiate = TRUE)
#' @export
voi_audit <- function(
  model,
  term = NULL,
  ...,
  by = NULL,
  vcov = NULL,
  alpha = 0.05,
  null = 0,
  exponentiate = FALSE,
  control = voi_control()
) {
  check_made_by(control, "voi_control", "control", "`voi_control()`")
  request <- list(
    term = term,
    null = null,
    vcov = vcov,
    alpha = check_number(alpha, "alpha", most = 1 - 1e-9),
    exponentiate = check_flag(exponentiate, "exponentiate"),
    control = recording_limits(control)
  )
  models <- as_named_list(if (!missing(model)) model, "model")
  groupings <- if (!is.null(by)) as_named_list(by, "by")
  arguments <- rlang::enquos(...)
  audit_model <- function(model, name) {
    study <- read_model(model, arguments, request$control)
    name <- if (nzchar(name)) name else study$label
    choices <- groupings %||% default_groupings(study, vcov)
    rows <- withCallingHandlers(
      Map(audit_claims, choices, rlang::names2(choices), list(study), name, list(request)),
      retrovoi_error = function(cause) {
        cause$message[1] <- paste0(if (length(models) > 1) paste0(name, ": "), cause$message[1])
        stop(cause)
      }
    )
    # Each claim's groupings stand together.
    rows <- lapply(seq_along(rows[[1]]), function(claim) lapply(unname(rows), `[[`, claim))
    do.call(c, rows)
  }
  rows <- preserving_seed(do.call(c, unname(Map(audit_model, models, names(models)))))
  new_audit(rows, request)
}

# A plain list is several choices, and anything else is one.
as_named_list <- function(value, name) {
  if (!is.list(value) || is.object(value)) {
    return(stats::setNames(list(value), ""))
  }
  if (length(value) == 0) {
    fail("{.arg {name}} must not be an empty list.")
  }
  names(value) <- rlang::names2(value)
  if (name == "model") {
    names(value)[names(value) == ""] <- paste("model", which(names(value) == ""))
  }
  if (anyDuplicated(names(value)[names(value) != ""])) {
    fail("The names in {.arg {name}} must differ from one another.")
  }
  value
}

# For one model and one choice of units, a list with each claim's `row` of the audit, its leave-one-
# out table `without`, and the `details` that its sentences need.
audit_claims <- function(by, by_name, study, model_name, request) {
  units <- make_units(by, study)
  study <- study_for_units(study, units, request$control)
  evidence <- if (is.null(method_about_fit(study, loss_fit()))) {
    posterior_evidence(study, units, request)
  } else {
    refit_evidence(study, units, request)
  }
  for (concern in study$concerns) {
    caution("{squish(concern)}")
  }
  cells <- remembered(function(set) {
    # Every outlier is kept out of what is usual, whichever claim it matters to.
    all <- union(
      set,
      if (isTRUE(evidence$outliers$p_value < outlier_level)) evidence$outliers$units
    )
    suspect_cells(study, units, all, request$control)[seq_along(set), names(no_suspects)]
  })
  lapply(seq_along(evidence$claims), function(index) {
    claim <- evidence$claims[[index]]
    key <- list(
      model = model_name,
      term = claim$label,
      by = if (nzchar(by_name)) by_name else name_grouping(units)
    )
    judged <- judge_claim(evidence, index, request$alpha)
    transform <- claim$transform %||% if (request$exponentiate) exp else identity
    found <- reported_claim(judged, key, units, transform)
    found$details <- c(found$details, claim_words(study, units, claim, request$exponentiate))
    found$details$holds_weights <- has_fractional_weights(study)
    found$details$held_terms <- held_terms(study)
    found$details$errors <- errors_of_claim(claim, evidence$errors)$label
    if (judged$status %in% "outliers") {
      found$details$suspects <- cells(c(judged$units, judged$others))
    }
    found$row$note <- word_notes(join_notes(judged$note, squish(c(claim$remark, study$concerns))))
    found
  })
}

# What an audit knows of the claims of a point estimate:
#   claims, errors, tests   see claim.R
#   deletions               from `deletion_tests()`
#   outliers                from `find_outliers()`
#   jackknife               from `jackknife_tests()`
#   tests_without(units)    the claims' tests without a set of live units
refit_evidence <- function(study, units, request) {
  context <- deletion_context(study, units, request)
  deletions <- deletion_tests(context)
  context$jackknife <- jackknife_tests(study, context$errors, context$claims, request$control)
  context$is_perfect <- is_perfect_fit(study)
  c(context, list(deletions = deletions, outliers = find_outliers(context, deletions)))
}

is_perfect_fit <- function(study) {
  rows <- if (!is.null(study$scores$least_squares)) study$scores$least_squares()
  !is.null(rows) && sum(rows$residuals^2) <= 1e-28 * sum(rows$y^2)
}

new_audit <- function(claims, request) {
  column <- function(name) {
    values <- lapply(claims, function(claim) claim$row[[name]])
    if (name == "units") values else unlist(values, use.names = FALSE)
  }
  columns <- sapply(names(claims[[1]]$row), column, simplify = FALSE)
  if (anyDuplicated(claim_keys(columns))) {
    fail("Two claims have the same model, term and units.", "Name the choices in {.arg by}.")
  }
  most <- most_table_rows %/% length(claims)
  if (sum(vapply(claims, function(claim) nrow(claim$without), 0)) <= most_table_rows) {
    most <- Inf
  }
  kept <- function(claim) c(claim$details, list(without = leading_deletions(claim, most)))
  info <- list(
    format = result_format,
    alpha = request$alpha,
    limits = request$control$reached,
    claims = stats::setNames(lapply(claims, kept), claim_keys(columns))
  )
  new_result(columns, "voi_audit", info)
}

claim_keys <- function(x) {
  paste(x$model, x$term, x$by, sep = "\x1f")
}

# What the audit keeps of each of its rows, however the user has sorted or filtered them.
claim_details <- function(audit) {
  unname(result_info(audit)$claims[claim_keys(audit)])
}
