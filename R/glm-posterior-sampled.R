sampler_chains <- 4

# Draws from the built-in sampler, under `prior_normal()`.
sampled_posterior <- function(glm, prior, control, has_groups, widen) {
  fitted <- glm
  fit_metric <- function() glm_fit_metric(fitted, control)
  glm$random <- prior_terms(glm, prior, control)
  model <- native_model(glm)
  rows <- length(model$responses)
  # Small data make draws cheap, and deleting a unit from them moves the posterior furthest.
  count <- control$draws %||% affordable_draws(rows, 80000, control)
  start <- sampler_start(glm)
  for_core <- sampler_prior(prior, glm, model, start, control)
  draw <- function(model, eta, count) {
    start$eta <- eta
    sample <- core(
      rust_sample,
      control,
      model = core_model(model),
      prior = for_core,
      start = start,
      chains = sampler_chains,
      draws = ceiling(count / sampler_chains),
      widen = widen,
      seed = new_seeds(1)
    )
    read_sample(sample, model)
  }
  refitter <- function() {
    function(rows, responses = NULL) {
      edited <- edit_model(model, rows, responses)
      draws <- draw(
        edited,
        if (is.null(responses)) start$eta[-rows] else start$eta,
        control$draws %||% min(count, if (has_groups) 32000 else 16000)
      )
      if (length(least_squares(edited$x, edited$offset, control)$kept) < ncol(edited$x)) {
        draws$note <- "PriorOnly"
      }
      draws
    }
  }
  sample <- function() draw(model, start$eta, count)
  posterior <- native_posterior(model, sample, refitter, count, control, fit_metric)
  posterior$gross_rows <- which(row_outlyingness(model$x) > gross_outlyingness)
  posterior
}

read_sample <- function(sample, model) {
  sizes <- lapply(model$random, function(term) ncol(term$z) * c(ncol(term$z), term$count))
  parts <- split_columns(sample$parameters, c(ncol(model$x), 1, unlist(sizes)))
  random <- lapply(seq_along(sizes), function(index) {
    list(root = parts[[2 * index + 1]], effects = parts[[2 * index + 2]])
  })
  list(
    theta = `colnames<-`(parts[[1]], colnames(model$x)),
    auxiliary = parts[[2]][, 1],
    random = random,
    ln_weights = if (any(sample$ln_weights != 0)) sample$ln_weights,
    chains = sampler_chains,
    divergences = sample$divergences,
    watched = do.call(cbind, c(parts[1], list(log(parts[[2]])), lapply(random, `[[`, "root")))
  )
}

# The fit's values, made safe to start from, and the `scale` of the linear predictor.
sampler_start <- function(glm) {
  data <- active_data(glm)
  eta <- if (glm$is_linear) {
    drop(data$x %*% estimated(glm)) + data$offset
  } else {
    take_rows(glm$eta, glm$active)
  }
  link <- glm$family$link
  scale <- 1
  if (link %in% c("identity", "inverse", "sqrt")) {
    scale <- stats::sd(eta - data$offset + working_residuals(glm, eta, data$y))
  }
  if (isTRUE(glm$is_separated)) {
    eta <- pmin(pmax(eta, -3), if (glm$family$kind == "binomial") 2 else Inf)
  }
  auxiliary <- glm$auxiliary %||% sqrt(mean(glm$factorisation$residuals^2))
  if (!isTRUE(scale > 0 && auxiliary > 1e-12 * scale)) {
    fail("The model fits the data exactly, so there is no posterior to sample.")
  }
  # A size estimated as near infinite says only that the data look Poisson.
  if (glm$family$kind == "negative_binomial" && !glm$is_auxiliary_fixed) {
    auxiliary <- min(auxiliary, 20 * max(1, mean(data$y)))
  }
  term_start <- function(term) {
    floor <- (0.05 * min(scale, if (glm$family$kind == "gaussian") auxiliary))^2 /
      colMeans(term$z^2)
    list(
      root = t(chol(term$covariance + diag(floor + 0.05 * diag(term$covariance), length(floor))))
    )
  }
  list(
    eta = as.double(eta),
    auxiliary = auxiliary,
    scale = scale,
    random = lapply(glm$random, term_start)
  )
}
