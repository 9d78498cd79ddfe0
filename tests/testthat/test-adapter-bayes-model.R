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
  result <- voi(model, loss = loss_coef(), method = "reweight")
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
      method = "reweight",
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

test_that("regression learns a variance from a group's spread", {
  set.seed(3)
  d <- data.frame(y = rnorm(40), g = gl(10, 4))
  model <- bayes_model(
    d,
    "y",
    function(data, draws) cbind(variance = sum(data$y^2) / rchisq(draws, nrow(data))),
    function(theta, data) sqrt(theta[, 1]) * matrix(rnorm(nrow(theta) * nrow(data)), nrow(theta))
  )
  rest <- sum(d$y^2) - c(rowsum(d$y^2, d$g))
  # The new squares are the rest's times 4/36 of an F, and the posterior mean is linear in them.
  expected <- (rest / 9 / 38)^2 * 2 * 36^2 * 38 / (4 * 34^2 * 32)
  expect_close(
    expect_method(voi(model, by = ~g, loss = loss_coef()), "regression")$pvsi,
    expected,
    0.25
  )
})

test_that("a row that bounds the parameter is refitted", {
  set.seed(4)
  d <- data.frame(y = c(1, 2, 3, 2.5, 1.5, 0.5, 2.2, 9))
  model <- bayes_model(
    d,
    "y",
    function(data, draws) cbind(top = max(data$y) * runif(draws)^(-1 / nrow(data))),
    function(theta, data) theta[, 1] * matrix(runif(nrow(theta) * nrow(data)), nrow(theta)),
    function(theta, data) outer(theta[, 1], data$y, function(top, y) dunif(y, 0, top, log = TRUE))
  )
  result <- quietly(
    voi(model, loss = loss_coef(), control = voi_control(4000), method = "reweight")
  )
  expect_close(result$rvsi[8], (9 * 8 / 7 - 3 * 7 / 6)^2, 0.05)
})

test_that("stored draws and a density in place of its log are caught", {
  set.seed(5)
  model <- black_box(mpg ~ wt, mtcars)
  good <- model$callbacks
  stored <- good$sample(mtcars, 500)
  result <- quietly(voi(with_callback(model, sample = function(...) stored), method = "regression"))
  expect_match(result$note, "same draws")
  expect_refused(
    voi(with_callback(model, log_lik = function(...) exp(good$log_lik(...)))),
    "never negative"
  )
})
