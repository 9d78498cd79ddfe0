describe_stanreg <- function(model, control) {
  check_installed("rstanarm")
  fitter <- model$stan_function
  if (
    !fitter %in% c("stan_glm", "stan_glm.nb", "stan_glmer", "stan_glmer.nb", "stan_lmer") ||
      model$algorithm != "sampling"
  ) {
    refuse(
      "Fits by {.fn {fitter}} with the {.val {model$algorithm}} algorithm are not supported.",
      "Use {.fn stan_glm} or {.fn stan_glmer} with sampling, or {.fn bayes_model}."
    )
  }
  family <- describe_family(model$family$family, model$family$link)
  frame <- model$glmod$fr %||% model$model
  formula <- model$glmod$formula %||% stats::formula(model)
  terms <- stats::terms(model)
  x <- model$glmod$X %||% stats::model.matrix(terms, frame, contrasts.arg = model$contrasts)
  random <- if (!is.null(model$glmod)) {
    random_terms(
      model$glmod$reTrms$cnms,
      model$glmod$reTrms$flist,
      model$glmod$reTrms$Zt,
      formula,
      frame
    )
  }
  weights <- stats::model.weights(frame) %||%
    (if (length(model$weights) > 0) model$weights) %||%
    rep(1, nrow(x))
  response <- list(y = stats::model.response(frame), weights = weights)
  if (family$kind == "binomial") {
    response <- as_proportions(response$y, weights)
  } else if (!all(weights %in% 0:1)) {
    refuse(
      "rstanarm's weights multiply the log-likelihood, which gives no distribution to predict from."
    )
  }
  kept <- colnames(x) %in% colnames(as.matrix(model))
  read <- function(fit) stanreg_draws(fit, colnames(x)[kept], random)
  draws <- read(model)
  data <- list(
    x = as_plain_matrix(x[, kept, drop = FALSE]),
    y = as.double(response$y),
    weights = as.double(response$weights),
    offset = as.double(model$offset %||% numeric(nrow(x)))
  )
  study <- new_study(
    "stan",
    model_label(paste0(fitter, " (", family$name, ", ", family$link, ")"), formula),
    rownames(frame),
    weights = data$weights,
    random = random %||% list(),
    family = allow_for_trials(family, data$weights),
    coefficients = stats::setNames(colMeans(draws$theta)[colnames(x)], colnames(x)),
    draws = draws
  )
  study <- with_design(study, data, frame, model$call, terms, attr(x, "contrasts"))
  study$origin$kept_data <- if (is.data.frame(model$data)) model$data
  study$refitter <- function() stanreg_refitter(model, study, weights, read)
  study
}

stanreg_draws <- function(fit, coefficients, random) {
  values <- as.matrix(fit)
  columns <- function(prefix) values[, startsWith(colnames(values), prefix), drop = FALSE]
  widths <- vapply(random, function(term) ncol(term$z), 0)
  effects <- split_columns(columns("b["), widths * vapply(random, `[[`, 0, "count"))
  covariances <- split_columns(columns("Sigma["), widths * (widths + 1) / 2)
  auxiliary <- setdiff(
    intersect(c("sigma", "shape", "reciprocal_dispersion"), colnames(values)),
    coefficients
  )
  term_draws <- function(effects, lower, width) {
    place <- matrix(0, width, width)
    place[lower.tri(place, diag = TRUE)] <- seq_len(ncol(lower))
    list(effects = effects, root = covariance_roots(function(a, b) lower[, place[a, b]], width))
  }
  list(
    theta = as_plain_matrix(values[, coefficients, drop = FALSE]),
    auxiliary = if (length(auxiliary) == 1) unname(values[, auxiliary]) else rep(1, nrow(values)),
    random = Map(term_draws, effects, covariances, widths),
    chains = fit$stanfit@sim$chains
  )
}

# A weight of zero removes a row and leaves the design, the levels and the scaled priors as they were.
stanreg_refitter <- function(model, study, weights, read) {
  found <- locate_rows(study)
  call <- model$call
  call[[1]] <- call("::", quote(rstanarm), as.name(model$stan_function))
  env <- list2env(
    mget(getNamespaceExports("rstanarm"), asNamespace("rstanarm"), inherits = TRUE),
    parent = found$env
  )
  # Evaluated here and now, since a worker cannot see the variables that the call names.
  unchanged <- setdiff(
    names(call)[-1],
    c("data", "formula", "weights", "subset", "offset", "seed", "refresh", "cores")
  )
  call[unchanged] <- explain_failure(
    lapply(call[unchanged], eval, env),
    "Evaluating the model's arguments for a refit"
  )
  call$formula <- stats::formula(model)
  call$data <- found$data
  rm(env)
  function(rows) {
    removed <- replace(weights, (study$active %||% seq_along(weights))[rows], 0)
    call$weights <- replace(rep(1, found$size), found$positions, removed)
    call[c("seed", "refresh", "cores")] <- list(new_seeds(1), 0, 1)
    # stan_lmer() and stan_glm.nb() look for these where they are called.
    fitters <- list(
      stan_glm = rstanarm::stan_glm,
      stan_glmer = rstanarm::stan_glmer,
      neg_binomial_2 = rstanarm::neg_binomial_2
    )
    read(suppressWarnings(eval(call, fitters, found$env)))
  }
}
