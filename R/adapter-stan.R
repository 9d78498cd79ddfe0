# What the adapters for rstanarm and brms share.

spread_over <- function(count, most) {
  unique(round(seq(1, count, length.out = min(count, most))))
}

# Active rows, counted among all that were fitted.
among_fitted <- function(glm, rows) {
  (glm$active %||% seq_along(glm$rows))[rows]
}

take_draws <- function(draws, kept) {
  parts <- intersect(c("theta", "auxiliary", "shared", "values"), names(draws))
  draws[parts] <- lapply(draws[parts], take_rows, kept)
  draws$random <- lapply(draws$random, lapply, take_rows, kept)
  draws
}

# Whether `ours(draws, rows)` is the fit's own pointwise log-likelihood `theirs(kept, rows)`, up to
# terms in the response alone, on a sample of the draws and of these rows.
matches_log_lik <- function(ours, theirs, draws, count) {
  kept <- spread_over(nrow(draws$theta), 8)
  rows <- spread_over(count, 40)
  expected <- explain_failure(unname(theirs(kept, rows)), "Evaluating the fit's `log_lik()`")
  gaps <- ours(take_draws(draws, kept), rows) - expected
  # R's inverse links stop short of zero and one, so an all but impossible response may differ.
  is_extreme <- apply(expected, 2, function(values) !isTRUE(all(values > log(1e-9))))
  spreads <- apply(gaps, 2, function(values) diff(range(values)))
  agrees <- spreads <= 1e-6 * (1 + apply(abs(expected), 2, max))
  any(agrees, na.rm = TRUE) && isTRUE(all(agrees | is_extreme))
}

# The core's log-likelihood of a GLM. Each row is given twice, so that no level is a row's own.
native_log_lik <- function(glm, control) {
  function(draws, rows) {
    model <- core_model(take_model_rows(native_model(glm), c(rows, rows)))
    one <- function(row) {
      -core(rust_unit, control, model = model, draws = draws, rows = row, seed = 0)
    }
    vapply(seq_along(rows), one, draws$auxiliary)
  }
}

pointwise_log_lik <- function(model) {
  function(draws, rows) {
    view <- model$given(draws, rows)
    one <- function(place) as.double(view$log_lik(place, model$responses[rows[place], ]))
    vapply(seq_along(rows), one, numeric(nrow(draws$theta)))
  }
}

# A stanfit whose draws are these, as one chain.
with_stan_draws <- function(stanfit, values) {
  count <- nrow(values)
  columns <- lapply(seq_len(ncol(values)), function(j) unname(values[, j]))
  stanfit@sim$samples <- list(stats::setNames(columns, colnames(values)))
  stanfit@sim$fnames_oi <- colnames(values)
  layout <- list(chains = 1, iter = count, n_save = count, thin = 1, warmup = 0, warmup2 = 0)
  stanfit@sim[names(layout)] <- layout
  stanfit@sim$permutation <- list(seq_len(count))
  stanfit@stan_args <- stanfit@stan_args[1]
  stanfit
}

# The draws after warm-up, chain by chain. Unlike as.matrix(), this allows a name to repeat.
stan_values <- function(stanfit) {
  sim <- stanfit@sim
  chain <- function(samples, warmup) {
    values <- do.call(cbind, unname(as.list(samples)))
    values[seq(warmup + 1, nrow(values)), , drop = FALSE]
  }
  `colnames<-`(do.call(rbind, Map(chain, sim$samples, sim$warmup2)), sim$fnames_oi)
}

# How the fit was sampled, for a refit to do the same.
sampler_settings <- function(stanfit) {
  c(
    stanfit@sim[c("chains", "iter", "warmup", "thin")],
    list(control = stanfit@stan_args[[1]]$control, refresh = 0, cores = 1)
  )
}

silently <- function(code) {
  utils::capture.output(value <- suppressMessages(suppressWarnings(code)))
  value
}

# For each column of `x` that earlier ones determine, a direction of the coefficients that leaves
# the linear predictor alone. They are the columns of the result, named by those of `x`.
lost_directions <- function(x) {
  decomposition <- qr(x)
  aliased <- decomposition$pivot[seq_len(ncol(x)) > decomposition$rank]
  directions <- -qr.coef(decomposition, x[, aliased, drop = FALSE])
  directions[aliased, ] <- diag(length(aliased))
  dimnames(directions) <- list(colnames(x), colnames(x)[aliased])
  directions
}

# A refit's `theta`, moved along each of these `directions` by a normal amount. That stands for
# the prior of a coefficient that the refit had to leave out.
spread_along <- function(theta, directions, centres, scales) {
  amounts <- stats::rnorm(nrow(theta) * ncol(directions), centres, scales)
  dim(amounts) <- c(ncol(directions), nrow(theta))
  theta[, rownames(directions)] <- theta[, rownames(directions)] + t(directions %*% amounts)
  theta
}

# A flat prior is stood for by this many posterior standard deviations, which adds under 1% to
# what the unit's own data say.
flat_spread <- 10

# Directions named by some of the coefficients, as a refit's `lost`.
as_lost <- function(directions, coefficients) {
  if (length(directions) > 0) {
    outer(coefficients, rownames(directions), `==`) %*% directions
  }
}

# The fitted rows in the data, if they are there unchanged, or else those rows alone.
kept_origin <- function(frame, data) {
  positions <- if (is.data.frame(data)) match(rownames(frame), rownames(data))
  if (
    is.null(positions) || anyNA(positions) || !frames_agree(data[positions, , drop = FALSE], frame)
  ) {
    return(list(frame = frame, data = frame, positions = seq_len(nrow(frame))))
  }
  list(frame = frame, data = data, positions = positions)
}
