# The analysis under the robust errors that its `vcov` asks for, or that the fit carries. It gains
# `errors` (see `choose_errors()`) and the class `voi_robust`, whose methods revise any engine's.
with_errors <- function(analysis) {
  errors <- choose_errors(analysis$study, analysis$vcov)
  if (is.null(errors$label)) {
    return(analysis)
  }
  analysis <- about_the_fit(analysis)
  errors$target <- linear_target(analysis$loss, analysis$study, analysis$study$coefficients)
  covariance <- errors_covariance(analysis$study, errors)
  errors$se <- usable_errors(errors$target$contrasts, covariance)
  check_standard_errors(errors$se)
  errors$df <- errors_df(analysis$study, errors)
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

has_informative_prior <- function(analysis) {
  prior <- analysis$user_prior
  !is.null(prior) && (prior$type != "flat" || !is.null(prior$sigma))
}

method_about_fit <- function(study, loss) {
  Find(function(method) can_use(method, study, loss), c("exact", "laplace", "refit"))
}

no_robust_errors <- function(reason = NULL) {
  refuse(reason %||% "{.arg vcov} needs the scores of a point estimate, and this model has none.")
}

# Which standard errors a study is to have:
#   type      "own" for the fit's own, robust or not; or else "HC1" or "HC3"
#   clusters  a list of codes per active row, for up to two ways of clustering
#   label     in words; NULL unless they are robust
choose_errors <- function(study, vcov) {
  if (is.null(vcov)) {
    return(list(type = "own", clusters = lapply(study$clusters, as_codes), label = study$errors))
  }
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

as_codes <- function(labels) {
  match(labels, unique(labels))
}

crossed_codes <- function(first, second) {
  as_codes((first - 1) * as.double(max(second)) + second)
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

is_nested <- function(inner, outer) {
  all(outer == outer[match(inner, inner)])
}

# The groupings that lie within no other, of which only the first is kept if several are the same.
outermost <- function(groupings) {
  groupings <- lapply(groupings, as_codes)
  kept <- list()
  for (index in order(vapply(groupings, max, 0L))) {
    if (!any(vapply(kept, is_nested, NA, inner = groupings[[index]]))) {
      kept <- c(kept, groupings[index])
    }
  }
  kept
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

# A sentence naming the `vcov` that answers a misfit, or NULL if there is none to take.
advise_vcov <- function(analysis) {
  study <- analysis$study
  is_open <- !is.null(study$scores) &&
    !has_informative_prior(analysis) &&
    !is.null(method_about_fit(study, analysis$loss))
  needed <- names(outermost(study$scores$dependence))
  if (!is_open || !is.null(analysis$errors) || length(needed) > 2) {
    return(NULL)
  }
  units <- analysis$units
  choice <- if (length(needed) > 0) {
    "\"HC1\""
  } else if (!is.null(units$variables)) {
    paste0("~", paste(units$variables, collapse = ":"))
  } else if (!units$is_rows) {
    "a formula of the groups"
  } else if (is.null(study$scores$leverage)) {
    "\"HC1\""
  } else {
    "\"HC3\""
  }
  is_sampled <- !isTRUE(analysis$is_automatic) && is_posterior_method(analysis$method)
  paste0("Use vcov = ", choice, if (is_sampled) " with method = \"auto\"", ".")
}
