# Reading glmmTMB's random effects, and checking a description against its objective.

# The random effects of the conditional model, or of the zero inflation.
glmmtmb_random <- function(model, part = "cond") {
  info <- model$modelInfo
  layout <- info$reTrms[[part]]
  if (length(layout$cnms) == 0) {
    return(list())
  }
  suffix <- if (part == "cond") "" else part
  zt <- Matrix::t(glmmTMB::getME(model, paste0("Z", suffix)))
  formula <- info$allForm[[paste0(suffix, "formula")]]
  terms <- random_terms(layout$cnms, layout$flist, zt, formula, model$frame)
  parameters <- model$fit$parfull
  name <- paste0("b", suffix)
  effects <- model$obj$report(parameters)[[name]] %||% parameters[names(parameters) == name]
  blocks <- info$reStruc[[paste0(part, "ReStruc")]]
  structures <- vapply(blocks, function(term) names(term$blockCode), "")
  covariances <- Map(glmmtmb_covariance, glmmTMB::VarCorr(model)[[part]], terms)
  with_structures(with_estimates(terms, covariances, effects), structures)
}

# Gives each structured term the derivatives of its covariance. One that `map` ties is held.
with_covariance_slopes <- function(terms, model, part) {
  name <- if (part == "cond") "theta" else "thetazi"
  if (name %in% names(model$modelInfo$map)) {
    return(lapply(terms, c, list(slopes = list())))
  }
  structured <- which(vapply(terms, function(term) isTRUE(term$is_structured), NA))
  step <- 1e-6
  moved <- function(place) {
    model$fit$parfull[place] <- model$fit$parfull[place] + step
    glmmtmb_random(model, part)
  }
  others <- lapply(which(names(model$fit$parfull) == name & length(structured) > 0), moved)
  for (index in structured) {
    slope <- function(other) (other[[index]]$covariance - terms[[index]]$covariance) / step
    terms[[index]]$slopes <- Filter(function(slope) any(slope != 0), lapply(others, slope))
  }
  terms
}

# Later versions report only the first correlation of an autoregression.
glmmtmb_covariance <- function(reported, term) {
  width <- ncol(term$z)
  if (all(dim(reported) == width) && !anyNA(reported)) {
    return(reported)
  }
  correlation <- attr(reported, "correlation")
  if (length(correlation) != 1 || is.na(correlation)) {
    misread("covariance of the random effects")
  }
  scales <- rep_len(attr(reported, "stddev"), width)
  c(correlation)^abs(outer(seq_len(width), seq_len(width), `-`)) * outer(scales, scales)
}

# glmmTMB's objective is the joint density of the responses and the random effects.
check_glmmtmb_density <- function(glm, model) {
  data <- model$obj$env$data
  y <- data$yobs
  mean <- glm$family$functions$linkinv(glm$eta)
  scale <- glm$auxiliary
  if (is_count_family(glm$family) && !all(is_whole_number(c(y, data$size)))) {
    return(invisible())
  }
  responses <- switch(
    glm$family$kind,
    gaussian = stats::dnorm(y, mean, scale, log = TRUE),
    binomial = stats::dbinom(round(y), round(data$size), mean, log = TRUE),
    poisson = stats::dpois(round(y), mean, log = TRUE),
    negative_binomial = stats::dnbinom(round(y), scale, mu = mean, log = TRUE),
    gamma = stats::dgamma(y, scale, scale / mean, log = TRUE)
  )
  effects <- vapply(glm$random, effects_log_density, 0)
  objective <- -c(model$obj$env$f(model$fit$parfull))
  ours <- sum((data$weights * responses)[data$weights > 0], effects)
  if (!anyNA(effects) && !is_near(ours, objective, 1e-5, length(y) + abs(objective))) {
    misread("log-likelihood")
  }
}

# NA for a singular covariance, which has no density to compare.
effects_log_density <- function(term) {
  parts <- eigen(term$covariance, symmetric = TRUE)
  if (min(parts$values) <= 1e-9 * max(parts$values)) {
    return(NA_real_)
  }
  sum(stats::dnorm(t(term$effects %*% parts$vectors), 0, sqrt(parts$values), log = TRUE))
}
