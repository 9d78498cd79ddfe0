#' Would the claim survive without a few units?
#'
#' Finds the fewest rows or groups whose deletion changes a term's significance, its sign, or both,
#' and says how many well-behaved data would need.
#'
#' @details
#' The test is the one that the model's own `summary()` prints, with all the data and after every
#' refit. Where that has no p-values, as for `lme4::lmer()` without lmerTest, it is a z test. For
#' `quantreg::rq()` it is that of `se = "nid"`. Under `vcov` it keeps the fit's degrees of freedom,
#' as `lmtest::coeftest()` does, and the robust error is worked out afresh for every set.
#'
#' A model term with several coefficients has Wald's test that all of them equal `null`. That is an
#' F test if the coefficients have t tests, and otherwise a chi-squared test.
#'
#' For a linear model the search deletes the best unit, downdates the fit exactly and ranks the
#' units again. It then looks for a smaller set by exchanges, and tries every smaller set if that
#' is cheap. Other models are ranked by their own deletion formulas, and the leading units are
#' refitted at each step. Where a step for each unit would take too long, several are deleted at a
#' time. Every set that is reported has been refitted, so `size` is an upper bound, and it is the
#' minimum where `is_minimal` says so. The result does not depend on the random seed. A refit
#' that fails is passed over and noted, and [voi_limits] bounds the work.
#'
#' A small set is not in itself a fault: a term that is barely significant needs few deletions in
#' any data. So compare `size` with `expected_size`, the median size of a greedy search over
#' simulated data that have the same design, estimate and standard error, and independent normal
#' errors. For models that are not linear, and very large ones, the simulation keeps each unit's
#' weight in the estimate and not the whole design. For a joint test it follows the most significant
#' combination of the coefficients. A `size` far below `expected_size` means that unusual units
#' carry the claim.
#'
#' @inheritParams voi
#' @param model A fitted model that can be refitted, or a formula.
#' @param term The name of a coefficient, or of a model term such as `"race"` or `"a:b"`. Or one
#'   estimate from emmeans, marginaleffects or multcomp, as [loss_estimates()] takes it. That keeps
#'   its own null, side, degrees of freedom and covariance, unless `vcov` is given. It is tested
#'   before any back-transformation, and with no adjustment for multiplicity.
#' @param ... With a formula: `data`, `family`, `weights`, `subset`, `na.action`, `offset` and
#'   `absorb`.
#' @param alpha The level of the test.
#' @param max_share The largest share of the units to delete.
#' @param null The value to test against, on the scale of the test. Unless it is zero, it takes the
#'   place of an estimate's own.
#' @return A data frame of class `voi_fragility`, with three rows; or the first two for a one-sided
#'   test, and the first for a joint test.
#'   * `change`: `"significance"`, which is lost if the term has it, and otherwise gained with the
#'     same sign; `"sign"`; and `"reversal"`, to significance with the other sign. The sign is that
#'     of the estimate less the null.
#'   * `size`, `share`, `units`: how many units, what share of all, and a list of their labels.
#'     `size` is `NA` if no set up to `max_share` was found.
#'   * `estimate`, `std_error`, `p_value`: the test without them. A joint test has no estimate.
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
#' voi_fragility(lm(breaks ~ wool * tension, warpbreaks), "wool:tension")
#'
#' voi_fragility(weight ~ Time + Diet, "Diet2", data = ChickWeight, by = ~Chick, vcov = ~Chick)
#' @export
voi_fragility <- function(
  model,
  term,
  ...,
  by = NULL,
  vcov = NULL,
  alpha = 0.05,
  max_share = 0.2,
  null = 0,
  control = voi_control()
) {
  alpha <- check_number(alpha, "alpha", most = 1 - 1e-9)
  max_share <- check_number(max_share, "max_share", most = 1)
  if (missing(term) || !(rlang::is_string(term) || is_estimates(term))) {
    fail("{.arg term} must be the name of one coefficient or model term, or one estimate from
          emmeans, marginaleffects or multcomp.")
  }
  analysis <- prepare(model, rlang::enquos(...), by, loss_fit(), NULL, "auto", control, vcov, TRUE)
  analysis <- with_goals(with_claim(analysis, term, null), alpha, max_share)
  claim <- analysis$claim
  is_linear <- !claim$is_joint && is.null(claim$target$curve)
  found <- (if (is_linear && can_downdate(analysis)) fewest_by_downdates(analysis)) %||%
    fewest_by_refits(analysis)
  found <- share_sets(found, analysis)
  columns <- fragility_columns(found, analysis)
  reported <- analysis$reported
  info <- provenance(
    analysis,
    term = claim$label,
    test = c(list(se = reported$std_error), reported[names(reported) != "std_error"]),
    null = claim$null,
    side = claim$side,
    transformed = if (!is.null(claim$transform)) claim$transform(reported$estimate),
    alpha = alpha,
    count = analysis$units$count,
    most = analysis$most,
    is_searched = stats::setNames(!has_note(columns$note, "NoRefit"), columns$change),
    thin = thin_claim(analysis),
    path = fragility_path(found, analysis)
  )
  info$remark <- c(claim$remark, repeats_remark[has_repeats(analysis)])
  new_result(columns, "voi_fragility", info, analysis)
}

repeats_remark <- "A weight repeats a row's response, and a row is deleted with all its repeats."

fragility_changes <- c("significance", "sign", "reversal")

# The analysis about the fit, with its one `claim` and the `errors` that test it.
with_claim <- function(analysis, term, null) {
  study <- analysis$study
  method <- method_about_fit(study, analysis$loss)
  if (is.null(method) || !can_refit(study)) {
    refuse(
      "{.fn voi_fragility} needs a point estimate that can be refitted.",
      if (!is.null(study$posterior)) "Use {.fn voi_set} with {.fn loss_hypothesis}."
    )
  }
  claims <- new_claims(study, term, null)
  if (length(claims) != 1) {
    fail("{.arg term} must be one estimate, and it has {length(claims)}.")
  }
  analysis$claim <- claims[[1]]
  analysis$errors <- errors_of_claim(claims[[1]], analysis$errors %||% choose_errors(study, NULL))
  analysis$study <- with_refit_for(study, analysis$errors, claims)
  analysis$loss <- loss_quadratic(analysis$claim$target$contrasts)
  with_method(analysis, method, NULL)
}

# Adds the claim's test, as `reported` and as the search's `test`; the `most` units to delete; and
# the `goals`, with a `direction` and a `side` for each `change`: see `goal_margin()`.
with_goals <- function(analysis, alpha, max_share) {
  claim <- analysis$claim
  reported <- as.list(test_claims(analysis$study, analysis$errors, list(claim), alpha))
  if (is.na(reported$p_value)) {
    fail(
      "The term has no test.",
      "That happens when a model fits exactly, or has too few clusters or degrees of freedom."
    )
  }
  test <- search_test(reported, claim)
  sign <- if (test$estimate < 0) -1 else 1
  significance <- if (reported$p_value < alpha) 1 else -1
  goals <- list(
    change = fragility_changes,
    direction = c(significance * if (claim$side == 0) sign else claim$side, sign, sign),
    side = c(significance, 0, -1)
  )
  # A joint test has no sign, and a one-sided test has no other side.
  goals <- lapply(goals, utils::head, if (claim$is_joint) 1 else 3 - abs(claim$side))
  count <- analysis$units$count
  most <- min(floor(max_share * count + 1e-9), count - 1)
  analysis[c("reported", "test", "goals", "alpha", "most")] <-
    list(reported, test, goals, alpha, most)
  analysis
}

# A search sees a test as an `estimate` less its null, with its `se` and `df`. For a joint test that
# is the most significant combination of the coefficients, in units of its standard error.
search_test <- function(reported, claim) {
  if (!is.null(claim$own_test)) {
    return(implied_test(reported, claim))
  }
  if (!claim$is_joint) {
    estimate <- reported$estimate - claim$null
    return(list(estimate = estimate, se = reported$std_error, df = reported$df))
  }
  wald <- reported$statistic * if (is.finite(reported$df)) reported$df_numerator else 1
  list(estimate = sqrt(wald), se = 1, df = reported$df)
}

# A z test with the same p-value, for a test that need not be Wald's. It keeps what is reported.
implied_test <- function(reported, claim) {
  z <- deviate(reported$p_value * (1 + abs(claim$side)))
  estimate <- if (claim$is_joint) z else reported$estimate - claim$null
  se <- if (claim$is_joint) 1 else abs(estimate) / max(abs(z), 1e-8)
  c(list(estimate = estimate, se = se, df = Inf), reported[c("std_error", "p_value")])
}

search_p_value <- function(analysis, test) {
  claim <- analysis$claim
  if (!is.null(test$p_value)) {
    test$p_value
  } else if (claim$is_joint) {
    joint_p_value(test$estimate^2, nrow(claim$target$contrasts), test$df)
  } else {
    wald_test(test$estimate, test$se, test$df, side = claim$side)$p_value
  }
}

# In standard errors. For a joint test it is Scheffe's.
critical_distance <- function(analysis, df) {
  if (!analysis$claim$is_joint) {
    return(critical_value(analysis$alpha, df, analysis$claim$side))
  }
  count <- nrow(analysis$claim$target$contrasts)
  sqrt(count * stats::qf(analysis$alpha, count, usable_df(df), lower.tail = FALSE))
}

# Negative once the test has made this change, and infinite if there is no test.
goal_margin <- function(analysis, goal, test) {
  if (is.null(test)) {
    return(Inf)
  }
  distance <- critical_distance(analysis, test$df) * test$se
  margin <- analysis$goals$direction[goal] * test$estimate - analysis$goals$side[goal] * distance
  replace(margin, is.na(margin), Inf)
}

# A search gives, for each change, its `units`, the `test` without them, whether that `is_met` and
# `is_minimal`, the `path` to it, and any `note`. A set found for one change may serve another.
share_sets <- function(found, analysis) {
  lapply(seq_along(found), function(goal) {
    size <- function(set) {
      if (set$is_met && goal_margin(analysis, goal, set$test) < 0) length(set$units) else Inf
    }
    sizes <- vapply(found, size, 0)
    if (min(sizes) == sizes[goal]) {
      return(found[[goal]])
    }
    replace(found[[which.min(sizes)]], "is_minimal", min(sizes) == 1)
  })
}

fragility_columns <- function(found, analysis) {
  claim <- analysis$claim
  is_met <- vapply(found, `[[`, NA, "is_met")
  sets <- lapply(found, function(set) if (set$is_met) sort(set$units))
  size <- replace(lengths(sets), !is_met, NA)
  test <- sapply(
    names(analysis$test),
    function(part) vapply(found, function(set) if (set$is_met) set$test[[part]] else NA_real_, 0),
    simplify = FALSE
  )
  p_value <- search_p_value(analysis, test)
  note <- vapply(found, function(set) join_notes(set$note), "")
  note <- add_note(note, !is_met & !has_note(note, "NoRefit"), "NoSet")
  is_past <- analysis$goals$side[1] > 0 && isTRUE(p_value[1] < analysis$alpha)
  unless_joint <- function(values) replace(values, claim$is_joint, NA)
  list(
    change = analysis$goals$change,
    size = size,
    share = size / analysis$units$count,
    units = lapply(sets, function(set) live_labels(analysis$units)[set]),
    estimate = unless_joint(test$estimate + claim$null),
    std_error = unless_joint(test$std_error %||% test$se),
    p_value = p_value,
    is_minimal = is_met & vapply(found, `[[`, NA, "is_minimal"),
    expected_size = as.integer(expected_sizes(analysis)),
    note = add_note(note, which(is_past), "PastSignificance")
  )
}

# For the plot: the estimate and the critical distance on each side, or a joint test's p-value.
fragility_path <- function(found, analysis) {
  one <- function(set, change) {
    path <- rbind(data.frame(size = 0, analysis$test), set$path)
    distance <- critical_distance(analysis, path$df) * path$se
    estimate <- path$estimate + analysis$claim$null
    if (analysis$claim$is_joint) {
      estimate <- search_p_value(analysis, path)
      distance <- NA
    }
    ends <- data.frame(lower = estimate - distance, upper = estimate + distance)
    data.frame(change = change, size = path$size, estimate = estimate, ends)
  }
  do.call(rbind, unname(Map(one, found, analysis$goals$change)))
}
