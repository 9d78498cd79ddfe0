test_that("a Bernoulli row has the EVOIR of its leave-one-out probability", {
  set.seed(1)
  d <- data.frame(y = factor(rep(c("no", "yes"), c(14, 4))))
  chance <- function(theta, data) matrix(theta[, "p"], nrow(theta), nrow(data))
  model <- bayes_model(
    d,
    "y",
    sample = function(data, draws) {
      cbind(p = rbeta(draws, 1 + sum(data$y == "yes"), 1 + sum(data$y == "no")))
    },
    simulate = function(theta, data) {
      ifelse(chance(theta, data) > runif(nrow(theta) * nrow(data)), "yes", "no")
    },
    log_lik = function(theta, data) {
      log(abs(rep(data$y == "no", each = nrow(theta)) - chance(theta, data)))
    }
  )
  y <- d$y == "yes"
  p <- (1 + sum(y) - y) / 19
  result <- voi(model, loss = loss_coef())
  expect_close(result$evoir, (y - p)^2 / (p * (1 - p)), 0.05)
  expect_close(result$pvsi, p * (1 - p) / 400, 0.15)
  expect_close(result$p_value, ifelse(y, p, 1), 0.05)
  expect_close(voi(model, loss = loss_coef(), method = "knn")$pvsi, p * (1 - p) / 400, 0.35)
})

test_that("a hierarchical JAGS model gives the exact values when a cluster is deleted", {
  skip_if_not_installed("rjags")
  set.seed(2)
  d <- data.frame(g = factor(rep(1:6, 2:7)))
  d$y <- rnorm(6)[d$g] + rnorm(nrow(d))
  code <- "model {
    mu ~ dnorm(0, 1e-6)
    for (j in 1:J) { u[j] ~ dnorm(mu, 1) }
    for (i in 1:length(y)) { y[i] ~ dnorm(u[g[i]], 1) }
  }"
  effects <- function(theta, data) {
    columns <- paste0("u[", data$g, "]")
    fresh <- theta[, "mu"] + rnorm(nrow(theta))
    vapply(columns, function(name) if (name %in% colnames(theta)) theta[, name] else fresh, fresh)
  }
  keeping <- function(data, draws) {
    jags_draws(code, list(y = data$y, g = as.integer(data$g), J = 6), c("mu", "u"), draws)
  }
  dropping <- function(data, draws) {
    as.matrix(keeping(data, draws))[, c("mu", paste0("u[", unique(data$g), "]"))]
  }
  model <- bayes_model(
    d,
    "y",
    keeping,
    function(theta, data) effects(theta, data) + rnorm(nrow(theta) * nrow(data)),
    function(theta, data) -(rep(data$y, each = nrow(theta)) - effects(theta, data))^2 / 2
  )
  precisions <- 1 / (1 + 1 / (2:7))
  means <- tapply(d$y, d$g, mean)
  rest <- (sum(precisions * means) - precisions * means) / (sum(precisions) - precisions)
  truth <- list(
    rvsi = (weighted.mean(means, precisions) - rest)^2,
    pvsi = 1 / (sum(precisions) - precisions) - 1 / sum(precisions)
  )
  for (sample in list(keeping, dropping)) {
    result <- voi(
      with_callback(model, sample = sample),
      by = ~g,
      loss = loss_coef("mu"),
      control = voi_control(simulations = 200)
    )
    expect_accurate(result, truth, 0.1, 0.3)
  }
})

test_that("a bad model is named", {
  expect_refused(bayes_model(mtcars, "mgp", identity, identity), "mpg")
  expect_refused(bayes_model(airquality, "Ozone", identity, identity), "missing")
  expect_refused(bayes_model(mtcars, "mpg", identity), "simulate")
  expect_refused(bayes_model(1:3, "mpg", identity, identity), "data frame")
  expect_refused(voi(black_box(mpg ~ wt, mtcars), prior = prior_flat()), "own prior")
})
