# A flat-prior regression as a black box, whose exact answers are known.
black_box <- function(formula, data, with_likelihood = TRUE) {
  predictors <- delete.response(terms(formula))
  response <- all.vars(formula)[1]
  means <- function(theta, data) {
    tcrossprod(theta[, -ncol(theta), drop = FALSE], model.matrix(predictors, data))
  }
  sample <- function(data, draws) {
    fit <- lm(formula, data)
    sigma <- sqrt(deviance(fit) / rchisq(draws, fit$df.residual))
    noise <- matrix(rnorm(draws * fit$rank), draws) %*% chol(summary(fit)$cov.unscaled)
    cbind(sweep(sigma * noise, 2, coef(fit), `+`), sigma = sigma)
  }
  simulate <- function(theta, data) {
    means(theta, data) + theta[, "sigma"] * rnorm(nrow(theta) * nrow(data))
  }
  log_lik <- function(theta, data) {
    -log(theta[, "sigma"]) -
      ((rep(data[[response]], each = nrow(theta)) - means(theta, data)) / theta[, "sigma"])^2 / 2
  }
  bayes_model(data, response, sample, simulate, if (with_likelihood) log_lik)
}

with_callback <- function(model, ...) {
  callbacks <- modifyList(model$callbacks, list(...))
  bayes_model(model$data, model$response, callbacks$sample, callbacks$simulate, callbacks$log_lik)
}

# Each row's RVSI, PVSI and p-value under squared error of the coefficients, by summing over a
# grid of parameters. `log_density(y, row)` is a vector over the grid's rows.
by_grid <- function(grid, log_prior, y, log_density, outcomes, widths = 1) {
  pointwise <- vapply(seq_along(y), function(row) log_density(y[row], row), log_prior)
  normalise <- function(log) exp(log - max(log)) / sum(exp(log - max(log)))
  full <- colSums(grid * normalise(log_prior + rowSums(pointwise)))
  one <- function(row) {
    rest <- normalise(log_prior + rowSums(pointwise[, -row]))
    before <- colSums(grid * rest)
    joint <- vapply(outcomes(row), function(value) rest * exp(log_density(value, row)), rest)
    chances <- colSums(joint) * widths
    values <- colSums((sweep(crossprod(grid, joint), 2, colSums(joint), `/`) - before)^2)
    rvsi <- sum((full - before)^2)
    c(
      rvsi = rvsi,
      pvsi = sum(chances * values, na.rm = TRUE),
      p_value = sum(chances[values >= rvsi * (1 - 1e-9)], na.rm = TRUE)
    )
  }
  as.data.frame(t(vapply(seq_along(y), one, numeric(3))))
}

coefficient_grid <- function(fit, points = 61, reach = 8) {
  steps <- as.matrix(expand.grid(rep(
    list(seq(-reach, reach, length.out = points)),
    length(coef(fit))
  )))
  sweep(steps %*% chol(vcov(fit)), 2, coef(fit), `+`)
}

jags_draws <- function(code, data, monitor, draws) {
  inits <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = sample.int(1e6, 1))
  model <- rjags::jags.model(textConnection(code), data, inits, n.adapt = 300, quiet = TRUE)
  update(model, 300, progress.bar = "none")
  rjags::coda.samples(model, monitor, draws, progress.bar = "none")
}

# Fits that several test files share, made on first use.
fitted_once <- local({
  fits <- list()
  makers <- list(
    stan_glm = function() {
      rstanarm::stan_glm(
        mpg ~ wt,
        data = mtcars,
        prior = NULL,
        prior_intercept = NULL,
        chains = 2,
        iter = 6000,
        refresh = 0,
        seed = 1
      )
    },
    stan_glmer = function() {
      stan_glmer <- rstanarm::stan_glmer
      rstanarm::stan_lmer(
        Reaction ~ Days + (Days | Subject),
        lme4::sleepstudy,
        chains = 2,
        iter = 1400,
        refresh = 0,
        seed = 1
      )
    },
    brms = function() {
      # Debian's BH package is empty, and relies on the system's Boost.
      if (!nzchar(rstan::rstan_options("boost_lib"))) {
        rstan::rstan_options(boost_lib = "/usr/include")
      }
      brms::brm(
        Reaction ~ Days + (Days | Subject),
        lme4::sleepstudy,
        chains = 2,
        iter = 2500,
        refresh = 0,
        seed = 1,
        silent = 2
      )
    }
  )
  function(name) {
    testthat::skip_if_not_installed(if (name == "brms") "brms" else "rstanarm")
    if (name == "brms") {
      testthat::skip_on_cran()
    }
    if (is.null(fits[[name]])) {
      fits[[name]] <<- quietly(makers[[name]]())
    }
    fits[[name]]
  }
})
