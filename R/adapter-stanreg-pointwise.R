# An rstanarm fit that the core cannot take as a GLM: another family, or one with weights. Its
# `log_lik()` is too slow to ask about every simulated response, and misreads new data, so it checks
# the laws of adapter-stanreg-families.R in place of serving.

other_stanreg_study <- function(model, glm) {
  data <- glm$data()
  family <- stanreg_family(model, data)
  predictors <- function(draws, rows) {
    fixed_part(draws, lapply(data, take_rows, rows)) + drawn_effects(draws, glm$random, rows)
  }
  view_at <- function(draws, rows, eta) {
    laws <- lapply(seq_along(rows), function(place) family$law(draws, eta[, place], rows[place]))
    list(
      log_lik = function(place, y) data$powers[rows[place]] * laws[[place]]$log_lik(y),
      simulate = function() vapply(laws, function(law) as.double(law$simulate()), eta[, 1]),
      shifted = function(change, design) view_at(draws, rows, eta + tcrossprod(change, design$z))
    )
  }
  pointwise <- c(
    stanreg_pointwise(model, glm),
    list(
      responses = cbind(if (is.null(family$counts)) data$y else family$counts),
      weights = cbind(data$powers),
      categories = family$categories,
      given = function(draws, rows) view_at(draws, rows, predictors(draws, rows)),
      predict = stanreg_predictor(glm, family$means)
    )
  )
  theirs <- function(kept, rows) stanreg_log_lik(model, kept, rows)
  is_matched <- if (is_scobit(model)) {
    matches_mean_ppd(model, family$means, predictors, pointwise$draws)
  } else {
    matches_log_lik(pointwise_log_lik(pointwise), theirs, pointwise$draws, nrow(data$x))
  }
  if (!is_matched) {
    misread("log-likelihood")
  }
  pointwise_study(
    glm$label,
    glm$rows,
    pointwise,
    places = ifelse(data$powers * data$weights > 0, seq_along(glm$rows), NA),
    omitted = glm$omitted,
    origin = glm$origin
  )
}

# The parts of a pointwise model that every program gives alike.
stanreg_pointwise <- function(model, glm, run = refit_stanreg) {
  with_shared <- function(draws) c(draws, list(shared = cbind(draws$theta, log(draws$auxiliary))))
  # A pointwise model counts every fitted row.
  glm$active <- NULL
  refitter <- function() {
    refit <- stanreg_refitter(model, glm, run)
    function(rows) with_shared(refit(rows))
  }
  list(draws = with_shared(glm$draws), random = glm$random, refitter = refitter)
}

stanreg_predictor <- function(glm, means) {
  function(draws, newdata, scale) {
    eta <- fixed_part(draws, if (is.null(newdata)) glm$data() else glm$new_rows(newdata))
    colnames(eta) <- colnames(eta) %||% seq_len(ncol(eta))
    if (scale == "link") eta else means(draws, eta)
  }
}

fixed_part <- function(draws, rows) {
  drawn <- intersect(colnames(rows$x), colnames(draws$theta))
  tcrossprod(draws$theta[, drawn, drop = FALSE], rows$x[, drawn, drop = FALSE]) +
    rep(rows$offset, each = nrow(draws$theta))
}

# The random effects' part of these rows' linear predictors, a row per draw. With `part`, only the
# effects on that parameter count.
drawn_effects <- function(draws, random, rows, part = NULL) {
  total <- 0
  for (index in seq_along(random)) {
    term <- random[[index]]
    for (a in if (is.null(part)) seq_len(ncol(term$z)) else which(term$parts == part)) {
      columns <- (term$codes[rows] - 1) * ncol(term$z) + a
      effects <- draws$random[[index]]$effects[, columns, drop = FALSE]
      total <- total + effects * rep(term$z[rows, a], each = nrow(effects))
    }
  }
  total
}

# For a skewed link, `log_lik()` is not the likelihood that Stan sampled. But Stan records the share
# of successes that it simulated under each draw, and these chances must explain those shares to
# within five standard errors.
matches_mean_ppd <- function(model, means, predictors, draws) {
  kept <- spread_over(nrow(draws$theta), 200)
  draws <- take_draws(draws, kept)
  chances <- means(draws, predictors(draws, seq_len(nrow(model$model))))
  gaps <- ncol(chances) * stan_values(model$stanfit)[kept, "mean_PPD"] - rowSums(chances)
  isTRUE(abs(sum(gaps)) <= 5 * sqrt(sum(chances * (1 - chances))))
}
