# What a pipeline's function returns is read as:
#   terms, estimate   names and values, which may be missing
#   tests()           their `vcov`, with NA for a missing variance, and `df`, as in claim-tables.R
#   df                the degrees of freedom that they share
#   own               the columns of `no_own_test`, for each term
#   fit               the study of a fitted model, if it is one
#   remark            a sentence on what had to be assumed

no_own_test <- list(
  statistic = NA_real_,
  df = NA_real_,
  p_value = NA_real_,
  conf_low = NA_real_,
  conf_high = NA_real_,
  level = 0.95,
  null = 0,
  side = 0
)

survey_statistics <- c("svystat", "svrepstat", "svyby", "svyratio", "svyciprop", "newsvyquantile")

# The reader is chosen once, so that every run is read in the same way.
choose_reader <- function(value) {
  if (inherits(value, "htest")) {
    read_htest
  } else if (inherits(value, survey_statistics)) {
    read_survey_statistic
  } else if (inherits(value, "mipo")) {
    read_pooled
  } else if (inherits(value, c("anova", "summary.aov", "aovlist", "summary.aovlist", "afex_aov"))) {
    read_anova
  } else if (is.data.frame(value)) {
    read_table
  } else if (is.numeric(value) && length(dim(value)) < 2) {
    read_numbers
  } else {
    can_read <- function(read) !is.null(attempt(quietly(check_result(read(value), value))))
    readers <- if (is.object(value)) list(read_fit, read_tidied, read_coefficients)
    Find(can_read, readers) %||% unusable_result(value)
  }
}

unusable_result <- function(value, problem = "something that cannot be read as results") {
  shown <- utils::capture.output(utils::str(value, max.level = 1, give.attr = FALSE, list.len = 6))
  rlang::abort(
    c(
      paste0("`fun()` returned ", problem, ", of class <", class(value)[[1]], ">:"),
      rlang::set_names(utils::head(shown, 8), " "),
      i = "Return named numbers, a fit, a test, or a table with `term` and `estimate` or `p.value`."
    ),
    class = c("retrovoi_error_callback", "retrovoi_error"),
    call = NULL
  )
}

# The result on all the data, without the terms that have no value. It gains `is_test_only`.
check_result <- function(result, value) {
  is_test_only <- is.na(result$estimate) & !is.na(result$own$p_value)
  kept <- which(is.finite(result$estimate) | is_test_only)
  if (length(kept) == 0) {
    unusable_result(value, "no finite estimate and no p-value")
  }
  count <- length(result$terms)
  given <- result$tests
  tests <- once(function() tests_at(given(), kept, count))
  result[c("terms", "estimate", "own", "tests", "is_test_only")] <- list(
    result$terms[kept],
    result$estimate[kept],
    lapply(result$own, `[`, kept),
    tests,
    is_test_only[kept]
  )
  result
}

# `value` is for the message, and `...` are columns of `no_own_test`.
new_run_result <- function(value, terms, estimate = NULL, se = NULL, ..., covariance = NULL) {
  count <- length(terms)
  if (count == 0 || anyNA(terms) || !all(nzchar(terms)) || anyDuplicated(terms)) {
    unusable_result(value, "terms that do not each have a name of their own")
  }
  column <- function(values) {
    if (!is.numeric(values) && !all(is.na(values))) {
      unusable_result(value, "values that are not numbers")
    }
    rep_len(as.double(values %||% NA), count)
  }
  given <- list(...)
  given <- given[lengths(given) > 0]
  own <- lapply(replace(no_own_test, names(given), given), column)
  estimate <- column(estimate)
  se <- column(se)
  if (any(own$p_value < 0 | own$p_value > 1 + 1e-8 | se < 0, na.rm = TRUE)) {
    unusable_result(value, "a p-value or a standard error that is out of range")
  }
  tests <- function() {
    df <- replace(own$df, is.na(own$df), Inf)
    # A tidy table seldom says that its tests are t tests.
    is_open <- is.na(own$df) & !is.na(estimate + se + own$p_value)
    if (any(is_open)) {
      df[is_open] <- implied_df((estimate / se)[is_open], own$p_value[is_open])
    }
    list(vcov = covariance %||% diag(se^2, count), df = df)
  }
  list(
    terms = as_valid_text(as.character(terms)),
    estimate = estimate,
    tests = tests,
    df = if (all(is.na(own$df))) Inf else min(own$df, na.rm = TRUE),
    own = own,
    remark = if (is.null(covariance) && sum(!is.na(se)) > 1) {
      "The function gives no covariances, so its terms are taken to be uncorrelated."
    }
  )
}

implied_df <- function(statistics, p_values) {
  telling <- which.min(abs(abs(statistics) - 3))
  df <- df_behind(statistics[telling], p_values[telling], list(Inf))
  if (is_near(df, round(df), 1e-4)) round(df) else df
}

read_numbers <- function(value) {
  terms <- names(value) %||% if (length(value) == 1) "estimate"
  new_run_result(value, terms, c(unclass(value)))
}

