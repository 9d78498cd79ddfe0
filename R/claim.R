# A claim is an estimate with its test, as the analyst's own software reports it.
#
#   new_claims(study, term, null)              a list of claims
#   test_claims(study, errors, claims, alpha)  their tests, a row for each
#   test_claims_without(study, errors, claims, rows, alpha, control)   the same from a refit,
#                                              with a `failure`: see claim-without.R
#   wald_test(estimate, se, df, null, side, alpha)   the arithmetic of any one-row test
#
# A claim has:
#   label       its name
#   target      as in loss-target.R, on the scale that is tested: one row of `contrasts`, or several
#               if it `is_joint`
#   null        the value that is tested, on that scale
#   side        the alternative: 0 for either side, 1 for above the null and -1 for below
#   transform   NULL, or a function from the tested scale to the one that is reported
#   remark      sentences on any way in which its test is not exactly the reported one
# and, if it comes from an object that does not use the fit's own:
#   errors      as `choose_errors()` gives them, or of the type "fit" with `covariance_of(study)`.
#               Those that the user asks for take their place
#   df(study, contrasts)   its degrees of freedom, in the fit or a refit
#   own_test(found, study, claim, alpha)   its test, if that need not be Wald's, which was `found`
#   adjustment()   for multiplicity, which an audit makes its `own_test`: see multiplicity.R
#   quantity    what it is, in words

# `term` holds the names of coefficients or of model terms; or is an emmeans, marginaleffects or
# multcomp object, whose own null stands unless `null` is not zero; or is NULL for the default set.
new_claims <- function(study, term, null = 0) {
  if (is.null(study$coefficients)) {
    refuse("This model has no point estimates to test.")
  }
  claims <- if (is.null(term)) {
    lapply(default_terms(study), claim_of_name, study)
  } else if (is.character(term) && length(term) > 0 && !anyNA(term)) {
    lapply(unique(term), claim_of_name, study)
  } else if (is_estimates(term)) {
    claims_of_estimates(term, study)
  } else {
    fail(
      "{.arg term} must name coefficients or terms of the model, or be estimates from emmeans,
          marginaleffects or multcomp."
    )
  }
  if (!is.numeric(null) || !all(is.finite(null)) || !length(null) %in% c(1, length(claims))) {
    fail("{.arg null} must be one finite number, or one for each claim.")
  }
  finish <- function(claim) {
    claim$remark <- c(claim$remark, if (!is.null(study$remark)) squish(study$remark))
    if (is.null(study$as_claim) || is_estimates(term)) claim else study$as_claim(claim)
  }
  claims <- lapply(claims, finish)
  with_null <- function(claim, value) replace(claim, "null", as.double(value))
  if (all(null == 0)) claims else Map(with_null, claims, null)
}

new_claim <- function(
  label,
  target,
  null = 0,
  side = 0,
  transform = NULL,
  remark = NULL,
  errors = NULL,
  df = NULL,
  is_joint = nrow(target$contrasts) > 1
) {
  list(
    label = label,
    target = target,
    is_joint = is_joint,
    null = null,
    side = side,
    transform = transform,
    remark = remark,
    errors = errors,
    df = df
  )
}

# Claims that give a row of tests for each component of a target, however many it has.
component_claims <- function(target) {
  list(new_claim(rownames(target$contrasts), target, is_joint = FALSE))
}

# A data frame of `estimate`, `std_error`, `statistic`, `df`, `p_value`, `conf_low`, `conf_high` and
# `df_numerator`, on the tested scale and NA where there is no test. `errors` are those of
# `choose_errors()`. A joint test has no estimate. Its statistic is Wald's F on `df_numerator` and
# `df` degrees of freedom, or where `df` is infinite, Wald's chi-squared.
test_claims <- function(study, errors, claims, alpha = 0.05) {
  covariance <- remembering_last(function(errors) tested_covariance(study, errors))
  test <- function(claim) {
    errors <- errors_of_claim(claim, errors)
    test_claim(study, errors, claim, alpha, covariance(errors))
  }
  bind_tests(lapply(claims, test))
}

errors_of_claim <- function(claim, errors) {
  (if (errors$type == "own") claim$errors) %||% errors
}

no_test <- list(
  estimate = NA_real_,
  std_error = NA_real_,
  statistic = NA_real_,
  df = NA_real_,
  p_value = NA_real_,
  conf_low = NA_real_,
  conf_high = NA_real_,
  df_numerator = NA_real_
)

bind_tests <- function(tests) {
  list2DF(do.call(Map, c(list(c), unname(tests))))
}

# One row of `test_claims()`, as a list.
test_claim <- function(study, errors, claim, alpha, covariance = tested_covariance(study, errors)) {
  at <- target_at(study, claim$target)
  df <- if (is.null(claim$df) || errors$type %in% adjusted_types) {
    tested_df(study, errors, at$contrasts, claim$is_joint)
  } else {
    claim$df(study, at$contrasts)
  }
  se <- usable_errors(at$contrasts, covariance)
  # An exact fit, or a cluster with a mean of its own, leaves an error that is only rounding.
  se[which(se <= 1e-13 * abs(at$estimate))] <- NA
  scale <- attr(df, "scale") %||% 1
  found <- if (claim$is_joint) {
    correlation <- combined_covariance(at$contrasts, covariance) / tcrossprod(se)
    joint_test(scale * (at$estimate - claim$null) / se, correlation, df)
  } else {
    test <- wald_test(at$estimate, se / scale, df, claim$null, claim$side, alpha)
    replace(test, "std_error", list(se))
  }
  if (!is.null(claim$own_test)) {
    found <- claim$own_test(found, study, claim, alpha)
  }
  lapply(replace(no_test, names(found), found), rep_len, length(found$statistic))
}

