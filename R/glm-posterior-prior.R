# `prior_normal()` for one model, as the core takes it. The data set the scale of its defaults, in
# a way that depends on no variable's units or origin, and on no gross value.

sampler_prior <- function(prior, glm, model, start, control) {
  columns <- colnames(model$x)
  if (is.null(prior$sd)) {
    typical <- typical_rows(model$x, control)
    level <- if (isTRUE(glm$is_separated)) 0 else sum(typical$weights * (start$eta - model$offset))
    coefficients <- list(mean = level * typical$constant, root = typical$root / (2.5 * start$scale))
  } else if (
    length(prior$sd) == length(columns) || (length(prior$sd) == 1 && is.null(names(prior$sd)))
  ) {
    sd <- if (is.null(names(prior$sd))) {
      prior$sd
    } else {
      prior$sd[match_names(columns, names(prior$sd), "prior standard deviation for")]
    }
    coefficients <- list(mean = numeric(length(columns)), root = diag(1 / sd, length(columns)))
  } else {
    fail("{.arg sd} must be one number, or one for each of the {length(columns)} coefficients.")
  }
  variance <- function(term) {
    if (is.null(prior$variance)) {
      list(basis = term$basis, means = start$scale / term$spreads)
    } else {
      list(basis = term$basis, shape = prior$variance[1], rate = prior$variance[2])
    }
  }
  c(
    coefficients,
    list(
      random = lapply(model$random, variance),
      auxiliary_median = if (!isTRUE(glm$is_auxiliary_fixed)) start$auxiliary
    )
  )
}

# The random-effects terms on which the prior is stated. By default each variable of a term is made
# orthogonal to those before it, so that an intercept is the effect at the slopes' means. A term
# gains those variables' root mean squares, as `spreads`, and the `basis` that turns their effects
# into the model's own.
prior_terms <- function(glm, prior, control) {
  restate <- function(term) {
    basis <- diag(ncol(term$z))
    if (is.null(prior$variance)) {
      z <- take_rows(term$z, glm$active)
      typical <- typical_rows(z, control)
      if (length(typical$kept) == ncol(z)) {
        basis <- backsolve(typical$root / diag(typical$root), basis)
      }
      term$spreads <- sqrt(colSums(typical$weights * (z %*% basis)^2))
    }
    new_rows <- term$new_rows
    term$new_rows <- function(newdata) {
      new <- new_rows(newdata)
      list(labels = new$labels, z = new$z %*% basis)
    }
    term$z[] <- term$z %*% basis
    term$covariance <- backsolve(basis, t(backsolve(basis, term$covariance)))
    # The fit's predicted effects are for the variables as they were.
    term$effects <- NULL
    term$basis <- basis
    term
  }
  lapply(glm$random, restate)
}

# The rows' `weights`, which sum to one and all but leave out a row with a gross value. Under them,
# the upper `root` of the mean of xx' over the columns `kept`, and the coefficients of a `constant`.
typical_rows <- function(x, control) {
  under <- function(weights) {
    weights <- weights / sum(weights)
    fit <- least_squares(x * sqrt(weights), sqrt(weights), control)
    list(weights = weights, root = fit$root, kept = fit$kept, constant = fit$coefficients)
  }
  typical <- under(pmax(row_outlyingness(x) / gross_outlyingness, 1)^-4)
  # The rows left out may be all that determine some column.
  if (length(typical$kept) == ncol(x)) typical else under(rep(1, nrow(x)))
}

# A value is gross if it is this many times as far out as all the ordinary ones.
gross_outlyingness <- 3

row_outlyingness <- function(x) {
  Reduce(pmax, lapply(seq_len(ncol(x)), function(j) outlyingness(x[, j])), 0)
}

# Distances from the median, over that of the furthest ordinary value. Nine values in ten are
# ordinary, as are half of those off the median, which matters in a rare level's column. So is the
# rest of the tail up to its first gap, however skewed it is.
outlyingness <- function(values) {
  distances <- abs(values - stats::median(values))
  sorted <- sort(distances)
  count <- length(sorted)
  surely <- max(floor(0.9 * count), count - sum(sorted > 0) %/% 2)
  tail <- sorted[surely:count]
  furthest <- tail[which(c(tail[-1], Inf) > gross_outlyingness * tail)[1]]
  if (furthest > 0) distances / furthest else distances
}
