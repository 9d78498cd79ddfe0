# `stan_nlmer()`. Each parameter of its mean function is a coefficient plus any random effects, and
# its design stacks the rows once for each parameter.

nlmer_study <- function(model) {
  layout <- model$glmod$reTrms
  y <- as.double(model$y)
  parameters <- colnames(model$glmod$X)
  random <- nlmer_terms(layout, length(y), parameters)
  frame <- model$glmod$frame
  inputs <- utils::head(as.list(stats::formula(model)[[2]][[3]])[-1], -length(parameters))
  inputs_of <- function(data) {
    values <- explain_failure(lapply(inputs, eval, data, emptyenv()), "Reading the model's inputs")
    lapply(unname(values), as.double)
  }
  fitted_inputs <- inputs_of(frame)
  view_at <- function(draws, rows, effects, combine = nlmer_parameter) {
    means <- nlmer_means(model, draws, effects, lapply(fitted_inputs, `[`, rows), combine)
    shifted <- function(change, design) {
      add <- function(effects, part) {
        effects + tcrossprod(change, sweep(design$z, 2, design$parts == part, `*`))
      }
      view_at(draws, rows, Map(add, effects, parameters))
    }
    list(
      log_lik = function(place, y) stats::dnorm(y, means[, place], draws$auxiliary, log = TRUE),
      simulate = function() means + draws$auxiliary * stats::rnorm(length(means)),
      shifted = shifted,
      means = means
    )
  }
  given <- function(draws, rows, ...) {
    effects <- lapply(parameters, drawn_effects, draws = draws, random = random, rows = rows)
    view_at(draws, rows, effects, ...)
  }
  predict <- function(draws, newdata, scale) {
    data <- newdata %||% frame
    means <- nlmer_means(model, draws, as.list(numeric(length(parameters))), inputs_of(data))
    `colnames<-`(means, rownames(data))
  }
  described <- list(
    rows = rownames(frame),
    random = random,
    draws = stanreg_draws(stan_values(model$stanfit), model, parameters, random)
  )
  pointwise <- c(
    stanreg_pointwise(model, described, refit_nlmer),
    list(responses = cbind(y), given = given, predict = predict)
  )
  check_nlmer(model, pointwise)
  label <- model_label("stan_nlmer (gaussian)", stats::formula(model))
  pointwise_study(label, described$rows, pointwise, origin = kept_origin(frame, model$data))
}

nlmer_terms <- function(layout, count, parameters) {
  if (!all(unlist(layout$cnms) %in% parameters)) {
    refuse("Each random effect of a {.fn stan_nlmer} fit must be on one of its parameters alone.")
  }
  of_term <- function(name, parts, groups) {
    list(
      name = name,
      count = nlevels(groups),
      codes = as.integer(groups)[seq_len(count)],
      z = matrix(1, count, length(parts)),
      parts = parts
    )
  }
  unname(Map(of_term, names(layout$cnms), layout$cnms, layout$flist[attr(layout$flist, "assign")]))
}

# The parameter that Stan samples on the log scale, or zero. rstanarm reports its exponential.
logged_parameter <- function(model) {
  switch(model$family$link, inv_SSlogis = 3, inv_SSfpl = 4, 0)
}

nlmer_parameter <- function(coefficient, effects, is_logged) {
  if (is_logged) coefficient * exp(effects) else coefficient + effects
}

# A row per draw. `effects` has the random part of each parameter.
nlmer_means <- function(model, draws, effects, inputs, combine = nlmer_parameter) {
  shape <- c(nrow(draws$theta), length(inputs[[1]]))
  of_parameter <- function(k) {
    array(combine(draws$theta[, k], effects[[k]], k == logged_parameter(model)), shape)
  }
  stacked <- do.call(cbind, lapply(seq_along(effects), of_parameter))
  t(matrix(do.call(model$family$linkinv, c(list(stacked), inputs)), shape[2]))
}

# The fitted values are at the posterior medians, and add a logged parameter's effects to its
# exponential. `log_lik()` does the same, or else leaves the random effects out.
check_nlmer <- function(model, pointwise) {
  added <- function(coefficient, effects, is_logged) coefficient + effects
  matches <- function(combine) {
    checked <- pointwise
    checked$given <- function(draws, rows) pointwise$given(draws, rows, combine)
    theirs <- function(kept, rows) whole_log_lik(model, kept)[, rows, drop = FALSE]
    matches_log_lik(pointwise_log_lik(checked), theirs, pointwise$draws, length(model$y))
  }
  if (!matches(function(coefficient, ...) coefficient) && !matches(added)) {
    misread("log-likelihood")
  }
  medians <- t(apply(stan_values(model$stanfit), 2, stats::median))
  centre <- stanreg_draws(medians, model, colnames(pointwise$draws$theta), pointwise$random)
  fitted <- pointwise$given(centre, seq_along(model$y), added)$means
  if (!isTRUE(all.equal(c(fitted), as.double(model$fitted.values)))) {
    misread("fitted values")
  }
}

refit_nlmer <- function(model, described, settings, left) {
  x <- model$glmod$X
  stacked <- c(outer(left, length(model$y) * (seq_len(ncol(x)) - 1), `+`))
  group <- stanreg_groups(model$glmod$reTrms, settings$prior_covariance, stacked)
  by_row <- intersect(c("input", "Dose"), names(group))
  group[by_row] <- lapply(group[by_row], `[`, left)
  settings[c("prior_covariance", "prior_intercept")] <- NULL
  settings$adapt_delta <- settings$control$adapt_delta
  settings$init <- settings[["init"]] %||% nlmer_start(model, described$draws$theta, settings)
  arguments <- list(
    x = x[stacked, , drop = FALSE],
    y = model$y[left],
    weights = double(),
    offset = double(),
    prior_intercept = NULL,
    group = group,
    seed = new_seeds(1)
  )
  stanfit <- silently(do.call(rstanarm::stan_glm.fit, c(arguments, settings)))
  check_same_priors(attr(stanfit, "prior.info"), model$prior.info, FALSE)
  draws <- stanreg_draws(stan_values(stanfit), model, colnames(x), described$random)
  draws$theta[, logged_parameter(model)] <- exp(draws$theta[, logged_parameter(model)])
  draws
}

# A mean function may fit as well with two parameters exchanged, as SSfol does, so a refit starts
# at the fit's own mode. Stan's `z_beta` is a coefficient standardised by its prior.
nlmer_start <- function(model, theta, settings) {
  theta[, logged_parameter(model)] <- log(theta[, logged_parameter(model)])
  prior <- settings[["prior"]] %||% list(dist = "normal", location = 0, scale = 1)
  if (identical(prior$dist, "normal") && !isTRUE(settings$QR)) {
    start <- list(z_beta = as.array((unname(theta[1, ]) - prior$location) / prior$scale))
    rep(list(start), settings$chains)
  }
}
