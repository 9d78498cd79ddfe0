# The analysis under the robust `errors` that its `vcov` asks for, or that the fit carries. It gains
# those and the class `voi_robust`, whose methods revise any engine's.
with_robust_errors <- function(analysis, errors) {
  analysis <- about_the_fit(analysis)
  errors$target <- linear_target(analysis$loss, analysis$study, analysis$study$coefficients)
  covariance <- errors_covariance(analysis$study, errors)
  errors$se <- usable_errors(errors$target$contrasts, covariance)
  check_standard_errors(errors$se)
  errors$df <- tested_df(analysis$study, errors, errors$target$contrasts)
  errors$covariance <- if (!anyNA(errors$se)) covariance
  analysis$errors <- errors
  structure(analysis, class = c("voi_robust", class(analysis)))
}

about_the_fit <- function(analysis) {
  if (!is_linear_loss(analysis$loss)) {
    refuse(
      "Robust errors give no posterior draws, which a loss given as a function needs.",
      "Use a loss that is not a function, such as {.fn loss_coef}."
    )
  }
  if (has_informative_prior(analysis)) {
    refuse("Robust errors describe the model's own estimate, so {.arg prior} must be NULL.")
  }
  if (!is_posterior_method(analysis$method)) {
    return(analysis)
  }
  method <- method_about_fit(analysis$study, analysis$loss) %||% no_robust_errors()
  if (!analysis$is_automatic) {
    refuse(
      "Robust errors describe a point estimate, and {.val {analysis$method}} uses the posterior.",
      "Use method = {.val {method}}."
    )
  }
  with_method(analysis, method, NULL)
}

no_robust_errors <- function(reason = NULL) {
  refuse(reason %||% "{.arg vcov} needs the scores of a point estimate, and this model has none.")
}

# As `choose_errors()`.
requested_errors <- function(study, vcov) {
  is_formula <- inherits(vcov, "formula") && length(vcov) == 2
  if (!is_formula && !rlang::is_string(vcov, c("HC1", "HC3"))) {
    fail(
      "{.arg vcov} must be {.val HC1}, {.val HC3}, or a one-sided formula of one or two clustering
       variables, such as {.code ~firm} or {.code ~firm + year}."
    )
  }
  scores <- study$scores %||% no_robust_errors(study$reasons$scores)
  type <- if (is_formula) "HC1" else vcov
  clusters <- if (is_formula) cluster_codes(vcov, study) else outermost(scores$dependence)
  check_clusters(clusters, scores$dependence)
  if (type == "HC3" && !has_hc3(scores, clusters)) {
    refuse("{.val HC3} errors need leverages, and this model has none.", "Use {.val HC1}.")
  }
  counts <- vapply(clusters, max, 0L)
  clustering <- if (length(clusters) > 0) {
    paste("clustered by", paste0(names(counts), " (", counts, ")", collapse = " and "))
  }
  list(type = type, clusters = clusters, label = toString(c(if (!is_formula) type, clustering)))
}

has_hc3 <- function(scores, clusters) {
  if (length(clusters) == 0) {
    return(!is.null(scores$leverage))
  }
  length(clusters) == 1 && !is.null(scores$jackknife)
}

# Each term is one way of clustering, so `~a:b` is one way and `~a + b` is two.
cluster_codes <- function(formula, study) {
  terms <- attr(explain_failure(stats::terms(formula), "Reading `vcov`"), "factors")
  if (!NCOL(terms) %in% 1:2 || length(terms) == 0) {
    fail("{.arg vcov} must name one or two clustering variables, such as {.code ~firm + year}.")
  }
  columns <- withCallingHandlers(
    grouping_columns(formula, study),
    retrovoi_error = function(cause) {
      cause$message <- gsub("`by`", "`vcov`", cause$message, fixed = TRUE)
      stop(cause)
    }
  )
  columns <- lapply(columns, take_rows, study$active)
  if (anyNA(columns, recursive = TRUE)) {
    fail(
      "A clustering variable of {.arg vcov} is missing in some fitted rows.",
      "Label them, or leave them out of the fit."
    )
  }
  way <- function(term) Reduce(crossed_codes, lapply(columns[terms[, term] > 0], as_codes))
  sapply(colnames(terms), way, simplify = FALSE)
}

check_clusters <- function(clusters, dependence) {
  if (any(vapply(clusters, max, 0L) < 2)) {
    fail("Clustered errors need at least two clusters.")
  }
  needed <- outermost(dependence)
  if (length(needed) > 2) {
    refuse("Robust errors allow two ways of clustering, and this model correlates rows in more.")
  }
  is_held <- vapply(needed, function(inner) any(vapply(clusters, is_nested, NA, inner = inner)), NA)
  if (!all(is_held)) {
    fail(
      "The model correlates the rows of each {.field {names(needed)[!is_held]}}, and the clusters
       of {.arg vcov} split them.",
      "Use {.code vcov = ~{paste(names(needed), collapse = ' + ')}}."
    )
  }
}

check_standard_errors <- function(se) {
  if (all(is.na(se))) {
    fail(
      "The target has no positive variance under these errors.",
      "That happens with a perfect fit, and with few clusters, above all in two ways."
    )
  }
}
