# The reference distributions of tests under the errors of cluster-adjustments.R.
#
# Each cluster's change in a combination is linear in the errors. With L the covariance of those
# changes under the working model, their sum of squares has mean tr L and variance 2 tr L^2, and is
# matched to a multiple of chi-squared. Several combinations are matched to a Wishart matrix, which
# gives Hotelling's test (Tipton and Pustejovsky 2015, J. Educational & Behavioral Statistics 40).

# The degrees of freedom of each row, or of their joint test. A t statistic, or the root of Wald's,
# is first multiplied by the attribute "scale".
adjusted_df <- function(study, errors, contrasts, is_joint = FALSE) {
  working <- working_of(study)
  adjusted <- adjusted_rows(study, errors)
  lost <- if (errors$type == "jackknife") lost_subspaces(working, adjusted)
  contrasts <- on_working(working, contrasts)
  reference <- function(contrasts) {
    count <- nrow(contrasts)
    each <- function(contrasts) {
      lapply(seq_len(count), \(row) change_loadings(working, adjusted, lost, contrasts[row, ]))
    }
    pairs <- function(loadings, measure) {
      entry <- function(first, second) measure(loadings[[first]], loadings[[second]])
      matrix(mapply(entry, seq_len(count), rep(seq_len(count), each = count)), count)
    }
    covariance <- function(first, second) change_covariance(first, second, adjusted)
    loadings <- each(contrasts)
    expected <- pairs(loadings, \(first, second) sum(covariance(first, second)$diagonal))
    unit <- tcrossprod(contrasts %*% working$whitening)
    whitening <- if (all(diag(expected) > 1e-12 * diag(unit))) attempt(inverse_root(expected))
    if (NROW(whitening) < count) {
      return(c(NA, 1))
    }
    loadings <- each(whitening %*% contrasts)
    variance <- function(first, second) {
      crossed <- covariance(first, second)
      if (identical(first, second)) {
        # Rounding must not take the whole below its diagonal's part.
        return(2 * max(trace_of_product(crossed, crossed), sum(crossed$diagonal^2)))
      }
      trace_of_product(crossed, crossed) +
        trace_of_product(covariance(first, first), covariance(second, second))
    }
    wishart <- max(count * (count + 1) / sum(pairs(loadings, variance)), 1)
    df <- wishart - count + 1
    # The jackknife's variance is too large by a known factor.
    bias <- if (errors$type == "jackknife") count / sum(whitening %*% unit * whitening) else 1
    c(df, sqrt(bias * max(df, 0) / wishart))
  }
  rows <- seq_len(nrow(contrasts))
  of_rows <- function(rows) reference(contrasts[rows, , drop = FALSE])
  found <- vapply(if (is_joint) list(rows) else rows, of_rows, numeric(2))
  structure(found[1, ], scale = found[2, ])
}

# For one contrast: the `weights` of the residuals in their clusters' changes, and factors `left`
# and `right` of what the clusters have in common, with a row for each.
change_loadings <- function(working, adjusted, lost, contrast) {
  codes <- adjusted$codes
  weights <- drop(adjusted$rows %*% crossprod(working$whitening, contrast))
  whole <- if (length(lost) > 0) matrix(0, max(codes), length(contrast))
  members <- if (length(lost) > 0) {
    positions_by_code(match(codes, as.integer(names(lost))), length(lost))
  }
  # What has no estimate without a cluster changes by its estimate, which the residuals do not hold.
  for (place in seq_along(lost)) {
    part <- crossprod(working$whitening, lost[[place]] %*% crossprod(lost[[place]], contrast))
    rows <- members[[place]]
    weights[rows] <- weights[rows] - adjusted$rows[rows, , drop = FALSE] %*% part
    whole[as.integer(names(lost)[place]), ] <- part
  }
  covariance <- adjusted$covariance
  if (is.null(covariance$design)) {
    left <- rowsum(covariance$basis * weights, codes)
    right <- -left
  } else {
    summing <- Matrix::sparseMatrix(codes, seq_along(codes), x = weights)
    left <- summing %*% covariance$design %*% covariance$elimination
    right <- left %*% covariance$inner
    if (prod(dim(left)) <= most_dense_loadings) {
      left <- as.matrix(left)
      right <- as.matrix(right)
    }
  }
  list(weights = weights, left = cbind(left, whole), right = cbind(right, whole))
}

# Small matrices are quicker dense.
most_dense_loadings <- 1e5

