skip_if_not_installed("brms")

drawn_from <- function(grid, truth, ..., count = 2000) {
  drawn_brms(grid_draws(grid, attr(truth, "ln_posterior"), count), ...)
}

test_that("a weight repeats a row's response, and a weight of zero leaves it out", {
  set.seed(1)
  d <- data.frame(y = rpois(16, 3), w = c(0, rep(c(0.5, 1, 3), 5)))
  grid <- cbind(b_Intercept = seq(0, 2.2, 0.005))
  chances <- function(row) outer(exp(grid[, 1]), 0:30, function(mean, y) dpois(y, mean, log = TRUE))
  truth <- by_outcomes(grid, chances, d$y + 1, d$w)
  fit <- drawn_from(grid, truth, y | weights(w) ~ 1, d, poisson())
  result <- expect_weighed(fit, truth)
  expect_match(result$note[1], "weight zero")
  expect_lt(median(abs(result$p_value - truth$p_value)[-1]), 0.01)
  expect_match(result_info(result)$remark, "A weight repeats")
  expect_refused(voi(fit, method = "regression"), "weights")
})

test_that("a weighted outcome keeps its own chance, however nearly certain the other is", {
  set.seed(2)
  grid <- cbind(b_Intercept = seq(-9, -7, 0.005))
  values <- grid_draws(grid, dnorm(grid[, 1], -8, 0.2, log = TRUE), 2000)
  d <- data.frame(y = c(1, 0, 0), w = 2)
  result <- quietly(voi(drawn_brms(values, y | weights(w) ~ 1, d, brms::bernoulli())))
  chances <- plogis(values)
  expect_close(result$p_value[1], weighted.mean(chances, chances^-2), 0.02)
})

test_that("PVSI is missing, and says why, where a weight outruns the draws", {
  set.seed(3)
  d <- data.frame(y = c(0, 1, -1), w = c(3000, 1, 1))
  fit <- drawn_brms(cbind(b_Intercept = rnorm(200)), brms::bf(y | weights(w) ~ 1, sigma = 1), d)
  engine <- units_engine(prepare(fit, list(), NULL, NULL, NULL, "auto", no_refits))
  found <- evaluate_units(engine, engine$draws, list(1), 1, saw_unit = FALSE)
  expect_identical(list(found$pvsi, found$note), list(NA_real_, "HeavyWeights"))
})

test_that("a row known to an interval would have been known to another of the same width", {
  set.seed(4)
  width <- rep(c(0.5, 2), 7)
  d <- data.frame(y = floor(rnorm(14) / width) * width, seen = "interval")
  d$upper <- d$y + width
  grid <- cbind(b_Intercept = seq(-2, 2, 0.005))
  chances <- function(row) {
    below <- pnorm(outer(-grid[, 1], d$y[row] + width[row] * (-14:15), `+`))
    log(below[, -1] - below[, -30])
  }
  truth <- by_outcomes(grid, chances, rep(15, 14))
  fit <- drawn_from(grid, truth, brms::bf(y | cens(seen, upper) ~ 1, sigma = 1), d)
  result <- expect_weighed(fit, truth)
  expect_lt(median(abs(result$p_value - truth$p_value)), 0.01)
})

test_that("a row inspected once keeps its own time", {
  seen <- censoring_of(c(1, 2, 3), c(1, -1, 1))(rbind(c(0.5, 4), c(2.5, 2.5)), 2:3)
  expect_equal(seen, rbind(c(2, 3, -1, 1), c(2, 3, 1, -1)))
})

test_that("a truncated response has the likelihood that Stan sampled", {
  set.seed(5)
  outcomes <- seq(0.01, 7, 0.02)
  seen <- findInterval(qnorm(runif(20, pnorm(-1), 1), 1), outcomes - 0.01)
  grid <- cbind(b_Intercept = seq(-2, 3, 0.01))
  each <- dnorm(outer(grid[, 1], outcomes, `-`), log = TRUE) - pnorm(grid[, 1], log.p = TRUE)
  truth <- by_outcomes(grid, function(row) each, seen, widths = 0.02)
  formula <- brms::bf(y | trunc(lb = 0) ~ 1, sigma = 1)
  expect_weighed(drawn_from(grid, truth, formula, data.frame(y = outcomes[seen])), truth)

  # Most counts fall outside these bounds, which are themselves possible.
  d <- data.frame(y = rep(c(3, 4, 3, 3, 5, 3), 4))
  grid <- cbind(b_Intercept = seq(-2, 2, 0.01))
  each <- log(proportions(outer(exp(grid[, 1]), 3:6, function(mean, y) dpois(y, mean)), 1))
  truth <- by_outcomes(grid, function(row) each, d$y - 2)
  fit <- drawn_from(grid, truth, y | trunc(lb = 3, ub = 6) ~ 1, d, poisson())
  expect_weighed(fit, truth)
  posterior <- posterior_of(fit)
  shares <- proportions(table(posterior$simulate(posterior$sample(), 1:24, 1)))
  expect_close(c(shares), colSums(proportions(exp(attr(truth, "ln_posterior"))) * exp(each)), 0.1)
})

test_that("a matrix of counts or of shares is one response", {
  set.seed(6)
  outcomes <- as.matrix(expand.grid(a = 0:4, b = 0:4))
  outcomes <- cbind(outcomes, c = 4 - rowSums(outcomes))[rowSums(outcomes) <= 4, ]
  ways <- 24 / apply(factorial(outcomes), 1, prod)
  seen <- sample(nrow(outcomes), 16, TRUE, ways)
  grid <- plane(c("b_mub_Intercept", "b_muc_Intercept"), seq(-2, 2, 0.05), seq(-2, 2, 0.05))
  shares <- proportions(exp(cbind(0, grid)), 1)
  each <- tcrossprod(log(shares), outcomes) + rep(log(ways), each = nrow(grid))
  truth <- by_outcomes(grid, function(row) each, seen)
  d <- data.frame(n = rep(4, 16))
  d$y <- `rownames<-`(outcomes[seen, ], NULL)
  fit <- drawn_from(grid, truth, y | trials(n) ~ 1, d, brms::multinomial())
  result <- expect_weighed(fit, truth)
  expect_lt(median(abs(result$p_value - truth$p_value)), 0.02)

  d$y <- proportions(d$y + 1, 1)
  values <- cbind(b_mub_Intercept = rnorm(500, 1, 0.01), b_muc_Intercept = rnorm(500, 0, 0.01))
  fit <- drawn_brms(cbind(values, phi = 30), y ~ 1, d, brms::dirichlet())
  expect_own_log_lik(fit, 2:3, brms::log_lik(fit))
  posterior <- posterior_of(fit)
  means <- colMeans(posterior$simulate(posterior$sample(), 2:3, 1))
  expect_close(means, rep(proportions(exp(c(0, 1, 0))), each = 2), 0.05)
})
