# The first unit's p-value, from as many draws as a Stan fit has.
first_p_value <- function(fit, rows = 1L, loss = NULL, prior = NULL) {
  analysis <- prepare(fit, list(), NULL, loss, prior, "reweight", voi_control(4000))
  engine <- draws_engine(analysis, length(rows))
  quietly(draws_influence(engine, list(rows), "first"))$columns$p_value
}

test_that("a Gaussian row's p-value is within a factor of two down to 1e-10", {
  set.seed(1)
  for (size in c(12, 30, 1000)) {
    d <- data.frame(x = c(2, rnorm(size - 1)), y = rnorm(size))
    rest <- predict(lm(y ~ x, d[-1, ]), d[1, ], se.fit = TRUE)
    for (p in c(1e-3, 1e-6, 1e-10)) {
      d$y[1] <- rest$fit + qt(p / 2, size - 3) * sqrt(rest$se.fit^2 + rest$residual.scale^2)
      expect_lt(abs(log(first_p_value(lm(y ~ x, d)) / p)), log(2))
    }
  }
})

test_that("a count's p-value includes the other tail where that is as influential", {
  set.seed(2)
  counts <- 0:500
  for (others in c(2, 19)) {
    total <- 20 * others
    values <- (digamma(total + counts) - digamma(total) - log1p(1 / others))^2
    chances <- dnbinom(counts, total, others / (others + 1))
    for (y in c(0, 3, 45, 62)) {
      fit <- glm(c(y, rep(20, others)) ~ 1, poisson)
      found <- first_p_value(fit, prior = prior_normal(100))
      expect_lt(abs(log(found / sum(chances[values >= values[y + 1]]))), log(2))
    }
  }
})

test_that("a group's p-value goes below the simulations' floor, and errs upwards", {
  set.seed(3)
  ratios <- vapply(rep(c(1.5, 2, 3.2), 3), FUN.VALUE = 0, function(height) {
    d <- data.frame(x = rnorm(120), y = c(rep(height, 6), rnorm(114)), g = gl(20, 6))
    fit <- lm(y ~ x, d)
    found <- first_p_value(fit, 1:6)
    exact <- voi(fit, by = ~g, method = "exact")$p_value[1]
    expect_true(exact > 1e-7 || found < 1e-4)
    found / exact
  })
  expect_gt(min(ratios), 1 / 3)
  expect_lt(median(ratios), 4)
})