# A target's `estimate` in a fit or a refit, and its `contrasts` there.
target_at <- function(study, target) {
  beta <- estimated(study)
  places <- match(names(beta), colnames(target$contrasts))
  contrasts <- contrasts_in(study, target$contrasts)
  if (is.null(target$curve)) {
    return(list(estimate = c(contrasts %*% beta) + unname(target$baseline), contrasts = contrasts))
  }
  whole <- function(beta) replace(numeric(ncol(target$contrasts)), places, beta)
  curve <- function(beta) target$curve(whole(beta))
  contrasts[] <- if (is.null(target$jacobian_at)) {
    central_differences(curve, beta, sqrt(diag(study$vcov())))
  } else {
    target$jacobian_at(whole(beta))[, places]
  }
  list(estimate = unname(curve(beta)), contrasts = contrasts)
}

# A refit that loses a coefficient has set it to zero, which changes no combination that is still
# identified. Whether the target is one of those is for the caller to know.
contrasts_in <- function(study, contrasts) {
  places <- match(names(estimated(study)), colnames(contrasts))
  if (anyNA(places)) {
    fail("A refit has coefficients that the fit has not.")
  }
  contrasts[, places, drop = FALSE]
}

tested_covariance <- function(study, errors) {
  if (errors$type == "own") reported_tests(study)$vcov else errors_covariance(study, errors)
}

# The fit's own degrees of freedom, unless they belong to robust errors that were replaced. Where
# each coefficient has its own, a combination has the fewest among those in it.
tested_df <- function(study, errors, contrasts, is_joint = FALSE) {
  if (errors$type %in% adjusted_types) {
    return(adjusted_df(study, errors, contrasts, is_joint))
  }
  if (!is.null(errors$degrees_of)) {
    return(errors$degrees_of(study))
  }
  if (!errors$type %in% c("own", "fit") && !is.null(study$errors) && is.finite(study$df)) {
    return(residual_df(study))
  }
  df <- if (is_joint || nrow(contrasts) == 1) reported_tests(study)$df else study$df
  if (is.function(df)) df(contrasts) else min(rep_len(df, ncol(contrasts))[is_involved(contrasts)])
}

residual_df <- function(study) {
  as.double(active_count(study) - (study$scores$rank %||% length(estimated(study))))
}

is_involved <- function(contrasts) {
  colSums(contrasts != 0) > 0
}

# A coefficient that has no variance spoils only the combinations that it is in.
combined_covariance <- function(contrasts, covariance) {
  used <- which(is_involved(contrasts))
  contrasts <- contrasts[, used, drop = FALSE]
  contrasts %*% tcrossprod(covariance[used, used, drop = FALSE], contrasts)
}

# NA where a variance is not positive, as under two-way clustering it need not be.
usable_errors <- function(contrasts, covariance) {
  used <- which(is_involved(contrasts))
  contrasts <- contrasts[, used, drop = FALSE]
  variances <- rowSums((contrasts %*% covariance[used, used, drop = FALSE]) * contrasts)
  unname(sqrt(ifelse(is.finite(variances) & variances > 0, variances, NA_real_)))
}

# A list of the first seven columns of `test_claims()`. Every argument may be a vector. A one-sided
# test has an interval with one end.
wald_test <- function(estimate, se, df, null = 0, side = 0, alpha = 0.05) {
  statistic <- (estimate - null) / replace(se, !se > 0, NA)
  size <- length(statistic)
  side <- rep_len(side, size)
  beyond <- ifelse(side == 0, abs(statistic), side * statistic)
  margin <- critical_value(alpha, df, side) * replace(se, !se > 0, NA)
  list(
    estimate = rep_len(estimate, size),
    std_error = rep_len(se, size),
    statistic = statistic,
    df = rep_len(as.double(df), size),
    p_value = (2 - abs(side)) * stats::pt(-beyond, usable_df(df)),
    conf_low = estimate - margin * ifelse(side < 0, Inf, 1),
    conf_high = estimate + margin * ifelse(side > 0, Inf, 1)
  )
}

critical_value <- function(alpha, df, side = 0) {
  # Quantiles are slow, and a table of many units has few distinct ones.
  keys <- complex(real = alpha / (2 - abs(side)), imaginary = replace(df, is.na(df), 0))
  distinct <- unique(keys)
  stats::qt(Re(distinct), usable_df(Im(distinct)), lower.tail = FALSE)[match(keys, distinct)]
}

usable_df <- function(df) {
  replace(as.double(df), !df > 0, NA)
}

# There is no test if the correlation is singular, as it is with fewer clusters than coefficients.
joint_test <- function(statistics, correlation, df) {
  count <- as.double(length(statistics))
  root <- attempt(chol(correlation))
  wald <- NA_real_
  if (!is.null(root) && isTRUE(min(diag(root)) > 1e-6)) {
    wald <- sum(backsolve(root, statistics, transpose = TRUE)^2)
  }
  list(
    statistic = if (is.infinite(df)) wald else wald / count,
    df = as.double(df),
    p_value = joint_p_value(wald, count, df),
    df_numerator = count
  )
}

joint_p_value <- function(wald, count, df) {
  stats::pf(wald / count, count, usable_df(df), lower.tail = FALSE)
}