# The covariance of two contrasts' changes is diag(`own`) + `left` `right`', with this `diagonal`.
change_covariance <- function(first, second, adjusted) {
  products <- first$weights * second$weights * (adjusted$covariance$diagonal %||% 1)
  own <- c(rowsum(products, adjusted$codes))
  common <- as.vector((first$left * second$right) %*% rep(1, ncol(first$left)))
  list(own = own, left = first$left, right = second$right, diagonal = own + common)
}

# From whichever side is the smaller, so that many clusters never need a matrix of their pairs.
trace_of_product <- function(first, second) {
  is_sparse <- !is.matrix(first$left)
  has_few_clusters <- if (is_sparse) {
    is_used <- first$right != 0
    sum(Matrix::colSums(is_used)^2) <= sum(Matrix::rowSums(is_used)^2)
  } else {
    nrow(first$left) <= max(ncol(first$left), 200)
  }
  if (has_few_clusters) {
    outer <- if (is_sparse) Matrix::tcrossprod else tcrossprod
    common <- outer(first$left, first$right) * outer(second$right, second$left)
    apart <- sum(common) - sum(if (is_sparse) Matrix::diag(common) else diag(common))
  } else {
    inner <- if (is_sparse) Matrix::crossprod else crossprod
    common <- sum(inner(first$right, second$left) * inner(first$left, second$right))
    apart <- common - sum((first$diagonal - first$own) * (second$diagonal - second$own))
  }
  apart + sum(first$diagonal * second$diagonal)
}

# For each claim of an audit: NULL unless its errors are robust, and otherwise the adjusted
# jackknife's `p_value` and `df`, or a `note` on why there are none.
jackknife_tests <- function(study, errors, claims, control) {
  test <- function(claim) {
    errors <- errors_of_claim(claim, errors)
    if (is.null(errors$label)) {
      return(NULL)
    }
    ways <- if (length(errors$clusters) <= 2) cluster_ways(errors$clusters)
    is_by_rows <- length(errors$clusters) == 0 && grepl("HC[0-5]|^[Hh]etero", errors$label)
    working <- working_of(study)
    if (is.null(working) || (length(ways) == 0 && !is_by_rows)) {
      return(list(note = if (is.null(working)) "NoJackknife" else "UnknownClusters"))
    }
    if (affordable(control, "jackknife", jackknife_seconds(working, ways), 1) == 0) {
      return(list(note = "SlowJackknife"))
    }
    by_way <- function(codes) {
      errors <- list(
        type = "jackknife",
        clusters = if (!is.null(codes)) list(codes),
        control = control
      )
      test_claim(study, errors, claim, 0.05)
    }
    tests <- lapply(if (is_by_rows) list(NULL) else ways, by_way)
    if (length(tests) == 1) tests[[1]][c("p_value", "df")] else two_way_test(tests, claim)
  }
  or_note <- function(claim) {
    tryCatch(test(claim), retrovoi_error_memory = function(cause) list(note = "SlowJackknife"))
  }
  lapply(claims, or_note)
}

# Effects that cross the clusters cost the square of their levels for each cluster, and their cube.
jackknife_seconds <- function(working, ways) {
  counts <- if (length(ways) == 0) nrow(working$x) else vapply(ways, max, 0L)
  sizes <- vapply(working$effects, \(effect) max(effect$codes) * NCOL(effect$values), 0)
  others <- sum(sizes) - max(sizes, 0)
  per_cluster <- others^2 * ifelse(counts == nrow(working$x), 10, 20 * ncol(working$x))
  per_row <- ncol(working$x)^2 * if (length(sizes) > 0) 50 else 2
  1e-9 * sum(counts * per_cluster + as.double(nrow(working$x)) * per_row + others^3)
}

# The variances of the two ways less that of their common cells, and at least that of either way
# (MacKinnon, Nielsen and Webb, Jackknife inference with two-way clustering), on the fewer degrees
# of freedom. For a joint test, the reciprocals of the statistics stand for the variances.
two_way_test <- function(tests, claim) {
  tests <- bind_tests(tests)
  spreads <- 1 / if (claim$is_joint) tests$statistic else tests$statistic^2
  spread <- max(spreads[1:2], sum(spreads * way_signs(spreads), na.rm = TRUE))
  df <- min(tests$df[1:2])
  count <- tests$df_numerator[1]
  p_value <- if (claim$is_joint) {
    joint_p_value(count / spread, count, df)
  } else {
    wald_test(sign(tests$statistic[1]) / sqrt(spread), 1, df, side = claim$side)$p_value
  }
  list(p_value = p_value, df = df)
}
