# The standard families, whose likelihood and simulation are in Rust.

glm_posterior <- function(glm) {
  build <- function(analysis, widen) {
    posterior <- if (!is.null(glm$draws)) {
      drawn_posterior(glm, analysis$control)
    } else if (analysis$prior$type == "normal") {
      has_groups <- !is.null(analysis$units$codes)
      sampled_posterior(glm, analysis$prior, analysis$control, has_groups, widen)
    } else {
      conjugate_posterior(glm, analysis$prior, analysis$control)
    }
    if (inherits(analysis$loss, "voi_loss_variance")) {
      labels <- variance_labels(glm)
      posterior$parameters <- function(draws) log_sds(draws, labels, posterior$bases)
    }
    posterior
  }
  list(
    build = build,
    has_likelihood = TRUE,
    can_nest = is.null(glm$draws),
    centring = function() centring(glm)
  )
}

# The draws that a Stan fit came with.
drawn_posterior <- function(glm, control) {
  refitter <- function() {
    refit <- glm$refitter()
    function(rows, responses) refit(rows)
  }
  count <- nrow(glm$draws$theta)
  native_posterior(native_model(glm), function() glm$draws, refitter, count, control)
}

native_model <- function(glm) {
  data <- active_data(glm)
  c(
    glm$family,
    list(
      x = data$x,
      offset = data$offset,
      weights = data$weights,
      responses = core_responses(glm$family, data$y, data$weights),
      random = take_term_rows(glm$random, glm$active)
    )
  )
}

core_model <- function(model) {
  model$random <- core_terms(model$random)
  model
}

native_posterior <- function(
  model,
  sample,
  refitter,
  draws,
  control,
  fit_metric = function() NULL,
  refits = 50
) {
  for_core <- core_model(model)
  unit <- function(draws, rows, seed = 0, ...) {
    core(rust_unit, control, model = for_core, draws = draws, rows = rows, seed = seed, ...)
  }
  with_candidates <- function(new) {
    model$x <- rbind(
      model$x,
      if (is.null(model$means)) new$x else sweep(new$x, 2, model$means)[, -1, drop = FALSE]
    )
    model$offset <- c(model$offset, new$offset)
    model$weights <- c(model$weights, new$weights)
    model$random <- append_term_rows(model$random, new$data)
    native_posterior(model, sample, refitter, draws, control)
  }
  list(
    model = for_core,
    sample = sample,
    refitter = refitter,
    bases = lapply(model$random, `[[`, "basis"),
    draws = draws,
    refits = refits,
    fit_metric = fit_metric,
    width = ncol(model$x) + sum(vapply(model$random, function(term) term$count * ncol(term$z), 0)),
    observed = function(rows) model$responses[rows],
    ln_ratios = function(draws, rows) unit(draws, rows),
    simulate = function(draws, rows, seed) unit(draws, rows, seed, simulate = TRUE),
    ln_likelihood = function(draws, rows, responses, seed, kept) {
      take_rows(unit(draws, rows, seed, responses = responses), kept)
    },
    outcomes = function(pool, row) if (is_count_family(model)) c(0, 1),
    with_candidates = with_candidates
  )
}

# Draws come in batches of 2,000, each of which takes about 2 ms a row.
affordable_draws <- function(rows, most, control) {
  2000 * affordable(control, "draws", 0.002 * rows, most / 2000, least = 3)
}

# The model without these rows, or with their responses replaced.
edit_model <- function(model, rows, responses = NULL) {
  if (!is.null(responses)) {
    model$responses[rows] <- responses
    return(model)
  }
  take_model_rows(model, -rows)
}

take_model_rows <- function(model, rows) {
  parts <- c("x", "offset", "weights", "responses")
  model[parts] <- lapply(model[parts], take_rows, rows)
  model$random <- take_term_rows(model$random, rows)
  model
}
