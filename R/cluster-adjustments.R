# Residuals are smaller than errors, most of all in the clusters that matter most. These errors
# multiply each cluster's by a power of their covariance I - H:
#   CR2        -1/2, which is unbiased under the working model (Bell and McCaffrey 2002, Survey
#              Methodology 28; Pustejovsky and Tipton 2018, J. Business & Economic Statistics 36)
#   CR3        -1, which gives the change without the cluster
#   jackknife  as CR3, and a coefficient that has no estimate without a cluster changes by all that
#              it is (Hansen, Jackknife standard errors for clustered regression)
adjusted_types <- c("CR2", "CR3", "jackknife")

# A study's `scores$working()`, from a problem as in working-rows.R. That may also have:
#   weights     by whose roots its rows were multiplied
#   variances   of the responses, up to a factor. Without them the weights are sampling weights
#   effects     those that were projected out, as in effects-projection.R, and their `leverage()`
#   map         from its coefficients to the study's, which begin with them
working_design <- function(problem, root) {
  problem$whitening <- backsolve(root, diag(ncol(root)))
  problem$adjusted <- remembering_last(function(request) adjust_clusters(problem, request))
  problem
}

# NULL unless the fit is a least-squares problem in independent rows, with no penalty.
working_of <- function(study) {
  if (!is.null(study$scores$leverage) && !is.null(study$scores$working)) study$scores$working()
}

# The clusters' adjusted rows. With Q an orthonormal basis of the design, and in its coordinates:
#   codes, changes  each row's cluster, and each cluster's change
#   rows            U, such that the change in direction z is the sum of (U z) e over the cluster
#   covariance      that of the residuals e under the working model: see `residual_covariance()`
#   lost            for each cluster that takes some with it, by number, a basis of those directions
adjusted_rows <- function(study, errors) {
  request <- list(
    type = errors$type,
    codes = if (length(errors$clusters) > 0) errors$clusters[[1]],
    control = errors$control %||% voi_control()
  )
  working_of(study)$adjusted(request)
}

adjust_clusters <- function(working, request) {
  codes <- request$codes %||% seq_along(working$residuals)
  exponent <- if (request$type == "CR2") -0.5 else -1
  model <- working_model(working, request$type)
  are_rows <- max(codes) == length(codes)
  # Effects that lie within clusters are orthogonal to the rest cluster by cluster.
  is_within <- function(effect) is_nested(effect$codes, codes)
  has_effects <- length(working$effects) > 0 &&
    (!is.null(model) || !all(vapply(working$effects, is_within, NA)))
  effects <- if (has_effects) {
    effects_projection(working$effects, working$weights, request$control)
  }
  found <- if (is.null(model) && are_rows) {
    basis <- working$x %*% working$whitening
    leverage <- rowSums(basis^2) + if (has_effects) working$leverage() else 0
    adjust_rows(basis, working$residuals, leverage, codes, exponent, effects)
  } else if (is.null(model) && !has_effects) {
    rotated <- core(
      rust_rotate_clusters,
      request$control,
      x = as_double_matrix(working$x),
      whitening = working$whitening,
      residuals = as_doubles(working$residuals),
      units = list(codes = codes, count = max(codes))
    )
    codes <- rep(seq_len(max(codes)), pmin(tabulate(codes), ncol(working$x)))
    adjust_rows(rotated$basis, rotated$residuals, rotated$leverage, codes, exponent)
  } else {
    adjust_blocks(working, codes, exponent, effects, model, request$control)
  }
  losing <- if (request$type == "jackknife") {
    which(rowsum(rowSums(found$lost^2), codes) > lost_information)
  }
  directions <- function(rows) {
    parts <- svd(found$lost[rows, , drop = FALSE], nu = 0)
    parts$v[, parts$d^2 > lost_information, drop = FALSE]
  }
  lost <- lapply(positions_by_code(match(codes, losing), length(losing)), directions)
  list(
    codes = codes,
    changes = unname(rowsum(found$rows * found$residuals, codes)),
    rows = found$rows,
    covariance = found$covariance,
    lost = Filter(length, stats::setNames(lost, losing))
  )
}

# For rows whose block of the hat matrix is diagonal.
adjust_rows <- function(basis, residuals, leverage, codes, exponent, effects = NULL) {
  is_lost <- 1 - leverage <= lost_information
  list(
    rows = basis * replace((1 - leverage)^exponent, is_lost, 0),
    residuals = residuals,
    lost = basis * is_lost,
    covariance = if (is.null(effects)) list(basis = basis) else residual_covariance(basis, effects)
  )
}