# The names are those that every run will have: a test's own change with ties, or with a level.
read_htest <- function(value) {
  estimate <- value[["estimate"]]
  if (length(estimate) == 2 && !is.null(value[["conf.int"]])) {
    estimate <- c(difference = estimate[[1]] - estimate[[2]])
  }
  has_estimate <- length(estimate) == 1
  parameter <- value[["parameter"]]
  side <- c(less = -1, greater = 1)[value[["alternative"]] %||% ""]
  new_run_result(
    value,
    if (has_estimate) names(estimate) %||% "estimate" else "test",
    if (has_estimate) estimate,
    if (has_estimate) value[["stderr"]],
    statistic = value[["statistic"]][1],
    df = utils::tail(parameter[grepl("df", rlang::names2(parameter))], 1),
    p_value = c(value[["p.value"]]),
    conf_low = value[["conf.int"]][1],
    conf_high = value[["conf.int"]][2],
    level = attr(value[["conf.int"]], "conf.level"),
    null = if (has_estimate && is.numeric(value[["null.value"]])) value[["null.value"]][1],
    side = if (has_estimate && !is.na(side)) side
  )
}

read_survey_statistic <- function(value) {
  estimate <- stats::coef(value)
  # It warns if it has only the variances.
  covariance <- tryCatch(as.matrix(stats::vcov(value)), warning = \(w) NULL, error = \(e) NULL)
  is_whole <- identical(dim(covariance), rep(length(estimate), 2))
  se <- if (!is_whole) unlist(survey::SE(value))
  new_run_result(value, names(estimate), estimate, se, covariance = if (is_whole) covariance)
}

read_pooled <- function(value) {
  read_table(as.data.frame(summary(value)))
}

read_anova <- function(value) {
  tables <- function(part) {
    if (is.data.frame(part)) list(part) else do.call(c, lapply(unname(part), tables))
  }
  parts <- tables(switch(
    class(value)[[1]],
    afex_aov = value$anova_table,
    aovlist = summary(value),
    value
  ))
  column <- function(pattern, pick = 1) {
    of_table <- function(table) {
      found <- grep(pattern, names(table))
      if (length(found) > 0) table[[found[pick]]] else rep(NA_real_, nrow(table))
    }
    unlist(lapply(parts, of_table))
  }
  new_run_result(
    value,
    make.unique(trimws(unlist(lapply(parts, rownames)))),
    statistic = column("^(F|F.value|Chisq|LR Chisq|LRT|L.Ratio)$"),
    df = column("^(den Df|DenDF|denDF)$"),
    p_value = column("^(Pr?\\(|p.value)")
  )
}

read_table <- function(value) {
  columns <- if (is.list(value)) as.list(value)
  if (!any(c("estimate", "p.value") %in% names(columns))) {
    unusable_result(value, "a table with neither `estimate` nor `p.value`")
  }
  labels <- columns[intersect(c("term", "contrast"), names(columns))]
  others <- columns[!vapply(columns, is.numeric, NA) & !names(columns) %in% names(labels)]
  # Further columns of labels join the name only as far as they are needed to tell terms apart.
  terms <- NULL
  for (label in c(labels, others[vapply(others, is.atomic, NA)])) {
    if (is.null(terms) && length(labels) + nrow(value) > 1 || anyDuplicated(terms)) {
      terms <- if (is.null(terms)) as.character(label) else paste(terms, label)
    }
  }
  new_run_result(
    value,
    terms %||%
      if (nrow(value) == 1) {
        if (is.null(columns[["estimate"]])) "test" else "estimate"
      },
    columns[["estimate"]],
    columns[["std.error"]],
    statistic = columns[["statistic"]],
    df = columns[["df"]],
    p_value = columns[["adj.p.value"]] %||% columns[["p.value"]],
    null = columns[["null.value"]],
    conf_low = columns[["conf.low"]],
    conf_high = columns[["conf.high"]]
  )
}

read_tidied <- function(value) {
  # It holds most of the methods, and a worker has not loaded it.
  requireNamespace("broom", quietly = TRUE)
  read_table(generics::tidy(value))
}

read_fit <- function(value, study = as_voi_study(value)) {
  result <- new_run_result(value, names(estimated(study)), estimated(study))
  result$tests <- function() {
    errors <- choose_errors(study, NULL)
    list(vcov = tested_covariance(study, errors), df = reported_tests(study)$df)
  }
  result[c("df", "fit")] <- list(study$df, study)
  if (is.null(study$vcov)) unusable_result(value) else result
}

# The commonest fit, without the cost of its adapter in every run.
read_lm <- function(value) {
  study <- list(
    coefficients = value$coefficients,
    rows = names(value$residuals),
    active = active_rows(value$weights),
    df = as.double(value$df.residual),
    vcov = function() stats::vcov(value, complete = FALSE),
    fit = function() value
  )
  read_fit(value, study)
}

# A fit that retrovoi could not refit by itself.
read_coefficients <- function(value) {
  coefficients <- fitted_coefficients(value)
  covariance <- attempt(fitted_vcov(value, coefficients))
  if (is.null(covariance)) {
    return(read_numbers(coefficients))
  }
  study <- new_study("", character(), coefficients = coefficients, vcov = function() covariance)
  read_fit(value, with_reported_tests(study, value, is_known = FALSE))
}
