# A multistratum analysis of variance has no one set of coefficients, and loses its balance when a
# row goes. The mixed model with a random effect for each stratum has neither trouble.
#' @export
as_voi_study.aovlist <- function(model, ...) {
  terms <- attr(model, "terms")
  labels <- attr(terms, "term.labels")
  strata <- setdiff(names(model), "(Intercept)")
  # The last stratum is the residual, whether or not it is called "Within".
  effects <- sprintf("(1 | %s)", utils::head(strata, -1))
  formula <- stats::reformulate(
    c(labels[!startsWith(labels, "Error(")], effects, "1"[length(labels) + length(effects) == 1]),
    if (rlang::is_call(terms[[2]], "cbind")) terms[[2]][[2]] else terms[[2]],
    attr(terms, "intercept") == 1
  )
  call <- attr(model, "call")
  call <- call[c(TRUE, names(call)[-1] %in% c("formula", "data", "subset", "weights", "na.action"))]
  call[[1]] <- if (length(effects) > 0) quote(lme4::lmer) else quote(lm)
  call$formula <- formula
  names(call)[names(call) == "formula"] <- ""
  refuse(
    "An {.fn aov} fit with {.fn Error} strata has no single set of coefficients to be influenced.",
    "Use the equivalent model, for one response at a time: {.code voi({deparse1(call, '')})}."
  )
}
