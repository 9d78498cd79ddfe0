# The words of a claim's own field: its `nouns` for one unit and for several, and the `quantity`
# that is estimated. They are plain data, from which audit-print.R makes sentences.
claim_words <- function(study, units, claim, exponentiate) {
  fit <- if (!is.null(study$fit)) study$fit()
  is_ratio <- (exponentiate && is.null(claim$transform)) ||
    isTRUE(all.equal(attempt(claim$transform(c(0, 1))), exp(c(0, 1))))
  is_coefficient <- claim$label %in% names(study$coefficients)
  ratio <- if (is_coefficient) ratio_name(fit, claim$label)
  quantity <- if (claim$is_joint) {
    "joint test of"
  } else if (!is.null(ratio)) {
    paste0(if (!is_ratio) "log ", ratio, " for")
  } else if (is_coefficient) {
    paste0(if (is_ratio) "exponentiated ", "coefficient of")
  } else {
    "estimate of"
  }
  is_pooled <- inherits(fit, "rma") && length(study$coefficients) == 1
  list(
    quantity = if (is_pooled) {
      paste0("pooled ", if (is.null(ratio)) "estimate" else paste0(if (!is_ratio) "log ", ratio))
    } else {
      claim$quantity %||% paste(quantity, claim$label)
    },
    nouns = unit_nouns(units, fit),
    is_ratio = is_ratio,
    has_null = any(claim$null != 0),
    null = (claim$transform %||% if (exponentiate) exp else identity)(claim$null)
  )
}

# What an exponentiated coefficient is called, or NULL.
ratio_name <- function(fit, term) {
  if (inherits(fit, "rma")) {
    names <- c(OR = "odds ratio", PETO = "odds ratio", RR = "risk ratio", IRR = "rate ratio")
    return(if (length(fit$beta) == 1) as.list(names)[[fit$measure]])
  }
  family <- attempt(stats::family(fit))
  kind <- paste(plain_family_name(family$family %||% ""), family$link)
  if (is_intercept(term) || grepl("^(zi|zero|disp)[~_]", term)) {
    NULL
  } else if (inherits(fit, "clogit") || grepl("^(quasi|beta)?binomial logit", kind)) {
    "odds ratio"
  } else if (inherits(fit, "coxph")) {
    "hazard ratio"
  } else if (grepl("^(quasi)?binomial log$", kind)) {
    "risk ratio"
  } else if (grepl("(poisson|negative binomial|nbinom.) log$", kind)) {
    "rate ratio"
  }
}

# A grouping variable's name is its noun if it reads as one.
unit_nouns <- function(units, fit) {
  noun <- if (units$is_rows) {
    if (inherits(fit, "rma.mv")) {
      "estimate"
    } else if (inherits(fit, "rma")) {
      "study"
    } else {
      "row"
    }
  } else {
    name <- tolower(sub("[._]?(ID|Id)$|[._]id$", "", units$variables))
    known <- known_nouns[startsWith(name[1], known_nouns) | known_nouns %in% name]
    if (length(name) == 1 && length(known) > 0) known[1] else "group"
  }
  c(
    noun,
    sub(
      "childs$",
      "children",
      paste0(sub("([^aeiou])y$", "\\1ie", sub("(ss|ch)$", "\\1e", noun)), "s")
    )
  )
}

known_nouns <- c(
  "subject",
  "participant",
  "patient",
  "person",
  "child",
  "student",
  "teacher",
  "judge",
  "rater",
  "item",
  "state",
  "country",
  "county",
  "city",
  "region",
  "district",
  "village",
  "household",
  "family",
  "firm",
  "industry",
  "school",
  "class",
  "clinic",
  "hospital",
  "centre",
  "center",
  "site",
  "plot",
  "block",
  "batch",
  "herd",
  "litter",
  "chick",
  "animal",
  "plant",
  "tree",
  "study",
  "trial",
  "year",
  "month",
  "week",
  "wave",
  "cohort",
  "cluster"
)

# The formula's variables that depend on all the rows, and that a refit does not work out again.
held_terms <- function(study) {
  terms <- attr(study$origin$frame, "terms")
  variables <- as.list(attr(terms, "variables"))[-1]
  fixed <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
  summaries <- c("mean", "median", "sd", "scale", "rank", "quantile", "ave")
  is_held <- function(variable, fixed) {
    !identical(variable, fixed) ||
      any(setdiff(all.names(variable), all.vars(variable)) %in% summaries)
  }
  vapply(variables[unlist(Map(is_held, variables, fixed))], deparse1, "")
}
