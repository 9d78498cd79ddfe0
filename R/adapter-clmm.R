#' @export
as_voi_study.clmm <- function(model, ..., control = voi_control()) {
  check_installed("ordinal")
  frame <- fitted_frame(model)
  weights <- stats::model.weights(frame)
  location <- formula_design(
    model$terms,
    frame,
    model$coefficients,
    model$contrasts,
    offset = stats::model.offset(frame),
    has_intercept = FALSE
  )
  likelihood <- ordinal_likelihood(
    stats::model.response(frame),
    model$y.levels,
    model$link,
    weights,
    location,
    function(newdata) structured_cuts(model$tJac, names(model$alpha)),
    random = list(clmm_random(model, frame, active_rows(weights))),
    log_likelihood = model$logLik,
    # Quadrature improves on Laplace's approximation by a little in each cluster.
    tolerance = if (model$nAGQ == 1) 0.01 else 0.1 * model$dims$q
  )
  likelihood_study(
    model,
    likelihood,
    coefficients = model$coefficients,
    frame = frame,
    weights = weights,
    refit_cost = 20,
    control = control
  )
}

# The fit keeps its grouping factors for the `active` rows only.
clmm_random <- function(model, frame, active) {
  design <- function(bar) stats::model.matrix(stats::as.formula(call("~", bar[[2]])), frame)
  designs <- lapply(find_bars(stats::formula(model)[[3]]), design)
  groups <- model$gfList[attr(model$gfList, "assign")]
  effects <- split(model$ranef, rep(seq_along(groups), model$dims$nlev.re * model$dims$qi))
  term <- function(root, group, name, effects) {
    z <- Find(function(z) identical(colnames(z), colnames(root)), designs)
    list(
      name = name,
      levels = levels(group),
      count = nlevels(group),
      codes = replace(rep(1L, nrow(frame)), active %||% TRUE, as.integer(group)),
      z = z,
      new_rows = new_term_rows_function(name, z, stats::formula(model), frame),
      covariance = tcrossprod(root),
      effects = matrix(effects, ncol = ncol(root))
    )
  }
  unname(Map(term, model$ST, groups, names(groups), effects))
}
