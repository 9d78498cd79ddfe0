# The `posterior` capability of a model whose rows are independent given its draws, and which R
# evaluates a row at a time. The `model` has:
#   responses            a row per row of the data, and a column per number in a response
#   categories           the values that every row can take, if they are few
#   draws, random        as for a GLM, with `shared` in the draws: see posterior-own-effects.R
#   given(draws, rows)   `log_lik(place, response)` for the row at that place among the rows, and
#                        `simulate()`: a row per draw, and the rows' responses column by column
#   refitter()           a function(rows) that gives the draws without those rows
#   predict(draws, newdata, scale)   a row per draw, with random effects at zero
pointwise_capability <- function(model) {
  build <- function(analysis, widen) {
    posterior <- pointwise_posterior(model)
    loss <- analysis$loss
    if (inherits(loss, "voi_loss_prediction")) {
      posterior$parameters <- function(draws) model$predict(draws, loss$newdata, loss$scale)
    }
    posterior
  }
  list(build = build, has_likelihood = TRUE, can_nest = FALSE, predicts = TRUE)
}

pointwise_study <- function(label, rows, model, ...) {
  new_study(
    label,
    rows,
    coefficients = colMeans(model$draws$theta),
    vcov = function() stats::cov(model$draws$theta),
    posterior = pointwise_capability(model),
    check_prior = check_own_prior,
    ...
  )
}

pointwise_posterior <- function(model) {
  view_of <- view_keeper(model)
  ln_likelihood <- function(draws, rows, responses, seed = NULL, kept = NULL) {
    view <- view_of(draws, rows, seed)
    total <- 0
    for (index in seq_along(rows)) {
      own <- responses[seq(index, nrow(responses), length(rows)), , drop = FALSE]
      total <- total + row_log_lik(view, view$places[index], own)
    }
    take_rows(total, kept)
  }
  observed <- function(rows) c(model$responses[rows, ])
  effects <- vapply(model$draws$random, function(term) ncol(term$effects), 0)
  list(
    sample = function() model$draws,
    refitter = function() {
      refit <- model$refitter()
      function(rows, responses) refit(rows)
    },
    draws = nrow(model$draws$theta),
    refits = 50,
    width = ncol(model$draws$shared) + sum(effects),
    simulations = 300,
    fit_metric = function() NULL,
    levels = if (isTRUE(model$is_nominal)) length(model$categories),
    observed = observed,
    ln_likelihood = ln_likelihood,
    ln_ratios = function(draws, rows) {
      own_ln_ratios(draws, model$random, rows) -
        drop(ln_likelihood(draws, rows, cbind(observed(rows))))
    },
    simulate = function(draws, rows, seed) {
      view <- view_of(draws, rows, seed)
      columns <- outer(view$places, view$count * (seq_len(ncol(model$responses)) - 1), `+`)
      view$simulate()[, c(columns), drop = FALSE]
    },
    outcomes = function(pool, row) {
      if (all(pool == round(pool))) {
        as.double(c(model$categories, seq(min(pool), min(max(pool), min(pool) + 100))))
      }
    }
  )
}

# A column for each column of one row's `responses`, found once for each distinct one.
row_log_lik <- function(view, place, responses) {
  first_alike <- function(k) match(responses[k, ], responses[k, ])
  keys <- do.call(paste, lapply(seq_len(nrow(responses)), first_alike))
  distinct <- which(!duplicated(keys))
  values <- do.call(cbind, lapply(distinct, function(j) view$log_lik(place, responses[, j])))
  # A simulation can round to the edge of the support, where there is no density.
  if (!is.finite(max(values))) {
    values[is.na(values) | values == Inf] <- -Inf
  }
  if (length(distinct) == length(keys)) values else values[, match(keys, keys[distinct])]
}

# Preparing rows costs much the same for one as for many, so single rows are prepared in blocks,
# and the latest view is kept. With a `seed`, the rows' own random effects are drawn afresh.
view_keeper <- function(model, block = 50) {
  latest <- NULL
  function(draws, rows, seed) {
    own <- own_levels(model$random, rows)
    held <- rows
    if (length(own) == 0 && length(rows) == 1) {
      first <- (rows - 1) %/% block * block + 1
      held <- seq(first, min(first + block - 1, nrow(model$responses)))
    }
    seed <- if (length(own) > 0) seed
    key <- list(held, seed, draws$theta)
    if (!identical(key, latest$key)) {
      if (!is.null(seed)) {
        draws <- with_seed(seed, with_fresh_effects(draws, own))
      }
      view <- model$given(draws, held)
      latest <<- list(key = key, log_lik = view$log_lik, simulate = once(view$simulate))
    }
    c(latest, list(places = match(rows, held), count = length(held)))
  }
}

# Responses as they would be seen. `status` is 1 where a response is only known to be above its
# value and -1 where it is below. Limits are independent of the responses, and have the
# distribution that Kaplan and Meier's estimator gives with the roles of the two reversed.
censoring_of <- function(values, status) {
  limits_on <- function(side) {
    reach <- side * values
    limits <- sort(unique(reach[status == side]))
    stopped <- tabulate(match(reach[status == side], limits), length(limits))
    beyond <- length(reach) - findInterval(limits, sort(reach))
    chances <- 1 - cumprod(beyond / (beyond + stopped))
    function(count) side * c(limits, Inf)[findInterval(stats::runif(count), chances) + 1]
  }
  upper <- limits_on(1)
  lower <- limits_on(-1)
  function(latent) {
    seen <- pmax(pmin(latent, upper(length(latent))), lower(length(latent)))
    cbind(seen, sign(latent - seen))
  }
}
