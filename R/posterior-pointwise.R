# The `posterior` capability of a model whose rows are independent given its draws, and which R
# evaluates a row at a time. The `model` has:
#   responses            a row per row of the data, and a column per number in a response
#   categories           the values that every row can take, if they are few
#   weights              optionally, a row per row: the powers that its likelihood is raised to
#   tied                 optionally, for rows that have a likelihood only together: each row's
#                        `codes`, and the `name` of one such set
#   draws, random        as for a GLM, with `shared` in the draws: see posterior-own-effects.R
#   given(draws, rows)   a view of those rows:
#     log_lik(places, response)  for the row, or tied rows, at those places among the rows
#     simulate()                 a row per draw, and the rows' responses column by column
#     shifted(change, design)    optionally: see posterior-own-proposal.R
#   held_rows            optionally, how many rows to view at once
#   refitter()           a function(rows) that gives the draws without those rows
#   predict(draws, newdata, scale)   a row per draw, with random effects at zero
pointwise_capability <- function(model) {
  build <- function(analysis, widen) {
    check_tied_rows(model$tied, analysis$units)
    posterior <- pointwise_posterior(model)
    loss <- analysis$loss
    if (inherits(loss, "voi_loss_prediction")) {
      posterior$parameters <- function(draws) model$predict(draws, loss$newdata, loss$scale)
    }
    posterior
  }
  list(build = build, has_likelihood = TRUE, can_nest = FALSE, predicts = TRUE)
}

# `places` gives each of the `rows` its row in the model, or NA if it adds nothing to the
# likelihood.
pointwise_study <- function(label, rows, model, ..., places = seq_along(rows)) {
  model <- with_model_rows(model, places[!is.na(places)])
  check_prior <- function(prior, method) {
    if (method != "reweight" && any(model$weights != 1)) {
      refuse(
        "The {.val {method}} method uses no likelihood, so it cannot allow for the fit's weights.",
        "Use method = \"reweight\"."
      )
    }
    check_own_prior(prior, method)
  }
  new_study(
    label,
    rows,
    weights = as.double(!is.na(places)),
    coefficients = colMeans(model$draws$theta),
    vcov = function() stats::cov(model$draws$theta),
    posterior = pointwise_capability(model),
    check_prior = check_prior,
    ...
  )
}

# The model as if it had only these rows, in this order.
with_model_rows <- function(model, kept) {
  whole <- model
  idle <- setdiff(seq_len(nrow(whole$responses)), kept)
  model$responses <- take_rows(whole$responses, kept)
  model$weights <- take_rows(whole$weights, kept)
  model$tied$codes <- whole$tied$codes[kept]
  model$random <- lapply(whole$random, function(term) {
    replace(term, c("codes", "z"), lapply(term[c("codes", "z")], take_rows, kept))
  })
  model$given <- function(draws, rows) whole$given(draws, kept[rows])
  model$refitter <- function() {
    refit <- whole$refitter()
    function(rows) refit(c(kept[rows], idle))
  }
  model
}

check_tied_rows <- function(tied, units) {
  codes <- units$codes %||% seq_along(tied$codes)
  if (length(tied$codes) > 0 && any(codes != codes[match(tied$codes, tied$codes)])) {
    refuse(
      "A unit holds part of a {tied$name}, and the model has a likelihood only for a whole one.",
      "Leave out {.arg by}, or give groups that keep each {tied$name} together."
    )
  }
}

pointwise_posterior <- function(model) {
  view_of <- view_keeper(model)
  ln_likelihood <- function(draws, rows, responses, seed = NULL, kept = NULL) {
    view <- view_of(draws, rows, seed)
    values <- if (is.null(view$proposal())) {
      summed_log_lik(view, view$places, model$tied$codes[rows], responses)
    } else {
      proposed_log_lik(view$proposal(), responses)
    }
    take_rows(values, kept)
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
    has_probabilities = TRUE,
    powers = function(rows) take_rows(model$weights, rows),
    remark = if (any(model$weights != 1)) weights_remark,
    observed = observed,
    ln_likelihood = ln_likelihood,
    ln_ratios = function(draws, rows) {
      view <- view_of(draws, rows, NULL)
      own_ln_ratios(draws, model$random, rows) -
        drop(summed_log_lik(view, view$places, model$tied$codes[rows], cbind(observed(rows))))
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

# A column for each column of `responses`, which are those of the rows at these `places`.
summed_log_lik <- function(view, places, tied, responses) {
  entries <- matrix(seq_len(nrow(responses)), length(places))
  total <- 0
  for (set in split(seq_along(places), tied %||% seq_along(places))) {
    total <- total + row_log_lik(view, places[set], responses[c(entries[set, ]), , drop = FALSE])
  }
  total
}

# The same for one row or tied set, found once for each distinct response.
row_log_lik <- function(view, places, responses) {
  first_alike <- function(k) match(responses[k, ], responses[k, ])
  keys <- do.call(paste, lapply(seq_len(nrow(responses)), first_alike))
  distinct <- which(!duplicated(keys))
  values <- do.call(cbind, lapply(distinct, function(j) view$log_lik(places, responses[, j])))
  # A simulation can round to the edge of the support, where there is no density.
  if (!is.finite(max(values))) {
    values[is.na(values) | values == Inf] <- -Inf
  }
  if (length(distinct) == length(keys)) values else values[, match(keys, keys[distinct])]
}

# Preparing rows costs much the same for one as for many, so single rows are prepared in blocks,
# and the latest view is kept. With a `seed`, the rows' own random effects are drawn afresh.
view_keeper <- function(model) {
  block <- if (is.null(model$tied$codes)) model$held_rows %||% 50 else 1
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
      simulate <- view$simulate
      view$simulate <- once(simulate)
      proposal <- once(function() {
        list(if (!is.null(seed)) with_seed(seed - 1, own_proposal(model, view, draws, rows, own)))
      })
      latest <<- c(view, list(key = key, proposal = function() proposal()[[1]]))
    }
    c(latest, list(places = match(rows, held), count = length(held)))
  }
}
