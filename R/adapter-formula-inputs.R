# Reading a formula and its variables as the user meant them.

check_formula <- function(formula) {
  if (length(formula) != 3) {
    fail("The formula needs a response on its left.")
  }
  if (rlang::is_call(formula[[2]], "~")) {
    refuse(
      "A formula with a second {.code ~} is fixest's way to give instruments.",
      "Fit the model with {.fn fixest::feols} or {.fn AER::ivreg}, and pass the fit."
    )
  }
  has_strata <- function(part) {
    rlang::is_call(part, "Error") ||
      (rlang::is_call(part, c("+", "-", "(")) && any(vapply(as.list(part)[-1], has_strata, NA)))
  }
  if (has_strata(formula[[3]])) {
    refuse(
      "{.code Error()} gives the strata of {.fn aov}, and a formula here is fitted without them.",
      "Write the blocks as random effects, such as {.code (1 | block)}."
    )
  }
}

check_bare_bar <- function(formula) {
  if (rlang::is_call(formula[[3]], "|")) {
    caution(
      "{.code {deparse1(formula[[3]])}} is read as lme4 reads it: a random slope. For fixed effects
       use {.code absorb = ~{deparse1(formula[[3]][[3]])}}, and for instruments pass a fit from
       {.fn AER::ivreg}."
    )
  }
}

check_absorbable <- function(is_linear, is_mixed) {
  if (is_mixed) {
    refuse("{.arg absorb} cannot be used with a bar in the formula, which gives random effects.")
  }
  if (!is_linear) {
    refuse(
      "{.arg absorb} needs a linear model.",
      "Put the factors in the formula, or pass a fit from {.fn fixest::feglm}."
    )
  }
}

from_integer64 <- function(values) {
  if (!inherits(values, "integer64")) {
    return(values)
  }
  check_installed("bit64")
  as.double(values)
}

# R's fitters read a 64-bit integer's bits as a double, and do not take a difftime as a response.
# Variables that are only `labels` keep every digit.
with_doubles <- function(inputs, labels) {
  formula <- inputs$formula
  named <- all.vars(formula)
  home <- environment(formula) %||% globalenv()
  for (name in union(named, if ("." %in% named) setdiff(names(inputs$data), labels))) {
    values <- attempt(eval(as.name(name), inputs$data, home))
    if (!inherits(values, "integer64")) {
      next
    }
    if (is.list(inputs$data) && name %in% names(inputs$data)) {
      inputs$data[[name]] <- from_integer64(values)
    } else {
      outer <- if (is.environment(inputs$data)) inputs$data else environment(formula) %||% home
      inner <- list2env(stats::setNames(list(from_integer64(values)), name), parent = outer)
      if (is.environment(inputs$data)) inputs$data <- inner else environment(formula) <- inner
    }
  }
  response <- attempt(suppressWarnings(eval(formula[[2]], inputs$data, environment(formula))))
  if (inherits(response, "difftime")) {
    formula[[2]] <- call("as.double", formula[[2]])
  }
  inputs$formula <- formula
  inputs
}
