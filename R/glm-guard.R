# Before any result, a description must reproduce what its fit says of itself.

# Rows spread through the data, few enough to cost nothing.
checked_rows <- function(count) {
  unique(round(seq(1, count, length.out = min(count, 200))))
}

misread <- function(what) {
  refuse(
    "retrovoi cannot reproduce this fit's {what}, so its numbers would be wrong.",
    "The fit may have been edited, or use an option that retrovoi does not know."
  )
}

# `data` holds x, y, weights and offset at these `rows`. `own` holds whichever the fit can give of
# its `eta`, `mean`, `variance` and `log_lik` there, the last up to terms in the response alone.
# Fitted values found by subtraction have the rounding error of the residuals' `spread()`.
check_against_fit <- function(glm, rows, data, own) {
  terms_size <- drop(abs(data$x) %*% abs(estimated(glm))) + abs(data$offset)
  eta <- linear_predictor(glm, data) + random_predictor(take_term_rows(glm$random, rows))
  check <- function(what, ours, theirs, scale = abs(theirs)) {
    agrees <- function(slack) is_near(unname(ours), c(unname(theirs)), 1e-5, scale + slack)
    if (!is.null(theirs) && !agrees(0) && (is.null(own$spread) || !agrees(own$spread()))) {
      misread(what)
    }
  }
  check("linear predictor", eta, own$eta, terms_size + max(abs(eta)))
  mean <- glm$family$functions$linkinv(own$eta %||% eta)
  check("means", mean, own$mean, abs(mean) + max(abs(mean)))
  # Packages keep a mean off the ends of its range by different amounts of rounding error.
  floor <- if (is_count_family(glm$family)) 1e-7 else 0
  check("variance function", unit_variance(glm, mean), own$variance, own$variance + floor)
  if (!is.null(own$log_lik) && glm$family$has_likelihood) {
    log_lik <- log_density(glm, data$y, mean, data$weights) -
      log_density(glm, data$y, data$y, data$weights)
    check("log-likelihood", log_lik, own$log_lik, 1 + abs(log_lik))
  }
  invisible(glm)
}

# The log density of a native kind at unit dispersion, less terms in the response alone.
log_density <- function(glm, y, mean, weights) {
  times_log <- function(a, b) ifelse(a == 0, 0, a * log(b))
  size <- glm$auxiliary
  weights *
    switch(
      glm$family$kind,
      gaussian = -(y - mean)^2 / 2,
      binomial = times_log(y, mean) + times_log(1 - y, 1 - mean),
      poisson = times_log(y, mean) - mean,
      negative_binomial = times_log(y, mean / (mean + size)) - size * log1p(mean / size),
      gamma = -y / mean - log(mean)
    )
}
