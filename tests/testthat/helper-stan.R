# An rstanarm fit with few draws. Its call is as the test wrote it.
short_stan <- function(fitter, ..., iter = 400) {
  testthat::skip_if_not_installed("rstanarm")
  call <- match.call()
  call[[1]] <- call("::", quote(rstanarm), as.name(fitter))
  call$fitter <- NULL
  call[c("chains", "iter", "refresh", "seed")] <- list(1, iter, 0, 1)
  silently(eval(call, rstanarm_exports(), parent.frame()))
}

posterior_of <- function(fit) {
  study <- as_voi_study(fit)
  analysis <- list(units = make_units(study$by, study), control = voi_control(), loss = loss_fit())
  study$posterior$build(analysis, FALSE)
}

# The weights that delete these rows are the inverse of the fit's own likelihood.
expect_own_log_lik <- function(fit, rows, log_lik = rstanarm::log_lik(fit)) {
  posterior <- posterior_of(fit)
  gaps <- posterior$ln_ratios(posterior$sample(), rows) + rowSums(log_lik[, rows])
  testthat::expect_lt(diff(range(gaps)), 1e-6)
}

# brms looks for a formula's special terms on the search path.
local_brms <- function(env = parent.frame()) {
  testthat::skip_if_not_installed("brms")
  if (!"package:brms" %in% search()) {
    quietly(library(brms))
    withr::defer(detach("package:brms"), env)
  }
}

brms_example <- function(number) {
  local_brms()
  brms::rename_pars(utils::getFromNamespace(paste0("brmsfit_example", number), "brms"))
}

# A brms fit that needs no compiling, because its draws are given.
drawn_brms <- function(values, ...) {
  shell <- utils::getFromNamespace("brmsfit_example3", "brms")$fit
  fit <- quietly(brms::brm(..., empty = TRUE))
  fit$fit <- with_stan_draws(shell, values)
  fit
}

# Independent draws from a posterior known on a grid.
grid_draws <- function(grid, ln_posterior, count = 4000) {
  grid[sample(nrow(grid), count, TRUE, exp(ln_posterior - max(ln_posterior))), , drop = FALSE]
}

no_refits <- voi_control(simulations = 100, refits = 0)

plane <- function(names, first, second) {
  `colnames<-`(as.matrix(expand.grid(first, second)), names)
}

# The measures of units whose possible outcomes are listed, under a flat prior on the grid.
# `ln_chances(unit)` has a column per outcome, of which `seen` gives each unit's own. A unit's
# likelihood is raised to its power, and `widths` turns a density into a probability.
by_outcomes <- function(grid, ln_chances, seen, powers = rep(1, length(seen)), widths = 1) {
  own <- vapply(seq_along(seen), function(unit) ln_chances(unit)[, seen[unit]], grid[, 1])
  own <- own * rep(powers, each = nrow(grid))
  ln_posterior <- rowSums(own)
  one <- function(unit) {
    rest <- proportions(exp(ln_posterior - own[, unit] - max(ln_posterior - own[, unit])))
    each <- ln_chances(unit)
    chances <- colSums(rest * exp(each)) * widths
    after <- crossprod(grid, proportions(rest * exp(powers[unit] * each), 2))
    gains <- colSums((after - colSums(rest * grid))^2)
    beyond <- sum(chances[which(gains >= gains[seen[unit]] * (1 - 1e-9))])
    c(rvsi = gains[[seen[unit]]], pvsi = sum(chances * gains, na.rm = TRUE), p_value = beyond)
  }
  structure(as.data.frame(t(vapply(seq_along(seen), one, numeric(3)))), ln_posterior = ln_posterior)
}

# Normal responses with this known covariance, under a flat prior: the measures of these `sets` of
# them for the coefficients in `target`, and draws of all the coefficients.
by_known_covariance <- function(x, y, covariance, sets, target = seq_len(ncol(x)), count = 2000) {
  fit <- function(rows) {
    weighted <- solve(covariance[rows, rows], x[rows, , drop = FALSE])
    variance <- solve(crossprod(weighted, x[rows, , drop = FALSE]))
    list(mean = drop(variance %*% crossprod(weighted, y[rows])), variance = variance)
  }
  full <- fit(seq_along(y))
  one <- function(rows) {
    rest <- fit(-rows)
    gained <- diag(rest$variance - full$variance)
    c(rvsi = sum((full$mean - rest$mean)[target]^2), pvsi = sum(gained[target]))
  }
  # An error in the draws' covariance would be shared by every unit, so they are given none.
  noise <- scale(matrix(stats::rnorm(count * ncol(x)), count))
  noise <- noise %*% solve(chol(stats::cov(noise)), chol(full$variance))
  list(
    truth = as.data.frame(t(vapply(sets, one, numeric(2)))),
    draws = `colnames<-`(noise + rep(full$mean, each = count), colnames(x))
  )
}

# For each row of `residuals`, a draw of normal latent values with this `prior` covariance, which
# enter those residuals by `loadings` beside independent errors with these `variances`.
latent_draws <- function(residuals, prior, loadings, variances) {
  posterior <- solve(solve(prior) + crossprod(loadings / sqrt(variances)))
  noise <- matrix(stats::rnorm(nrow(residuals) * nrow(prior)), nrow(residuals))
  residuals %*% (loadings / variances) %*% posterior + noise %*% chol(posterior)
}

residual_draws <- function(y, x, draws) {
  t(y - tcrossprod(x, draws))
}

# Units whose deletion calls for a refit say so, and a fit with given draws cannot have one.
expect_weighed <- function(fit, truth, ..., loss = loss_coef(), median = 0.1, worst = 0.3) {
  result <- quietly(voi(fit, ..., loss = loss, method = "reweight", control = no_refits))
  weighed <- !grepl("deleting|weight zero", result$note)
  testthat::expect_gte(mean(weighed), 0.75)
  expect_accurate(result[weighed, ], truth[weighed, ], median, worst)
  invisible(result)
}
