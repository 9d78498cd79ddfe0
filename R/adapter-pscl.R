#' @export
as_voi_study.zeroinfl <- function(model, ..., control = voi_control()) {
  law <- list(zero_link = model$link, is_truncated = FALSE)
  two_part_study(model, law, model$dist, model$theta, 1, control)
}

# A hurdle's zero part gives the chance of a positive count. That of a zero has the opposite
# linear predictor, under the mirrored link.
#' @export
as_voi_study.hurdle <- function(model, ..., control = voi_control()) {
  link <- switch(model$dist$zero, binomial = model$link, poisson = "cloglog", geometric = "logit")
  law <- list(zero_link = if (identical(link, "cloglog")) "loglog" else link, is_truncated = TRUE)
  two_part_study(model, law, model$dist$count, model$theta[["count"]], -1, control)
}

two_part_study <- function(model, law, distribution, theta, zero_sign, control) {
  check_installed("pscl")
  frame <- model$model %||% call_frame(model, model$terms$full)
  law <- c(law, family = if (distribution == "poisson") "poisson" else "nbinom2", link = "log")
  size <- if (distribution == "negbin") c("Log(theta)" = log(unname(theta)))
  # The mean of a truncated count depends on the size, which is then a target too.
  coefficients <- c(stats::coef(model), if (law$is_truncated) size)
  part <- function(name, ...) {
    formula_design(
      model$terms[[name]],
      frame,
      coefficients,
      model$contrasts[[name]],
      prefixed(paste0(name, "_")),
      offset = model$offset[[name]],
      ...
    )
  }
  count <- part("count", offset_call = model$call$offset)
  zero <- part("zero")
  dispersion <- switch(distribution, negbin = constant_predictor(names(size)), geometric = list())
  design <- function(newdata) {
    zeros <- lapply(zero(newdata), `*`, zero_sign)
    zeros$offset <- if (length(zeros$offset) > 0) zeros$offset
    Filter(Negate(is.null), list(mean = count(newdata), dispersion = dispersion, zero = zeros))
  }
  likelihood <- list(
    law = law,
    design = design,
    responses = stats::model.response(frame),
    nuisance = if (!law$is_truncated) size,
    log_likelihood = model$loglik,
    fitted = model$fitted.values,
    mean = response_mean(law, exp),
    link = function(eta) cbind(count = eta[, "mean"], zero = zero_sign * eta[, "zero"])
  )
  is_known <- isTRUE(law$zero_link %in% names(inverse_links))
  likelihood_study(
    model,
    if (is_known) likelihood,
    coefficients = if (is_known) coefficients else stats::coef(model),
    frame = frame,
    weights = stats::model.weights(frame),
    control = control
  )
}
