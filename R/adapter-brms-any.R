# Any other brms model, through brms's own log-likelihood and predictions.

# Variables that belong to a level or a row, or that are no parameter.
unshared_pattern <- "^(r_|z_|L_|Xme|zme_|Ymi|Yl|zgp|rcar|lp__$|lprior$|prior_)"

any_brms_study <- function(fit) {
  model <- fit$model
  read <- function(values) {
    is_shared <- !grepl(unshared_pattern, colnames(values))
    c(brms_draws(values, fit), list(values = values, shared = values[, is_shared, drop = FALSE]))
  }
  fit$responses <- brms_responses(fit)
  fit$measured <- measured_predictors(fit)
  fit$log_lik <- brms_pointwise(model)
  draws <- read(fit$values)
  check_brms_log_lik(fit, draws)
  responses <- recorded_responses(fit)
  weights <- do.call(cbind, lapply(fit$responses, `[[`, "weights"))
  is_single <- ncol(responses) == 1
  pointwise <- list(
    responses = responses,
    weights = replace(weights, weights == 0, 1),
    tied = if (!is.null(fit$series)) list(codes = fit$series$codes, name = "series"),
    categories = if (is_single) brms_categories(model, fit$stan),
    is_nominal = is_single && identical(model$family$family, "categorical"),
    draws = draws,
    random = fit$random,
    given = function(draws, rows) brms_view(fit, draws, rows),
    held_rows = if (needs_all_rows(fit$stan)) fit$stan$N,
    refitter = function() {
      function(rows) with_latent_values(brms_refit(fit, rows, read), fit, rows)
    },
    predict = function(draws, newdata, scale) {
      # A fitted row's latent values follow its responses, so it is predicted as a new row.
      newdata <- newdata %||% if (!is.null(fit$measured)) model$data
      brms_predict(with_brms_draws(fit, draws), newdata, scale)
    }
  )
  is_active <- rowSums(weights) > 0 | !is.null(fit$measured)
  pointwise_study(
    fit$label,
    rownames(fit$origin$frame),
    pointwise,
    places = ifelse(is_active[fit$places], fit$places, NA),
    by = fit$series$by,
    origin = fit$origin,
    standard_name = brms_standard_name(colnames(draws$theta))
  )
}

# Each response's columns, and then those of any predictors measured with error.
recorded_responses <- function(fit) {
  cbind(do.call(cbind, unname(lapply(fit$responses, `[[`, "recorded"))), fit$measured$values)
}

brms_categories <- function(model, stan) {
  if (identical(model$family$family, "bernoulli")) {
    0:1
  } else if (length(stan[["nthres"]]) == 1) {
    seq_len(stan[["nthres"]] + 1)
  } else if (!is.null(stan[["ncat"]])) {
    seq_len(stan[["ncat"]])
  }
}

# The fit with these draws, which may be a refit's or have some effects drawn afresh.
with_brms_draws <- function(fit, draws) {
  values <- draws$values
  for (index in seq_along(fit$random)) {
    values[, fit$random[[index]]$variables] <- draws$random[[index]]$effects
  }
  fit$model$fit <- with_stan_draws(fit$model$fit, values)
  fit$model
}

# brms's function for one row of one response's prepared predictions.
brms_pointwise <- function(model) {
  pointwise <- suppressWarnings(brms::log_lik(model, draw_ids = 1:2, pointwise = TRUE))
  attributes(pointwise) <- NULL
  pointwise
}

# A family of categories has a prediction for each, as has each of several responses.
brms_predict <- function(model, newdata, scale) {
  predict <- if (scale == "link") brms::posterior_linpred else brms::posterior_epred
  # brms draws a new row's latent values, which must be the same each time that it is asked.
  values <- explain_failure(
    with_seed(1, predict(model, newdata = newdata, re_formula = NA, incl_autocor = FALSE)),
    "Predicting at `newdata`"
  )
  labels <- rownames(newdata %||% model$data)
  if (length(dim(values)) == 3) {
    labels <- outer(labels, dimnames(values)[[3]] %||% seq_len(dim(values)[3]), paste, sep = ":")
  }
  values <- matrix(values, nrow(values), dimnames = list(NULL, labels))
  check_draws_matrix(values, "posterior_epred", nrow(values))
}
