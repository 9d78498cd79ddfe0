# Any other brms model, through brms's own log-likelihood and predictions.

any_brms_study <- function(fit) {
  model <- fit$model
  read <- function(values) {
    is_shared <- !grepl("^(r_|z_|L_|lp__$|lprior$|prior_)", colnames(values))
    c(brms_draws(values, fit), list(values = values, shared = values[, is_shared, drop = FALSE]))
  }
  responses <- cbind(as.double(fit$stan$Y), if (any(fit$stan$cens != 0)) as.double(fit$stan$cens))
  categories <- brms_categories(model, fit$stan)
  pointwise <- list(
    responses = responses,
    categories = categories,
    is_nominal = identical(model$family$family, "categorical"),
    draws = read(fit$values),
    random = fit$random,
    given = brms_given(fit, if (ncol(responses) == 2) censoring_of(responses[, 1], responses[, 2])),
    refitter = function() function(rows) brms_refit(fit, rows, read),
    predict = function(draws, ...) brms_predict(with_brms_draws(fit, draws), ...)
  )
  theirs <- function(kept, rows) brms_log_lik(model, kept, rows)
  if (!matches_log_lik(pointwise_log_lik(pointwise), theirs, pointwise$draws, nrow(responses))) {
    misread("log-likelihood")
  }
  pointwise_study(
    fit$label,
    rownames(model$data),
    pointwise,
    origin = brms_origin(model),
    standard_name = brms_standard_name(colnames(pointwise$draws$theta))
  )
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

# `censor` is from `censoring_of()`, or NULL. brms predicts the response before any censoring.
brms_given <- function(fit, censor) {
  pointwise <- brms::log_lik(fit$model, draw_ids = 1:2, pointwise = TRUE)
  attributes(pointwise) <- NULL
  function(draws, rows) {
    prepared <- explain_failure(
      suppressWarnings(brms::prepare_predictions(
        with_brms_draws(fit, draws),
        newdata = fit$model$data[rows, , drop = FALSE],
        check_response = TRUE
      )),
      "Preparing brms's predictions"
    )
    # Once, and not for every response.
    for (name in names(Filter(is.list, prepared$dpars))) {
      prepared$dpars[[name]] <- brms::get_dpar(prepared, name)
    }
    log_lik <- function(place, response) {
      prepared$data$Y[place] <- response[1]
      if (!is.null(censor)) {
        prepared$data$cens[place] <- response[2]
      }
      pointwise(list(i = place), prepared)
    }
    simulate <- function() {
      latent <- explain_failure(
        suppressWarnings(brms::posterior_predict(prepared)),
        "Simulating from the brms model"
      )
      latent <- matrix(latent, nrow(latent))
      latent <- check_draws_matrix(latent, "posterior_predict", nrow(draws$theta), length(rows))
      if (is.null(censor)) latent else censor(latent)
    }
    list(log_lik = log_lik, simulate = simulate)
  }
}

# A family of categories has a prediction for each.
brms_predict <- function(model, newdata, scale) {
  predict <- if (scale == "link") brms::posterior_linpred else brms::posterior_epred
  values <- explain_failure(
    predict(model, newdata = newdata, re_formula = NA),
    "Predicting at `newdata`"
  )
  labels <- rownames(newdata %||% model$data)
  if (length(dim(values)) == 3) {
    labels <- outer(labels, dimnames(values)[[3]] %||% seq_len(dim(values)[3]), paste, sep = ":")
  }
  values <- matrix(values, nrow(values), dimnames = list(NULL, labels))
  check_draws_matrix(values, "posterior_epred", nrow(values))
}
