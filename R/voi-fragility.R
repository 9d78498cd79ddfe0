#' Would the claim survive without a few units?
#'
#' Finds the fewest rows or groups whose deletion changes a term's significance, its sign, or both,
#' and says how many well-behaved data would need.
#'
#' @details
#' The test is the fit's own and is two-sided. Under `vcov` it keeps the fit's degrees of freedom,
#' as `lmtest::coeftest()` does, and the robust error is worked out afresh for every set.
#'
#' For a linear model the search deletes the best unit, downdates the fit exactly and ranks the
#' units again. It then looks for a smaller set by exchanges, and tries every smaller set if that
#' is cheap. Other models are ranked by their own deletion formulas, and the leading units are
#' refitted at each step. Where a step for each unit would take too long, several are deleted at a
#' time. Every set that is reported has been refitted, so `size` is an upper bound, and it is the
#' minimum where `is_minimal` says so. The result does not depend on the random seed.
#'
#' A small set is not in itself a fault: a term that is barely significant needs few deletions in
#' any data. So compare `size` with `expected_size`, the median size of a greedy search over
#' simulated data that have the same design, estimate and standard error, and independent normal
#' errors. For models that are not linear, and very large ones, the simulation keeps each unit's
#' weight in the estimate and not the whole design. A `size` far below `expected_size` means that
#' unusual units carry the claim.
#'
#' @inheritParams voi
#' @param model A fitted model that can be refitted, or a formula.
#' @param term The name of a coefficient; or one estimate from emmeans, marginaleffects or multcomp,
#'   as [loss_estimates()] takes it. It is tested against zero, before any back-transformation, with
#'   its own degrees of freedom and no adjustment for multiplicity.
#' @param ... With a formula: `data`, `family`, `weights`, `subset`, `na.action`, `offset` and
#'   `absorb`.
#' @param alpha The level of the test.
#' @param max_share The largest share of the units to delete.
#' @return A data frame of class `voi_fragility`, with three rows.
#'   * `change`: `"significance"`, which is lost if the term has it, and otherwise gained with the
#'     same sign; `"sign"`; and `"reversal"`, to significance with the other sign.
#'   * `size`, `share`, `units`: how many units, what share of all, and a list of their labels.
#'     `size` is `NA` if no set up to `max_share` was found.
#'   * `estimate`, `std_error`, `p_value`: the test without them.
#'   * `is_minimal`: whether enumeration or a bound has proved that no smaller set will do.
#'   * `expected_size`: see Details. It is `NA` if that is more than half of the units.
#'   * `note`: `NA`, or why a value is missing or doubtful.
#' @seealso [autoplot.voi_fragility()], [voi_set()]
#' @references Kuschnig, N., Zens, G. and Crespo Cuaresma, J. (2021). Hidden in Plain Sight:
#'   Influential Sets in Linear Models.
#' @examples
#' fragility <- voi_fragility(lm(sr ~ ., LifeCycleSavings), "ddpi")
#' fragility
#' plot(fragility)
#'
#' voi_fragility(weight ~ Time + Diet, "Diet2", data = ChickWeight, by = ~Chick, vcov = ~Chick)
#' @export
voi_fragility <- function(model, term, ..., by = NULL, vcov = NULL, alpha = 0.05, max_share = 0.2) {
  alpha <- check_number(alpha, "alpha", most = 1 - 1e-9)
  max_share <- check_number(max_share, "max_share", most = 1)
  loss <- term_as_loss(if (!missing(term)) term)
  analysis <- prepare(model, rlang::enquos(...), by, loss, NULL, "auto", voi_control(), vcov, TRUE)
  claim <- new_search(analysis, alpha, max_share)
  is_linear <- is.null(claim$target$curve) && can_downdate(claim)
  found <- (if (is_linear) fewest_by_downdates(claim)) %||% fewest_by_refits(claim)
  found <- share_sets(found, claim)
  info <- provenance(
    claim,
    term = rownames(claim$target$contrasts),
    test = c(claim$test, p_value = test_p_value(claim$test)),
    alpha = alpha,
    count = claim$units$count,
    most = claim$most,
    path = fragility_path(found, claim)
  )
  remarks <- fragility_remarks[c(length(claim$target$df_per_row) > 0, has_repeats(claim))]
  info$remark <- squish(c(loss$remark, remarks))
  new_result(fragility_columns(found, claim), "voi_fragility", info)
}

fragility_remarks <- c(
  "The test has the estimate's own degrees of freedom, less the share of the rows that is deleted.",
  "A weight repeats a row's response, and a row is deleted with all its repeats."
)

