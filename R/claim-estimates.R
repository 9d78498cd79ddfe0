# A claim for each row of an emmeans, marginaleffects or multcomp object.
claims_of_estimates <- function(x, study) {
  tests <- if (inherits(x, "emmGrid")) {
    emmeans_tests(x)
  } else if (inherits(x, "glht")) {
    glht_tests(x)
  } else if (inherits(x, "emm_list")) {
    fail("{.arg term} holds several grids. Pick one, such as {.code term$contrasts}.")
  } else {
    marginaleffects_tests(x)
  }
  loss <- loss_estimates(tests$x)
  target <- linear_target(loss, study, study$coefficients)
  count <- nrow(target$contrasts)
  for (slow in intersect(c("curve", "jacobian_at"), names(Filter(is.function, target)))) {
    target[[slow]] <- remembering_last(target[[slow]])
  }
  shared <- errors_of_estimates(tests, target, study)
  adjustment <- if (!is.null(tests$adjustment)) once(tests$adjustment)
  claim <- function(row) {
    own <- target_row(target, row)
    df <- df_of_estimate(rep_len(loss$reported$df, count)[row], tests, own$contrasts, study)
    errors <- if (identical(shared$type, "scaled")) scaled_errors(shared$ratios[row]) else shared
    claim <- new_claim(
      tests$labels[row] %||% rownames(own$contrasts),
      own,
      null = rep_len(tests$null, count)[row],
      side = tests$side,
      transform = if (!is.null(tests$transform)) tests$transform(row),
      remark = squish(c(loss$remark, tests$remark, errors$remark, attr(df, "remark"))),
      errors = errors,
      df = df
    )
    c(claim, list(adjustment = adjustment))
  }
  lapply(seq_len(count), claim)
}

target_row <- function(target, row) {
  force(row)
  curve <- target$curve
  jacobian_at <- target$jacobian_at
  list(
    contrasts = target$contrasts[row, , drop = FALSE],
    baseline = rep_len(unname(target$baseline), nrow(target$contrasts))[row],
    is_fit = FALSE,
    curve = if (!is.null(curve)) function(beta) curve(beta)[row],
    jacobian_at = if (!is.null(jacobian_at)) function(beta) jacobian_at(beta)[row, , drop = FALSE],
    curve_seconds = target$curve_seconds
  )
}

# The errors that give the object's standard errors, or NULL if the fit's own do. An object seldom
# records how its covariance was made, so the usual ways are tried.
errors_of_estimates <- function(tests, target, study) {
  ratios <- function(errors) {
    target$reported_se / usable_errors(target$contrasts, quietly(tested_covariance(study, errors)))
  }
  own <- choose_errors(study, NULL)
  if (anyNA(ratios(own))) {
    return(NULL)
  }
  by_sandwich <- function(type) errors_of_fit(function(fit) sandwich::vcovHC(fit, type), type)
  label <- if (rlang::is_string(tests$vcov)) {
    tests$vcov
  } else if (is.call(tests$vcov)) {
    "clustered"
  }
  by_package <- if (!is.null(tests$covariance_of)) list(errors_of_fit(tests$covariance_of, label))
  candidates <- c(
    if (isTRUE(tests$is_kenward_roger)) by_package,
    list(if (!is.null(label)) attempt(choose_errors(study, tests$vcov)), own),
    by_package,
    lapply(c("HC3", "HC1"), function(vcov) attempt(choose_errors(study, vcov))),
    list(errors_of_fit(stats::vcov), by_sandwich("HC0"), by_sandwich("HC2"))
  )
  # The looser tolerance is for a Jacobian that is found by differences.
  for (tolerance in c(1e-9, 1e-4)) {
    for (errors in Filter(length, candidates)) {
      if (isTRUE(attempt(all(abs(ratios(errors) - 1) < tolerance)))) {
        return(if (errors$type != "own") errors)
      }
    }
  }
  list(type = "scaled", ratios = ratios(own))
}

errors_of_fit <- function(covariance_of, label = NULL) {
  force(covariance_of)
  errors_from(
    function(study) {
      fit <- (study$fit %||% fail("These errors need a refit by the model's own package."))()
      on_coefficients(quietly(covariance_of(fit)), study)
    },
    label
  )
}

errors_from <- function(covariance_of, label = NULL) {
  list(type = "fit", clusters = list(), label = label, covariance_of = covariance_of)
}

scaled_errors <- function(ratio) {
  force(ratio)
  errors <- errors_from(function(study) ratio^2 * reported_tests(study)$vcov)
  errors$remark <- "The object does not say how its standard error was found. Unless vcov does,
    that is taken to keep its ratio to the fit's own when units are deleted."
  errors
}

# A claim's `df()`, from the `reported` degrees of freedom. NULL if they are the fit's own.
df_of_estimate <- function(reported, tests, contrasts, study) {
  agrees <- function(df) is_near(1 / attempt(quietly(df(study, contrasts))), 1 / reported, 1e-6)
  own <- function(study, contrasts) tested_df(study, list(type = "own"), contrasts)
  by_package <- function(study, contrasts) quietly(tests$df_of(study$fit(), c(contrasts)))
  residual <- function(study, contrasts) residual_df(study)
  held <- function(study, contrasts) reported
  if (is.na(reported) || (!isTRUE(tests$is_kenward_roger) && agrees(own))) {
    return(NULL)
  }
  if (is.infinite(reported)) {
    return(held)
  }
  Find(agrees, c(by_package, residual)) %||%
    structure(held, remark = "The test keeps its degrees of freedom when units are deleted.")
}

# The covariance of a study's estimated coefficients, from one that may have others.
on_coefficients <- function(covariance, study) {
  names <- names(estimated(study))
  covariance <- as.matrix(covariance)
  if (all(names %in% rownames(covariance))) {
    return(covariance[names, names, drop = FALSE])
  }
  `dimnames<-`(covariance, list(names, names))
}
