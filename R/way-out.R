# For what is not a model that retrovoi can refit, the call that would work.

# Stops if this is a result computed from a model or from data.
refuse_result <- function(x) {
  advice <- if (inherits(x, "htest")) {
    pipeline_advice(htest_call(x))
  } else if (inherits(x, "mipo")) {
    fits <- if (is.name(x$call$object)) as.character(x$call$object) else "with(imputed, lm(y ~ x))"
    paste0(
      "Pass the fits before they are pooled: `voi_audit(",
      fits,
      ")`. To impute again without each ",
      "unit: `voi_audit(",
      imputation_pipeline,
      ")`."
    )
  } else if (inherits(x, c("anova", "summary.aov", "summary.aovlist"))) {
    term <- trimws(setdiff(rownames(x), c("(Intercept)", "NULL", "<none>", 1:99)))
    paste0(
      "Pass the fit, for a term's joint test: `voi_audit(fit, \"",
      c(term, "term")[1],
      "\")`. ",
      pipeline_advice("anova(lm(y ~ x, d))")
    )
  } else if (inherits(x, survey_statistics)) {
    pipeline_advice(survey_statistic_call(x), "design")
  } else if (inherits(x, "afex_aov")) {
    pipeline_advice(afex_call(x), by = attr(x, "id"))
  } else if (inherits(x, "mixed") && is.list(x) && !is.null(x[["full_model"]])) {
    "Pass its model, as in `voi_audit(fit$full_model)`."
  } else if (is_estimates(x)) {
    "Pass the fit, and these as its term: `voi_audit(fit, term = estimates)`."
  }
  if (!is.null(advice)) {
    refuse(
      "An object of class {.cls {class(x)[[1]]}} is a result, which cannot be refitted.",
      "{advice}"
    )
  }
}

# `call` is text that analyses the data `d`.
pipeline_advice <- function(call, data = "data", by = NULL) {
  paste0(
    "Give the analysis as a function of the data, as in `voi_audit(voi_pipeline(function(d) ",
    call,
    ", ",
    data,
    ")",
    if (!is.null(by)) paste0(", by = ~", by),
    ")`."
  )
}

# From the model's own call, if that names its data.
model_advice <- function(model) {
  call <- attempt(stats::getCall(model))
  if (!is.call(call) || !is.language(call$data) || nchar(deparse1(call)) > 200) {
    return(pipeline_advice("analysis(d)"))
  }
  pipeline_advice(deparse1(`$<-`(call, "data", quote(d))), deparse1(call$data))
}

# A test records only its name and those of its variables.
htest_call <- function(x) {
  has <- function(pattern) any(grepl(pattern, x[["method"]]))
  tests <- c(
    t.test = "t-test",
    wilcox.test = "Wilcoxon",
    cor.test = "correlation",
    kruskal.test = "Kruskal",
    chisq.test = "Chi-squared",
    fisher.test = "Fisher's Exact",
    shapiro.test = "Shapiro"
  )
  name <- names(Filter(has, tests))[1]
  variables <- gsub("[[:alnum:]._]+\\$", "", x[["data.name"]] %||% "x")
  arguments <- strsplit(sub(" by ", " ~ ", variables[1]), " and ", fixed = TRUE)[[1]]
  if (is.na(name) || is.null(attempt(lapply(arguments, str2lang)))) {
    return("with(d, your_test(x, y))")
  }
  null <- unname(x[["null.value"]])
  settings <- list(
    paired = if (length(arguments) == 2 && has("Paired|signed rank")) TRUE,
    var.equal = if (has("^ ?Two Sample t")) TRUE,
    method = if (name == "cor.test") Find(has, c("Spearman", "Kendall")),
    mu = if (name %in% c("t.test", "wilcox.test") && isTRUE(null != 0)) null,
    alternative = if (!identical(x[["alternative"]], "two.sided")) x[["alternative"]]
  )
  settings$method <- tolower(settings$method)
  test <- as.call(c(as.name(name), lapply(arguments, str2lang), Filter(length, settings)))
  deparse1(call("with", quote(d), test))
}

survey_statistic_call <- function(x) {
  if (!inherits(x, c("svystat", "svrepstat")) || is.null(names(x))) {
    return("survey::svyby(~y, ~group, d, survey::svymean)")
  }
  fitter <- if (identical(attr(x, "statistic"), "total")) "svytotal" else "svymean"
  sprintf("survey::%s(~%s, d)", fitter, if (length(x) == 1) names(x) else "y")
}

afex_call <- function(x) {
  factors <- Filter(length, lapply(attributes(x)[c("between", "within")], names))
  deparse1(as.call(c(quote(afex::aov_ez), attr(x, "id"), attr(x, "dv"), quote(d), factors)))
}
