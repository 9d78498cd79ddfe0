#' @export
as_voi_study.geeglm <- function(model, ..., control = voi_control()) {
  check_installed("geepack")
  # A cluster is a run of rows with the same `id`.
  sizes <- model$geese$clusz
  codes <- rep(seq_along(sizes), sizes)
  labels <- make.unique(as_labels(model$id[!duplicated(codes)]))
  clusters <- stats::setNames(list(factor(codes, labels = labels)), rlang::as_label(model$call$id))
  parts <- fit_parts(model, errors = clustering_words(clusters), clusters = clusters)
  parts$origin$kept_data <- if (is.data.frame(model$data)) model$data
  parts$by <- data.frame(clusters, check.names = FALSE)
  parts$concerns <- "The fit did not converge."[model$geese$error != 0]
  waves <- once(function() gee_waves(model, parts, sizes))
  parts$refit <- gee_refitter(model, parts, waves)
  fields <- attempt(gee_fields(model, parts, gee_correlations(model, split(waves(), codes))))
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
gee_refitter <- function(model, parts, waves) {
  if (!is.null(model$call$zcor)) {
    return(NULL)
  }
  refit <- call_refitter(model, parts, function(call) {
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
gee_fields <- function(model, parts, correlations) {
  eta <- drop(model$linear.predictors)
  working <- working_values(model$family, eta, model$y, model$geese$weights)
  values <- cbind(model$geese$X, working$residuals) * sqrt(working$weights)
  last <- ncol(values)
  blocks <- if (!is.null(correlations)) correlated_blocks(values, parts$clusters[[1]], correlations)
  whitened <- blocks$whitened %||% values
  x <- whitened[, -last, drop = FALSE]
  dispersion <- model$geese$gamma[[1]]
  ratios <- diag(solve(crossprod(x))) * dispersion / diag(model$geese$vbeta.naiv)
  if (!is_stationary(x, whitened[, last], dispersion) || max(abs(ratios - 1)) > 0.01) {
    return(NULL)
  }
  is_exact <- is.null(blocks) && is_linear_family(model$family)
  list(
    linearised = linearisation(
      parts$coefficients,
      x,
      whitened[, last],
      dispersion = dispersion,
      is_exact = is_exact,
      given_rest = blocks$given_rest,
      iterate = if (!is_exact && !is.null(parts$refit)) iterate_by_refit(parts),
      remark = if (!is.null(blocks)) {
        "The working correlation is held at its estimate, except for the leading units."
      }
    ),
    scores = c(working_scores(x, whitened[, last]), list(dependence = parts$clusters)),
    residuals = function() working_residual_fields(model$family, working$mean, values[, last])
  )
}

# `values` are regressors and then residuals. With P the inverse correlation, deleting rows U takes
# the cross-products of chol(P_UU)^-T (P values)_U from those of the `whitened` rows.
correlated_blocks <- function(values, clusters, correlations) {
  members <- split(seq_along(clusters), clusters)
  codes <- as.integer(clusters)
  roots <- lapply(correlations, chol)
  whiten <- function(root, rows) backsolve(root, values[rows, , drop = FALSE], transpose = TRUE)
  whitened <- Map(whiten, roots, members)
  weighted <- do.call(rbind, Map(backsolve, roots, whitened))
  place <- sequence(lengths(members))
  given_piece <- function(rows) {
    precision <- chol2inv(roots[[codes[rows[1]]]])[place[rows], place[rows], drop = FALSE]
    backsolve(chol(precision), weighted[rows, , drop = FALSE], transpose = TRUE)
  }
  given_rest <- function(sets) {
    pieces <- lapply(sets, function(rows) lapply(split(rows, codes[rows]), given_piece))
    rows <- do.call(rbind, unlist(pieces, recursive = FALSE, use.names = FALSE))
    owner <- factor(rep(seq_along(sets), lengths(sets)), seq_along(sets))
    list(
      x = rows[, -ncol(rows), drop = FALSE],
      residuals = rows[, ncol(rows)],
      sets = unname(split(seq_along(owner), owner))
    )
  }
  list(whitened = do.call(rbind, whitened), given_rest = given_rest)
}
