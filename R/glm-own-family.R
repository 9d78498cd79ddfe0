# What the core does for the families that it knows, done here with a family's own R functions.

own_family_hooks <- function(glm) {
  list(
    iterate = if (length(glm$random) == 0) iterate_by_scoring(once(function() as_regression(glm))),
    revise = function(sets, columns, target) revise_p_values(glm, sets, columns, target)
  )
}

as_regression <- function(glm) {
  family <- glm$family$functions
  if (!has_matching_deviance(family, family$linkinv(glm$eta))) {
    family$dev.resids <- NULL
  }
  fit <- list(coefficients = glm$coefficients, dispersion = glm$dispersion, penalty = glm$penalty)
  c(glm$data(), fit, list(family = family))
}

# Single rows get the tails of their own distribution. Other p-values allow for skewness, and have a
# note where skewness s would multiply a Gaussian tail at t by exp(s t^3 / 6), over four or so.
revise_p_values <- function(glm, sets, columns, target) {
  rows <- own_family_rows(glm)
  sizes <- if (is.null(sets)) rep(1, length(rows$y)) else lengths(sets)
  members <- if (is.null(sets)) seq_along(rows$y) else unlist(sets)
  unit <- rep(seq_along(sizes), sizes)
  is_exact <- sizes == 1 & !is.na(columns$evoir) & is.null(target$cuts) & glm$family$has_likelihood
  chosen <- lapply(rows, `[`, members[is_exact[unit]])
  columns$p_value[is_exact] <- row_p_values(glm, chosen, columns$evoir[is_exact])
  information <- working_weights(glm, rows$eta, rows$weights)[members]
  skewness <- c(rowsum(abs(rows$skewness[members]) * information^1.5, unit)) /
    c(rowsum(information, unit))^1.5
  # A unit that moves several components does so through fewer of its rows in each.
  concentration <- sqrt(pmin(sizes, max(min(nrow(target$contrasts), 4), 2)))
  widened <- skewed_p_values(columns$p_value, skewness * concentration)
  columns$p_value[!is_exact] <- widened[!is_exact]
  t <- sqrt(-2 * log(pmax(columns$p_value, 1e-12)))
  is_doubtful <- !is_exact & columns$p_value < 0.02 & skewness * t^3 / 6 > 1.5
  columns$note <- add_note(columns$note, which(is_doubtful), "SkewedTail")
  columns
}

# Both tails of a gamma variate with this skewness, beyond the deviate of a Gaussian p-value.
skewed_p_values <- function(p_values, skewness) {
  shape <- 4 / pmax(skewness, 1e-3, na.rm = TRUE)^2
  reach <- -stats::qnorm(p_values / 2) * sqrt(shape)
  tails <- stats::pgamma(shape - reach, shape) +
    stats::pgamma(shape + reach, shape, lower.tail = FALSE)
  pmax(p_values, tails)
}

own_family_rows <- function(glm) {
  rows <- lapply(list(eta = glm$eta, y = glm$y, weights = glm$prior_weights), take_rows, glm$active)
  rows$mean <- glm$family$functions$linkinv(rows$eta)
  variance <- unit_variance(glm, rows$mean)
  slope <- (unit_variance(glm, rows$mean * (1 - 1e-6)) - variance) / (-1e-6 * rows$mean)
  rows$skewness <- slope * sqrt(glm$dispersion / (rows$weights * variance))
  rows$pearson <- (rows$y - rows$mean) * sqrt(rows$weights / (glm$dispersion * variance))
  rows
}

# The chance of a response as far from its mean given the rest, mixed over the linear predictor by
# Gauss-Hermite. One step's EVOIR is the squared Pearson residual over 1 - h, which gives h.
row_p_values <- function(glm, rows, evoir) {
  odds <- pmax(ifelse(rows$pearson == 0, 0, evoir / rows$pearson^2 - 1), 0)
  centre <- rows$eta - odds * working_residuals(glm, rows$eta, rows$y)
  spread <- sqrt(odds * glm$dispersion / working_weights(glm, rows$eta, rows$weights))
  means <- lapply(c(-sqrt(3), 0, sqrt(3)), function(node) {
    mean <- suppressWarnings(glm$family$functions$linkinv(centre + node * spread))
    is_valid <- is.finite(mean) & mean * rows$mean > 0 & unit_variance(glm, mean) > 0
    ifelse(is_valid | glm$family$kind == "gaussian", mean, rows$mean)
  })
  average <- function(f) drop(do.call(cbind, lapply(means, f)) %*% c(1, 4, 1)) / 6
  expected <- average(identity)
  low <- expected - abs(rows$y - expected)
  high <- expected + abs(rows$y - expected)
  tails <- function(mean) {
    response_tail(glm, low, mean, rows$weights, TRUE) +
      response_tail(glm, high, mean, rows$weights, FALSE)
  }
  pmin(average(tails), 1)
}

# P(Y <= y) if `is_lower`, and otherwise P(Y >= y).
response_tail <- function(glm, y, mean, weights, is_lower) {
  count <- if (is_lower) floor(weights * y + 1e-7) else ceiling(weights * y - 1e-7) - 1
  shape <- weights / glm$dispersion
  switch(
    glm$family$kind,
    gaussian = stats::pnorm(y, mean, shape^-0.5, is_lower),
    binomial = stats::pbinom(count, round(weights), mean, is_lower),
    poisson = stats::ppois(count, weights * mean, is_lower),
    negative_binomial = stats::pnbinom(count, weights * glm$auxiliary, , weights * mean, is_lower),
    gamma = stats::pgamma(y, shape, shape / mean, lower.tail = is_lower),
    saddlepoint_tail(glm$family$functions, y, mean, shape, is_lower)
  )
}

# For any exponential dispersion model on positive responses, by Barndorff-Nielsen's r*. The root
# of the scaled deviance is r, and half its slope in y is the change in the natural parameter. A
# mass at zero is exp(-deviance / 2) exactly.
saddlepoint_tail <- function(family, y, mean, precision, is_lower) {
  deviance <- function(y) pmax(family$dev.resids(y, mean, precision), 0)
  at_zero <- exp(-deviance(0 * mean) / 2)
  at_zero[is.na(at_zero)] <- 0
  at_zero[y < -1e-9 * mean] <- 0
  is_inside <- y > 1e-9 * mean
  y <- ifelse(is_inside, y, mean)
  r <- sign(y - mean) * sqrt(deviance(y))
  slope <- (deviance(y * (1 + 1e-5)) - deviance(y * (1 - 1e-5))) / (4e-5 * y)
  u <- slope * sqrt(family$variance(y) / precision)
  adjusted <- ifelse(abs(r) < 0.05, r, r + log(abs(u / r)) / r)
  tail <- stats::pnorm(adjusted, lower.tail = is_lower)
  if (is_lower) ifelse(is_inside, pmax(tail, at_zero), at_zero) else pmin(tail, 1 - at_zero)
}
