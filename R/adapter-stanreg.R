#' @export
as_voi_study.stanreg <- function(model, ..., control = voi_control()) {
  glm_study(describe_stanreg(model, control), model)
}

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
  if (!is.null(model$call$prior_PD) && !isFALSE(model$call$prior_PD)) {
    refuse("A fit with {.arg prior_PD} has not seen the data.", "Refit without that argument.")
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
  } else if (!are_ones(weights)) {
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
  glm <- new_glm(
    model_label(paste0(fitter, " (", family$name, ", ", family$link, ")"), formula),
    rownames(frame),
    weights = data$weights,
    random = random %||% list(),
    family = allow_for_trials(family, data$weights),
    coefficients = stats::setNames(colMeans(draws$theta)[colnames(x)], colnames(x)),
    draws = draws
  )
  glm <- with_design(glm, data, frame, model$call, terms, attr(x, "contrasts"))
  glm$origin$kept_data <- if (is.data.frame(model$data)) model$data
  glm$refitter <- function() stanreg_refitter(model, glm, read)
  glm
}

# Draws laid out for the terms in `random`, which may have more levels than `fit` has.
stanreg_draws <- function(fit, coefficients, random) {
  values <- as.matrix(fit)
  if (!all(coefficients %in% colnames(values))) {
    fail("{word_notes('Unidentified')}")
  }
  columns <- function(prefix) values[, startsWith(colnames(values), prefix), drop = FALSE]
  layout <- fit$glmod$reTrms
  levels <- lapply(layout$flist[attr(layout$flist, "assign")], levels)
  widths <- lengths(layout$cnms)
  effects <- split_columns(columns("b["), widths * lengths(levels))
  covariances <- split_columns(columns("Sigma["), widths * (widths + 1) / 2)
  term_draws <- function(term) {
    is_same <- names(layout$cnms) == term$name &
      vapply(layout$cnms, identical, NA, colnames(term$z))
    index <- which(is_same)[1]
    place <- matrix(0, widths[index], widths[index])
    place[lower.tri(place, diag = TRUE)] <- seq_len(ncol(covariances[[index]]))
    list(
      effects = with_all_levels(effects[[index]], levels[[index]], term),
      root = covariance_roots(function(a, b) covariances[[index]][, place[a, b]], widths[[index]])
    )
  }
  auxiliary <- c("sigma", "shape", "reciprocal_dispersion")
  auxiliary <- setdiff(intersect(auxiliary, colnames(values)), coefficients)
  list(
    theta = as_plain_matrix(values[, coefficients, drop = FALSE]),
    auxiliary = if (length(auxiliary) == 1) unname(values[, auxiliary]) else rep(1, nrow(values)),
    random = lapply(random, term_draws),
    chains = fit$stanfit@sim$chains
  )
}

# Refits use `subset`, under which splines and scaling are still computed from all the rows.
# Weights of zero would not do: rstanarm ignores them in some Gaussian models.
stanreg_refitter <- function(model, glm, read) {
  found <- locate_rows(glm)
  call <- model$call
  call[[1]] <- call("::", quote(rstanarm), as.name(model$stan_function))
  # Evaluated here and now, since a worker cannot see the variables that the call names.
  in_data <- c("data", "formula", "weights", "subset", "offset")
  settings <- setdiff(names(call)[-1], c(in_data, "seed", "refresh", "cores"))
  call[settings] <- explain_failure(
    lapply(call[settings], eval, rstanarm_exports(), found$env),
    "Evaluating the model's arguments for a refit"
  )
  call$formula <- stats::formula(model)
  call$data <- found$data
  function(rows) {
    call$subset <- found$positions[-(glm$active %||% seq_along(glm$rows))[rows]]
    call[c("seed", "refresh", "cores")] <- list(new_seeds(1), 0, 1)
    fit <- suppressMessages(suppressWarnings(eval(call, rstanarm_exports(), found$env)))
    if (stats::nobs(fit) != length(call$subset)) {
      fail("rstanarm did not leave the unit out.")
    }
    read(fit)
  }
}

# A call to rstanarm, and some of its functions, assume that the package is attached.
rstanarm_exports <- function() {
  mget(getNamespaceExports("rstanarm"), asNamespace("rstanarm"), inherits = TRUE)
}
