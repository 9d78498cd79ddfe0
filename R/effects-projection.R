# The projection on absorbed effects and trends, in factors that are sparse and so can be taken a
# cluster at a time.
#
# Each of the `effects` has `codes` and a matrix of `values`: ones for an intercept, and any slope's
# variable. The largest is made orthonormal level by level, as B. With D the columns of the
# others, the projection is T J K J' T', where
#   design        T = [B, D]
#   elimination   J takes from D its fit on B, so that T J = [B, A]
#   inner         K is the identity for B, and a generalised inverse of A'A for A

effects_projection <- function(effects, weights, control) {
  check_installed("Matrix")
  orthonormal <- lapply(effects, orthonormal_levels, sqrt(weights))
  main <- which.max(vapply(orthonormal, ncol, 0L))
  basis <- orthonormal[[main]]
  size <- ncol(basis)
  projection <- list(
    design = basis,
    elimination = Matrix::Diagonal(size),
    inner = Matrix::Diagonal(size),
    rank = size
  )
  if (length(effects) == 1) {
    return(projection)
  }
  others <- do.call(cbind, orthonormal[-main])
  check_memory(40 * as.double(ncol(others))^2, control)
  fitted <- Matrix::crossprod(basis, others)
  schur <- as.matrix(Matrix::crossprod(others) - Matrix::crossprod(fitted))
  # The pivots show which levels are combinations of others.
  root <- suppressWarnings(chol(schur, pivot = TRUE, tol = lost_information))
  rank <- if (max(diag(schur)) > lost_information) attr(root, "rank") else 0
  if (rank == 0) {
    return(projection)
  }
  kept <- attr(root, "pivot")[seq_len(rank)]
  none <- Matrix::sparseMatrix(integer(), integer(), x = double(), dims = c(rank, size))
  list(
    design = cbind(basis, others[, kept, drop = FALSE]),
    elimination = rbind(
      cbind(projection$elimination, -fitted[, kept, drop = FALSE]),
      cbind(none, Matrix::Diagonal(rank))
    ),
    inner = Matrix::bdiag(projection$inner, chol2inv(root, rank)),
    rank = size + rank
  )
}

# A direction with less than this share of its information left is not estimable.
lost_information <- 1e-9

orthonormal_levels <- function(effect, scales) {
  codes <- as_codes(effect$codes)
  values <- matrix(effect$values, length(codes), NCOL(effect$values)) * scales
  by_level <- function(products) rowsum(products, codes, reorder = FALSE)[codes]
  for (column in seq_len(ncol(values))) {
    left <- values[, column]
    before <- by_level(left^2)
    # Twice, since a trend in calendar years is nearly an intercept.
    for (earlier in rep(seq_len(column - 1), 2)) {
      left <- left - values[, earlier] * by_level(left * values[, earlier])
    }
    after <- if (column == 1) before else by_level(left^2)
    values[, column] <- ifelse(after > 1e-20 * before, left / sqrt(after), 0)
  }
  used <- which(values != 0)
  columns <- as_codes(((codes - 1) * ncol(values) + col(values))[used])
  dims <- c(length(codes), max(columns))
  Matrix::sparseMatrix(row(values)[used], columns, x = values[used], dims = dims)
}

# The residuals of weighted columns.
project_out <- function(projection, columns) {
  sums <- Matrix::crossprod(projection$elimination, Matrix::crossprod(projection$design, columns))
  effects <- projection$elimination %*% (projection$inner %*% sums)
  columns - as.matrix(projection$design %*% effects)
}

projection_leverage <- function(projection) {
  rows <- seq_len(nrow(projection$design))
  of_rows <- function(rows) {
    eliminated <- projection$design[rows, , drop = FALSE] %*% projection$elimination
    Matrix::rowSums(eliminated * (eliminated %*% projection$inner))
  }
  unlist(lapply(split(rows, rows %/% 20000L), of_rows), use.names = FALSE)
}

# The `scores` of a fit whose effects include trends. `data` is as for `fit_panel()`, with `effects`
# for its factors and the working `residuals` for its response.
trend_scores <- function(data, is_linear, control) {
  weights <- data$weights %||% rep(1, nrow(data$x))
  projection <- effects_projection(data$effects, weights, control)
  problem <- once(function() {
    absorbed <- function(columns) project_out(projection, columns * sqrt(weights))
    x <- absorbed(data$x)
    if (!is.null(data$instruments)) {
      x <- qr.fitted(qr(absorbed(data$instruments)), x)
    }
    # An iterative fit leaves a little of the effects in its residuals.
    residuals <- c(absorbed(data$residuals))
    list(
      x = x,
      residuals = residuals,
      weights = weights,
      variances = data$variances,
      effects = data$effects,
      leverage = function() projection_leverage(projection)
    )
  })
  scores <- scores_of_rows(problem)
  leverage <- scores$leverage
  scores$leverage <- function() leverage() + problem()$leverage()
  c(scores, rank = projection$rank + ncol(data$x), is_linear = is_linear)
}
