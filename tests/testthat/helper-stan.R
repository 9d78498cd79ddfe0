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
  as_voi_study(fit)$posterior$build(list(control = voi_control(), loss = loss_fit()), FALSE)
}

# The weights that delete these rows are the inverse of the fit's own likelihood.
expect_own_log_lik <- function(fit, rows, log_lik = rstanarm::log_lik(fit)) {
  posterior <- posterior_of(fit)
  gaps <- posterior$ln_ratios(posterior$sample(), rows) + rowSums(log_lik[, rows])
  testthat::expect_lt(diff(range(gaps)), 1e-6)
}

brms_example <- function(number) {
  testthat::skip_if_not_installed("brms")
  # Later versions look for the formula's special terms on the search path.
  quietly(library(brms))
  withr::defer(detach("package:brms"))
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