term_as_loss <- function(term) {
  if (is.atomic(term) || is.null(term)) {
    if (!rlang::is_string(term)) {
      fail("{.arg term} must be the name of one coefficient, or one estimate from emmeans,
            marginaleffects or multcomp.")
    }
    return(loss_coef(term))
  }
  if (inherits(term, "emmGrid")) {
    term@misc$predict.type <- NULL
  }
  loss_estimates(term)
}

fragility_changes <- c("significance", "sign", "reversal")

# The analysis with its `errors`, `target` and `test`, and the `most` units to delete. Its `goals`
# have a `direction` and a `side` for each change: see `goal_margin()`.
new_search <- function(analysis, alpha, max_share) {
  study <- analysis$study
  method <- method_about_fit(study, analysis$loss)
  if (is.null(method) || !can_refit(study)) {
    refuse(
      "{.fn voi_fragility} needs a point estimate that can be refitted.",
      if (!is.null(study$posterior)) "Use {.fn voi_set} with {.fn loss_hypothesis}."
    )
  }
  claim <- with_method(analysis, method, NULL)
  claim$errors <- analysis$errors %||% choose_errors(study, NULL)
  claim$target <- on_link_scale(linear_target(claim$loss, study, study$coefficients))
  if (nrow(claim$target$contrasts) != 1) {
    fail("{.arg term} must be one estimate, and it has {nrow(claim$target$contrasts)}.")
  }
  claim$target$df_per_row <- reported_df(claim) / active_count(study)
  claim$test <- test_target(study, claim$errors, claim$target)
  if (!isTRUE(claim$test$se > 1e-13 * abs(claim$test$estimate) && claim$test$df >= 1)) {
    fail("The term has no standard error to test it by, as happens when a model fits exactly.")
  }
  sign <- if (claim$test$estimate < 0) -1 else 1
  significance <- if (test_p_value(claim$test) < alpha) 1 else -1
  claim$goals <- list(direction = sign * c(significance, 1, 1), side = c(significance, 0, -1))
  claim$alpha <- alpha
  claim$most <- min(floor(max_share * claim$units$count + 1e-9), claim$units$count - 1)
  claim
}

# The degrees of freedom of an estimate's own test, where the fit's tests have others.
reported_df <- function(claim) {
  df <- claim$loss$reported$df
  own <- errors_df(claim$study, claim$errors, claim$target$contrasts)
  is_own <- !is.null(claim$study$scores$least_squares) ||
    !is.null(claim$errors$label) ||
    isTRUE(df == own)
  as.double(if (!is_own && isTRUE(is.finite(df))) df)
}

test_p_value <- function(test) {
  2 * stats::pt(-abs(test$estimate / test$se), test$df)
}

# Negative once the test has made this change, and infinite if there is no test.
goal_margin <- function(claim, goal, test) {
  distance <- critical_value(claim$alpha, test$df) * test$se
  margin <- claim$goals$direction[goal] * test$estimate - claim$goals$side[goal] * distance
  if (length(margin) == 0) Inf else replace(margin, is.na(margin), Inf)
}

# A search gives, for each change, its `units`, the `test` without them, whether that `is_met` and
# `is_minimal`, the `path` to it, and any `note`. A set found for one change may serve another.
share_sets <- function(found, claim) {
  lapply(seq_along(found), function(goal) {
    size <- function(set) {
      if (set$is_met && goal_margin(claim, goal, set$test) < 0) length(set$units) else Inf
    }
    sizes <- vapply(found, size, 0)
    if (min(sizes) == sizes[goal]) {
      return(found[[goal]])
    }
    replace(found[[which.min(sizes)]], "is_minimal", min(sizes) == 1)
  })
}

fragility_columns <- function(found, claim) {
  is_met <- vapply(found, `[[`, NA, "is_met")
  sets <- lapply(found, function(set) if (set$is_met) sort(set$units))
  size <- replace(lengths(sets), !is_met, NA)
  test <- sapply(
    c("estimate", "se", "df"),
    function(part) vapply(found, function(set) if (set$is_met) set$test[[part]] else NA_real_, 0),
    simplify = FALSE
  )
  note <- vapply(found, function(set) join_notes(if (set$is_met) set$note else "NoSet"), "")
  is_past <- claim$goals$side[1] > 0 && isTRUE(test_p_value(test)[1] < claim$alpha)
  list(
    change = fragility_changes,
    size = size,
    share = size / claim$units$count,
    units = lapply(sets, function(set) live_labels(claim$units)[set]),
    estimate = test$estimate,
    std_error = test$se,
    p_value = test_p_value(test),
    is_minimal = is_met & vapply(found, `[[`, NA, "is_minimal"),
    expected_size = as.integer(expected_sizes(claim)),
    note = word_notes(add_note(note, which(is_past), "PastSignificance"), claim)
  )
}

fragility_path <- function(found, claim) {
  one <- function(set, change) {
    path <- rbind(data.frame(size = 0, claim$test), set$path)
    distance <- critical_value(claim$alpha, path$df) * path$se
    ends <- data.frame(lower = path$estimate - distance, upper = path$estimate + distance)
    data.frame(change = change, path[c("size", "estimate")], ends)
  }
  do.call(rbind, unname(Map(one, found, fragility_changes)))
}
