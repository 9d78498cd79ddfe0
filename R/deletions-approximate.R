# A claim's test without each unit, from the engine's formulas.

# The `columns` of `deletion_tests()`, with the claim's own `test` and `alpha`; each unit's `size`,
# to which the error in its test should be proportional; and room for those `errors`.
approximate_deletions <- function(index, context) {
  claim <- context$claims[[index]]
  test <- as.list(context$tests[index, ])
  analysis <- context$analysis
  count <- analysis$units$count
  unknown <- c(
    no_test,
    list(failure = NA_character_, message = NA_character_),
    lapply(heterogeneity(analysis$study), `+`, NA),
    list(share = NA_real_, is_exact = FALSE)
  )
  found <- list(columns = lapply(unknown, rep, count), test = test, alpha = context$alpha)
  found$errors <- found$size <- rep(NA_real_, count)
  errors <- errors_of_claim(claim, context$errors)
  steps <- if (analysis$method != "refit") claim_steps(analysis, claim, errors)
  if (!is.null(steps)) {
    growth <- variance_growth(
      analysis$study,
      errors,
      claim$target$contrasts,
      analysis$units$codes,
      1 - steps$lost
    )
    sizes <- if (analysis$units$is_rows) 1 else tabulate(analysis$units$codes)
    df <- test$df * (1 - sizes / active_count(analysis$study))
    tests <- if (claim$is_joint) {
      approximate_joint_tests(steps, growth, df, test)
    } else {
      without <- list(
        estimate = test$estimate - c(steps$moves),
        se = test$std_error * sqrt(growth),
        df = rep_len(df, count)
      )
      exact <- downdated_tests(analysis, errors, claim, order(-steps$distance))
      found$columns$is_exact[exact$units] <- TRUE
      without <- replace_units(without, exact$units, exact$tests)
      # The jackknife's statistic has a factor, which is taken to stay as it is.
      scale <- test$statistic * test$std_error / (test$estimate - claim$null)
      se <- without$se / if (errors$type == "jackknife" && is.finite(scale)) scale else 1
      tests <- wald_test(without$estimate, se, without$df, claim$null, claim$side, context$alpha)
      tests <- replace(tests, "std_error", without["se"])
      if (is.null(claim$own_test)) {
        tests
      } else {
        claim$own_test(tests, analysis$study, claim, context$alpha)
      }
    }
    found$columns[names(tests)] <- tests
    found$columns$share <- steps$lost / sum(steps$lost, na.rm = TRUE)
    size <- steps$distance + abs(log(growth)) + steps$lost
    found$size <- size + mean(pmin(size, 1), na.rm = TRUE)
  }
  found$columns$share <- claim_shares(analysis$study, claim, analysis$units$codes) %||%
    found$columns$share
  found$was_exact <- found$columns$is_exact
  found
}

# One pass of the engine on the claim's target, whitened so that its standard errors are one:
#   moves      units x rows of the target: the estimate with the unit less that without
#   distance   the length of each move, in standard errors
#   lost       the part of the claim's information that goes with each unit
# and for a joint test, its whitened `estimate`, which is also the scale of its moves.
claim_steps <- function(analysis, claim, errors) {
  study <- analysis$study
  contrasts <- claim$target$contrasts
  whitening <- attempt(inverse_root(combined_covariance(
    contrasts,
    tested_covariance(study, errors)
  )))
  if (is.null(whitening) || !all(is.finite(whitening))) {
    whitening <- diag(nrow(contrasts))
  }
  # "laplace" gives every unit the same residual variance, so that PVSI is the design's alone.
  analysis <- contrast_analysis(analysis, study, analysis$units, whitening %*% contrasts, "laplace")
  found <- tryCatch(without_warnings(unit_influence(analysis)), retrovoi_error_input = \(cause) {
    NULL
  })
  if (is.null(found)) {
    return(NULL)
  }
  columns <- found$columns
  is_lost <- if (!all(is.na(columns$note))) has_note(columns$note, c("Unidentified", "Infinite"))
  steps <- list(distance = replace(sqrt(columns$rvsi), is_lost, NA))
  if (claim$is_joint) {
    steps$moves <- without_warnings(unit_shifts(analysis))$shift
    steps$estimate <- drop(whitening %*% (target_at(study, claim$target)$estimate - claim$null))
  } else {
    steps$moves <- cbind((found$target$estimate - columns$without) / c(whitening))
  }
  steps$moves[is_lost, ] <- NA
  variance <- sum(found$target$se^2)
  if (!is.null(study$errors) && !any(is_lost)) {
    variance <- variance_behind(columns$pvsi) %||% variance
  }
  steps$lost <- replace(columns$pvsi / (variance + columns$pvsi), is_lost, 1)
  steps
}

# A fit with robust errors does not report the model's own variance. It is the one under which the
# parts of the information that go with the units add up to the whole.
variance_behind <- function(pvsi) {
  pvsi <- pvsi[is.finite(pvsi) & pvsi > 0]
  excess <- function(log_variance) sum(pvsi / (exp(log_variance) + pvsi)) - 1
  attempt(exp(stats::uniroot(excess, log(sum(pvsi)) + c(-20, 0))$root))
}

approximate_joint_tests <- function(steps, growth, df, test) {
  wald <- colSums((steps$estimate - t(steps$moves))^2) / growth
  if (is.na(test$statistic)) {
    wald[] <- NA
  }
  count <- test$df_numerator
  list(
    statistic = if (is.infinite(test$df)) wald else wald / count,
    df = rep_len(df, length(wald)),
    p_value = joint_p_value(wald, count, df),
    df_numerator = rep(count, length(wald))
  )
}

# The exact `tests` of a least-squares fit, for as many `units` of those `ranked` as are affordable.
downdated_tests <- function(analysis, errors, claim, ranked) {
  analysis$errors <- errors
  is_plain <- is.null(claim$target$curve) && is.null(claim$df) && errors$type != "fit"
  if (!is_plain || !can_downdate(analysis) || residual_df(analysis$study) < 1) {
    return(list())
  }
  analysis$control$reached <- NULL
  regression <- core_regression(analysis, claim$target)
  tests <- core(rust_tests_without, analysis$control, regression = regression, chosen = ranked)
  is_known <- is.finite(tests$estimate + tests$se)
  list(units = ranked[which(is_known)], tests = lapply(tests, `[`, is_known))
}