# NULL if the working errors are taken to be alike. CR2 and CR3 follow clubSandwich, for which
# sampling weights give those errors uneven `variances`. CR2 is also defined on the scale of the
# response, where the rows and columns of the residuals' covariance are multiplied by `scales`.
working_model <- function(working, type) {
  is_even <- function(values) is.null(values) || diff(range(values)) <= 1e-12 * max(values)
  if (type == "CR2" && !is_even(working$variances)) {
    list(scales = working$variances / mean(working$variances))
  } else if (type != "jackknife" && is.null(working$variances) && !is_even(working$weights)) {
    weights <- working$weights / mean(working$weights)
    list(scales = if (type == "CR2") 1 / sqrt(weights), variances = weights)
  }
}

adjust_blocks <- function(working, codes, exponent, effects, model, control) {
  basis <- working$x %*% working$whitening
  covariance <- residual_covariance(basis, effects, model$variances)
  # CR3 inverts I - H, whatever the variances.
  is_plain <- is.null(model$scales) && !is.null(model$variances)
  block <- if (is_plain) residual_covariance(basis, effects) else covariance
  scales <- model$scales %||% rep(1, length(codes))
  found <- core(
    rust_block_powers,
    control,
    diagonal = block$diagonal * scales^2,
    design = compressed_rows(block$design * scales),
    elimination = compressed_rows(block$elimination),
    inner = compressed_rows(Matrix::triu(block$inner)),
    floor = lost_information,
    exponent = exponent,
    columns = if (is.null(model$variances)) basis else basis / scales,
    units = list(codes = codes, count = max(codes))
  )
  rows <- found$adjusted * scales
  list(rows = rows, residuals = working$residuals, lost = found$lost, covariance = covariance)
}

# The covariance of the working residuals if the errors have these `variances`, or else unit ones:
# a `diagonal` plus T J K J' T', in the terms of effects-projection.R. Where there are no effects
# and it is I - Q Q', the `basis` Q alone stands for it.
residual_covariance <- function(basis, effects, variances = NULL) {
  check_installed("Matrix")
  identity <- Matrix::Diagonal(ncol(basis))
  with_basis <- function(part) if (is.null(part)) identity else Matrix::bdiag(part, identity)
  design <- cbind(effects$design, Matrix::Matrix(unname(basis), sparse = TRUE, doDiag = FALSE))
  elimination <- with_basis(effects$elimination)
  inner <- with_basis(effects$inner)
  if (is.null(variances)) {
    ones <- rep(1, nrow(basis))
    return(list(diagonal = ones, design = design, elimination = elimination, inner = -inner))
  }
  # (I - H) W (I - H) = W + H W H - H W - W H.
  solved <- elimination %*% inner
  middle <- Matrix::crossprod(solved, Matrix::crossprod(design, design * variances) %*% solved)
  list(
    diagonal = variances,
    design = cbind(design, design * variances),
    elimination = Matrix::bdiag(elimination, elimination),
    inner = rbind(cbind(middle, -inner), cbind(-inner, Matrix::drop0(0 * inner)))
  )
}

compressed_rows <- function(matrix) {
  entries <- Matrix::mat2triplet(Matrix::bdiag(matrix, Matrix::Matrix(c(0, 0), sparse = TRUE)))
  sorted <- order(entries$i, method = "radix")
  list(
    starts = c(0L, cumsum(tabulate(entries$i, nrow(matrix)))),
    columns = entries$j[sorted] - 1L,
    values = entries$x[sorted]
  )
}

# For each cluster that takes directions with it, the orthogonal projection of the coefficients on
# them, as its `basis`. The solution without the cluster is the shortest, so has no part there.
lost_subspaces <- function(working, adjusted) {
  lapply(adjusted$lost, function(lost) qr.Q(qr(working$whitening %*% lost, tol = 0)))
}

# Each cluster's change in the study's coefficients.
cluster_changes <- function(study, errors) {
  working <- working_of(study)
  adjusted <- adjusted_rows(study, errors)
  changes <- tcrossprod(adjusted$changes, working$whitening)
  lost <- if (errors$type == "jackknife") lost_subspaces(working, adjusted)
  beta <- estimated(study)[seq_len(ncol(changes))]
  for (place in seq_along(lost)) {
    cluster <- as.integer(names(lost)[place])
    left <- beta - changes[cluster, ]
    changes[cluster, ] <- changes[cluster, ] + lost[[place]] %*% crossprod(lost[[place]], left)
  }
  if (is.null(working$map)) changes else tcrossprod(changes, working$map)
}

on_working <- function(working, contrasts) {
  if (is.null(working$map)) contrasts else contrasts %*% working$map
}
