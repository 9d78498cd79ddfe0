# The analysis under the robust `errors` that its `vcov` asks for, or that the fit carries. It gains
# those and the class `voi_robust`, whose methods revise any engine's.
with_robust_errors <- function(analysis, errors) {
  analysis <- about_the_fit(analysis)
  errors$target <- linear_target(analysis$loss, analysis$study, analysis$study$coefficients)
  covariance <- errors_covariance(analysis$study, errors)
  errors$se <- usable_errors(errors$target$contrasts, covariance)
  check_standard_errors(errors$se)
  df <- tested_df(analysis$study, errors, errors$target$contrasts)
  errors[c("df", "scale")] <- list(c(df), attr(df, "scale") %||% 1)
  errors["covariance"] <- list(if (!anyNA(errors$se)) covariance)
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
  if (is.function(vcov)) {
    return(errors_of_function(study, vcov))
  }
  type <- requested_type(vcov)
  is_formula <- inherits(vcov, "formula")
  is_plain <- is_formula && type == "HC1"
  scores <- study$scores
  if (is.null(scores) && !(is_plain && inherits(attempt(study$fit()), "fixest"))) {
    no_robust_errors(study$reasons$scores)
  }
  clusters <- if (is_formula) {
    cluster_codes(if (is_plain) vcov else vcov[-2], study)
  } else {
    outermost(scores$dependence)
  }
  check_clusters(clusters, scores$dependence)
  counts <- vapply(clusters, max, 0L)
  clustering <- if (length(clusters) > 0) {
    paste("clustered by", paste0(names(counts), " (", counts, ")", collapse = " and "))
  }
  errors <- (if (is_plain) fixest_errors(study, clusters, vcov)) %||%
    list(type = available_type(type, study, clusters))
  errors[c("clusters", "label")] <- list(clusters, toString(c(if (!is_plain) type, clustering)))
  errors
}

requested_type <- function(vcov) {
  if (rlang::is_string(vcov, c("HC1", "HC2", "HC3"))) {
    return(vcov)
  }
  if (inherits(vcov, "formula") && length(vcov) == 2) {
    return("HC1")
  }
  if (inherits(vcov, "formula") && rlang::is_symbol(vcov[[2]], adjusted_types)) {
    return(as.character(vcov[[2]]))
  }
  fail(
    "{.arg vcov} must be {.val HC1}, {.val HC2} or {.val HC3}; a one-sided formula of one or two
     clustering variables, such as {.code ~firm + year}; {.code CR2 ~ firm}, {.code CR3 ~ firm} or
     {.code jackknife ~ firm}; or a function of a fit."
  )
}

# The type by which these errors are worked out, if the model has what they need.
available_type <- function(type, study, clusters) {
  scores <- study$scores %||% no_robust_errors(study$reasons$scores)
  if (type %in% adjusted_types && length(clusters) > 1) {
    refuse("{type} errors take one way of clustering.", "Use {.code vcov = ~firm + year} for two.")
  }
  if (type == "CR3" && !is.null(scores$jackknife)) {
    return("HC3")
  }
  is_available <- switch(
    type,
    HC1 = TRUE,
    HC2 = length(clusters) == 0 && has_hc3(scores, clusters),
    HC3 = has_hc3(scores, clusters),
    !is.null(working_of(study))
  )
  if (!is_available) {
    refuse(
      "{.val {type}} errors need leverages, and this model has none.",
      if (type %in% adjusted_types) {
        "Use a one-sided formula, or a function of the fit."
      } else {
        "Use {.val HC1}."
      }
    )
  }
  type
}

errors_of_function <- function(study, covariance_of) {
  if (is.null(study$fit)) {
    refuse("A function as {.arg vcov} needs a fitted model.", "Fit the model, and pass the fit.")
  }
  of_fit <- errors_of_fit(covariance_of)$covariance_of
  checked <- function(study) {
    covariance <- explain_failure(of_fit(study), "Taking the coefficients' covariance from `vcov`")
    if (!is.numeric(covariance)) {
      fail("The function given as {.arg vcov} must return a covariance matrix.")
    }
    covariance
  }
  errors_from(checked, "from a function of the fit")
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
