# Any model with coefficients, a covariance and a call that can be run again.
#' @export
as_voi_study.default <- function(model, ...) {
  parts <- tryCatch(fit_parts(model), error = identity)
  if (inherits(parts, "error")) {
    refuse(
      "Models of class {.cls {class(model)[[1]]}} are not supported: {conditionMessage(parts)}",
      "A model needs {.fn coef}, {.fn vcov} and a call, or a method for {.fn as_voi_study}.
       {.fn bayes_model} takes any other model that you can sample from."
    )
  }
  do.call(new_study, parts)
}
