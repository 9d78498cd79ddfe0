#' @export
as_voi_study.geeglm <- function(model, ..., control = voi_control()) {
  check_installed("geepack")
  # A cluster is a run of rows with the same `id`.
  sizes <- model$geese$clusz
  codes <- rep(seq_along(sizes), sizes)
  labels <- make.unique(as_labels(model$id[!duplicated(codes)]))
  clusters <- stats::setNames(list(factor(codes, labels = labels)), rlang::as_label(model$call$id))
  parts <- fit_parts(model, clusters = clusters, control = control)
  parts$errors <- clustering_words(clusters)
  parts$origin$kept_data <- if (is.data.frame(model$data)) model$data
  parts$by <- data.frame(clusters, check.names = FALSE)
  parts$has_converged <- model$geese$error == 0
  parts$concerns <- "The fit did not converge."[!parts$has_converged]
  waves <- once(function() gee_waves(model, parts, sizes))
  parts$refit <- gee_refitter(model, parts, waves, control)
  correlations <- function() gee_correlations(model, split(waves(), codes))
  fields <- attempt(gee_fields(model, parts, correlations(), control))
  if (!is.null(fields)) {
    x <- stats::model.matrix(model$terms, parts$origin$frame, model$contrasts)
    fields$predictor <- design_predictor(parts, model$terms, x, model$offset, model$family)
  }
  do.call(new_study, c(parts, fields))
}

# Each row's occasion, as geepack numbers them.
gee_waves <- function(model, parts, sizes) {
  if (is.null(model$call$waves) || !model$corstr %in% c("ar1", "unstructured")) {
    return(sequence(sizes))
  }
  found <- locate_rows(parts)
  as.integer(as.factor(eval(model$call$waves, found$data, found$env)[found$positions]))
}

# The rows that remain must keep their occasions. A `zcor` is laid out for all the rows.
gee_refitter <- function(model, parts, waves, control) {
  if (!is.null(model$call$zcor)) {
    return(NULL)
  }
  refit <- call_refitter(model, parts, control, function(call) {
    if (model$corstr == "ar1" && is.null(call$waves)) {
      found <- locate_rows(parts)
      call$waves <- replace(rep(1L, found$size), found$positions, waves())
    }
    call
  })
  function(rows) {
    # geepack reads past the end of its own arrays if such a cluster skips an occasion.
    if (model$corstr == "unstructured" && length(rows) > 0) {
      if (any(waves()[-rows] != sequence(tabulate(parts$clusters[[1]][-rows])))) {
        refuse("geepack cannot fit an unstructured correlation if a cluster skips an occasion.")
      }
    }
    refit(rows)
  }
}

# Each cluster's working correlation, from its rows' `waves`.
gee_correlations <- function(model, waves) {
  alpha <- model$geese$alpha
  from_lower <- function(values, size) {
    lower <- replace(diag(size), lower.tri(diag(size)), values)
    lower + t(lower) - diag(size)
  }
  if (!is.null(model$call$zcor)) {
    zcor <- as.matrix(eval(model$call$zcor, environment(model$terms)))
    owner <- factor(rep(seq_along(waves), choose(lengths(waves), 2)), seq_along(waves))
    return(Map(from_lower, split(drop(zcor %*% alpha), owner), lengths(waves)))
  }
  occasions <- max(unlist(waves))
  whole <- switch(
    model$corstr,
    independence = return(NULL),
    exchangeable = from_lower(alpha, occasions),
    ar1 = alpha^abs(outer(seq_len(occasions), seq_len(occasions), `-`)),
    unstructured = from_lower(alpha, occasions)
  )
  lapply(waves, function(own) whole[own, own, drop = FALSE])
}

# Deletion from the last scoring step, at the fitted working correlation (Preisser and Qaqish 1996,
# Biometrika 83). NULL unless that step reproduces the fit.
gee_fields <- function(model, parts, correlations, control) {
  eta <- drop(model$linear.predictors)
  fitted <- model$family$linkinv(eta)
  geese <- model$geese
  regression <- list(x = geese$X, y = model$y, weights = geese$weights, family = model$family)
  rows <- scoring_problem(c(regression, dispersion = geese$gamma[[1]]), eta)
  is_independent <- is.null(correlations)
  problem <- if (is_independent) {
    rows
  } else {
    blocks <- split(seq_along(eta), parts$clusters[[1]])
    correlated_problem(rows$x, rows$residuals, blocks, correlations, rows$dispersion, control)
  }
  if (nrow(rows$x) < length(eta) || !stands_for_fit(problem, estimated(parts), geese$vbeta.naiv)) {
    return(NULL)
  }
  is_exact <- is_independent && is_linear_family(model$family)
  iterate <- if (!is_exact && !is.null(parts$refit)) iterate_by_refit(parts)
  fields <- if (is_independent) {
    independent_fields(problem, parts$coefficients, fitted, is_exact = is_exact, iterate = iterate)
  } else {
    correlated_fields(
      problem,
      parts$coefficients,
      fitted,
      names(parts$clusters),
      control,
      iterate = iterate,
      remark = "The working correlation is held at its estimate, except for the leading units."
    )
  }
  scores <- scores_of_rows(function() problem)[c("values", "bread")]
  fields$scores <- c(scores, list(dependence = parts$clusters))
  fields$residuals <- \() pearson_residuals(model$family, fitted, rows$residuals)
  fields
}
