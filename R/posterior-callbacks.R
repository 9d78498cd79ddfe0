# A `bayes_model()`, whose functions are the user's. The first `observed` rows have responses.
callback_posterior <- function(data, response, callbacks, control, observed = nrow(data)) {
  column <- data[[response]]
  count <- control$draws %||% 20000
  with_responses <- function(rows, values) {
    rows[[response]] <- if (is.factor(column)) {
      replace(column[rep(1, length(values))], TRUE, levels(column)[values])
    } else if (is.logical(column)) {
      as.logical(values)
    } else {
      as.vector(values)
    }
    rows
  }
  draw <- function(data) read_user_draws(run_callback(callbacks$sample(data, count), "sample"))
  pointwise <- function(theta, rows, ...) {
    check_draws_matrix(
      run_callback(callbacks$log_lik(theta, rows), "log_lik"),
      "log_lik",
      nrow(theta),
      nrow(rows),
      ...
    )
  }
  simulate <- function(draws, rows, seed) {
    values <- run_callback(callbacks$simulate(draws$theta, data[rows, , drop = FALSE]), "simulate")
    if (is.factor(column) && (is.character(values) || is.factor(values))) {
      values <- array(match(values, levels(column)), dim(values) %||% length(values))
    }
    values <- check_draws_matrix(values, "simulate", nrow(draws$theta), length(rows))
    if (!is.numeric(column) && !all(values %in% known_outcomes(column))) {
      fail("{.fn simulate} returned values that the response cannot take.", kind = "callback")
    }
    values
  }
  ln_likelihood <- function(draws, rows, responses, seed, kept) {
    theta <- take_rows(draws$theta, kept)
    stacked <- with_responses(data[rep(rows, each = ncol(responses)), , drop = FALSE], t(responses))
    values <- pointwise(theta, stacked, allow_impossible = TRUE)
    dim(values) <- c(length(values) / length(rows), length(rows))
    matrix(rowSums(values), nrow(theta))
  }
  refit <- function(rows, responses = NULL) {
    draw(
      if (is.null(responses)) {
        data[-rows, , drop = FALSE]
      } else {
        with_responses(data, replace(as.double(column), rows, responses))
      }
    )
  }
  sample <- function() {
    draws <- draw(data[seq_len(observed), , drop = FALSE])
    probe_callbacks(
      draws$theta,
      data[seq_len(observed), , drop = FALSE],
      simulate,
      if (!is.null(callbacks$log_lik)) pointwise,
      with_responses,
      column
    )
    draws
  }
  list(
    sample = sample,
    refitter = function() refit,
    draws = count,
    refits = 50,
    width = 1,
    fit_metric = function() NULL,
    callbacks = callbacks,
    levels = nlevels(column),
    simulate = simulate,
    ln_likelihood = ln_likelihood,
    observed = function(rows) as.double(column[rows]),
    ln_ratios = function(draws, rows) -rowSums(pointwise(draws$theta, data[rows, , drop = FALSE])),
    outcomes = function(pool, row) if (all(pool == round(pool))) known_outcomes(column),
    with_candidates = function(new) {
      callback_posterior(
        append_candidates(data, response, new$data),
        response,
        callbacks,
        control,
        observed
      )
    }
  )
}

# Values that every row can take, so that a rare one is not missed.
known_outcomes <- function(column) {
  if (is.factor(column)) {
    as.double(seq_len(nlevels(column)))
  } else if (all(column %in% 0:1)) {
    c(0, 1)
  } else {
    numeric()
  }
}

append_candidates <- function(data, response, candidates) {
  candidates[[response]] <- data[[response]][1]
  absent <- setdiff(names(data), names(candidates))
  candidates[absent] <- NA
  explain_failure(
    rbind(as.data.frame(data), as.data.frame(candidates)[names(data)]),
    "Adding `newdata` to the model's data"
  )
}

read_user_draws <- function(value) {
  chains <- 1
  if (!is.matrix(value) || is.object(value)) {
    value <- run_callback(posterior::as_draws_matrix(value), "sample")
    chains <- posterior::nchains(value)
    value <- unclass(value)[, posterior::variables(value), drop = FALSE]
  }
  theta <- check_draws_matrix(value, "sample", nrow(value))
  if (is.null(colnames(theta)) || anyDuplicated(colnames(theta)) || nrow(theta) < 100) {
    fail(
      "{.fn sample} must return at least 100 draws, with a distinct name for each column.",
      kind = "callback"
    )
  }
  list(theta = array(theta, dim(theta), list(NULL, colnames(theta))), chains = chains)
}

# Catches, before the long work, mistakes that would otherwise give wrong values quietly.
probe_callbacks <- function(theta, data, simulate, pointwise, with_responses, column) {
  few <- theta[round(seq(1, nrow(theta), length.out = 23)), , drop = FALSE]
  rows <- unique(c(nrow(data), 1))
  simulate(list(theta = few), rows)
  simulated <- simulate(list(theta = few), seq_len(nrow(data)))
  if (is.null(pointwise)) {
    return(invisible())
  }
  whole <- pointwise(few, data)
  if (!isTRUE(all.equal(c(whole[, rows]), c(pointwise(few, data[rows, , drop = FALSE]))))) {
    fail(
      "{.fn log_lik} gives a row a different value when other rows are left out.",
      "Compute scaled predictors and cluster indices in the data, not in the function.",
      "callback"
    )
  }
  # A log-likelihood is negative for an absurd response, where a density or a deviance is not.
  outcomes <- known_outcomes(column)
  absurd <- if (length(outcomes) > 0) {
    rep_len(outcomes, nrow(data))
  } else {
    column + 1e3 * ceiling(1 + diff(range(column)))
  }
  lowest <- tryCatch(
    suppressWarnings(min(pointwise(few, with_responses(data, absurd)))),
    error = function(cause) -Inf
  )
  if (min(whole, lowest) >= 0) {
    fail(
      "{.fn log_lik} is never negative, so it is not a log-likelihood.",
      "Check its sign, and {.code log = TRUE}.",
      "callback"
    )
  }
  changed <- lapply(seq_len(nrow(few)), function(draw) with_responses(data, simulated[draw, ]))
  changed <- Find(
    function(other) !isTRUE(all.equal(other, data, check.attributes = FALSE)),
    changed
  )
  if (
    !is.null(changed) && identical(c(whole), c(pointwise(few, changed, allow_impossible = TRUE)))
  ) {
    fail("{.fn log_lik} ignores the response column of the data it is given.", kind = "callback")
  }
}
