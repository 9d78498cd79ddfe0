test_that("Longley's trend has the checked values", {
  result <- voi(lm(Employed ~ ., longley), loss = loss_hypothesis("Year < 0"), method = "exact")
  expect_close(result[4, c("rvsi", "pvsi", "evoir")], c(2.1892e-4, 3.9044e-4, 0.5607), 1e-4)
  expect_close(result[16, c("rvsi", "pvsi")], c(2.0791e-3, 5.1813e-3), 1e-4)
  expect_output(print(result), "P(Year < 0) = 0.00152", fixed = TRUE)
})

test_that("rows match direct integration, for two and three classes and each prior", {
  set.seed(1)
  d <- random_regression(12)
  d$x1[1] <- 12
  fit <- lm(y ~ x1 + x2, d)
  losses <- list(
    loss_hypothesis("x1 - 2 * x2 > -0.3"),
    loss_hypothesis("2 * x2 - x1 < -0.4", "x1 / 2 < x2 - 0.15")
  )
  cuts <- list(-0.3, c(-0.3, 0.4))
  for (case in 1:2) {
    check <- function(prior, contrast, ...) {
      result <- voi(fit, loss = losses[[case]], prior = prior, method = "exact")
      expected <- hypothesis_by_integration(fit, contrast, cuts[[case]], ...)
      expect_same_measures(result, expected[1:2], 1e-6)
      expect_lt(max(abs(result$p_value - expected$p_value)), 2e-4)
    }
    check(prior_flat(), c(0, 1, -2))
    check(prior_flat(0.8), c(0, 1, -2), sigma = 0.8)
    check(prior_g(5), c(1, -2), g = 5)
  }
})

test_that("the quick quadratures of large data match direct integration", {
  set.seed(2)
  fit <- lm(y ~ x1, random_regression(5000))
  model <- linear_posterior(fit)
  for (distance in c(0.3, 4)) {
    cut <- coef(fit)[["x1"]] - distance * sqrt(vcov(fit)[2, 2])
    result <- voi(fit, loss = loss_hypothesis(sprintf("x1 < %.17g", cut)), method = "exact")
    for (row in order(-hatvalues(fit))[c(1, 2000)]) {
      unit <- hypothesis_gain(model, row, c(0, 1), cut)
      pvsi <- integrate(
        function(t) unit$at(cbind(t)) * dt(t, unit$df),
        -12,
        12,
        rel.tol = 1e-8,
        abs.tol = 0
      )$value
      expect_close(result$pvsi[row], pvsi, 1e-6)
    }
  }
})

test_that("groups match the paper's Monte Carlo recipe", {
  set.seed(3)
  d <- random_regression(24)
  fit <- lm(y ~ x1 + x2, d)
  groups <- rep(1:4, c(2, 3, 7, 12))
  check <- function(loss, prior, ...) {
    result <- voi(fit, by = groups, loss = loss, prior = prior, method = "exact")
    expected <- hypothesis_by_simulation(fit, groups, ...)
    expect_close(result$rvsi, expected$rvsi)
    expect_lt(max(abs(result$pvsi - expected$pvsi) / expected$pvsi_se), 4)
    expect_lt(max(abs(result$p_value - expected$p_value)), 0.01)
    expect_identical(result$note, rep(NA_character_, 4))
  }
  check(loss_hypothesis("x1 < 0"), prior_flat(), c(0, 1, 0), 0)
  check(loss_hypothesis("x1 < 0"), prior_flat(1), c(0, 1, 0), 0, sigma = 1)
  check(loss_hypothesis("x1 < 0", "x1 > 0.5"), prior_flat(), c(0, 1, 0), c(0, 0.5))
  check(loss_hypothesis("x1 < 0"), prior_g(9), c(1, 0), 0, g = 9)
})

test_that("a pair matches a double integral", {
  set.seed(4)
  fit <- lm(y ~ x1, random_regression(14))
  unit <- hypothesis_gain(linear_posterior(fit), 1:2, c(0, 1), 0)
  angles <- 2 * pi * seq_len(400) / 400
  ring <- function(radius) {
    mean(unit$at(radius * cbind(cos(angles), sin(angles)))) * df(radius^2 / 2, 2, unit$df) * radius
  }
  expected <- integrate(Vectorize(ring), 0, Inf, rel.tol = 1e-9)$value
  expect_close(
    voi(fit, by = rep(1:7, each = 2), loss = loss_hypothesis("x1 < 0"), method = "exact")$pvsi[1],
    expected,
    1e-6
  )
})

test_that("EVOIR stays finite and right when the hypothesis is all but certain", {
  set.seed(5)
  d <- transform(random_regression(2000, groups = 50), y = y + 3 * x1)
  fit <- lm(y ~ x1, d)
  for (by in list(NULL, d$g)) {
    result <- voi(fit, by = by, loss = loss_hypothesis("x1 > 0"), method = "exact")
    expect_identical(max(result$pvsi), 0)
    expect_true(all(is.finite(result$evoir) & result$p_value > 0 & is.na(result$note)))
  }
  # With known sigma everything is normal, so logs give the answer directly.
  result <- voi(fit, loss = loss_hypothesis("x1 > 0"), prior = prior_flat(1), method = "exact")
  row <- which.min(abs(abs(d$x1) - 1))
  rest <- lm(y ~ x1, d[-row, ])
  variances <- c(summary(rest)$cov.unscaled[2, 2], summary(fit)$cov.unscaled[2, 2])
  scaled_gain <- function(slope) {
    l <- pnorm(-slope / sqrt(variances[2]), log.p = TRUE) -
      pnorm(-coef(rest)[[2]] / sqrt(variances[1]), log.p = TRUE)
    exp(l) * (l - 1) + 1
  }
  t <- seq(-20, 20, 0.01)
  expected <- scaled_gain(coef(fit)[[2]]) /
    sum(0.01 * dnorm(t) * scaled_gain(coef(rest)[[2]] + sqrt(-diff(variances)) * t))
  expect_close(result$evoir[row], expected, 1e-6)
})

test_that("strings are read and never run", {
  fit <- lm(mpg ~ log(wt) * hp + factor(cyl), mtcars)
  same <- function(a, b) {
    expect_same_measures(voi(fit, loss = a, method = "exact"), voi(fit, loss = b, method = "exact"))
  }
  same(loss_hypothesis("log(wt) < -9"), loss_hypothesis("-(`log(wt)` + 9) * 2 >= 0"))
  same(
    loss_hypothesis("log(wt):hp < 0"),
    loss_hypothesis(down = "`log(wt):hp` < 0", up = "log(wt):hp > 0")
  )
  same(
    loss_hypothesis("(Intercept) > 40"),
    loss_hypothesis("`(Intercept)` + 0 * `factor(cyl)6` > 40")
  )
  witness <- withr::local_tempfile()
  for (text in c(
    sprintf("file.create('%s') > 0", basename(witness)),
    "hp * hp > 0",
    "hp^2 < 1",
    "hp == 0",
    "hp",
    "1 < 2",
    "hp < 0 & hp > -1",
    "hp <",
    "hp < 1; q()",
    "hp < 1 / 0"
  )) {
    expect_refused(loss_hypothesis(text), "Cannot read")
  }
  expect_false(file.exists(basename(witness)))
  expect_refused(voi(fit, loss = loss_hypothesis("quit(0) > 0")), "no coefficient")
  for (pair in list(c("hp < 1", "hp > 0"), c("hp < 0", "hp < 1"), c("hp < 0", "log(wt) > 0"))) {
    expect_refused(voi(fit, loss = loss_hypothesis(pair)), "overlap")
  }
})

test_that("a row that would settle a near-certain hypothesis is worth its entropy", {
  x <- c(1e6, -4:4)
  result <- voi(
    lm(I(1.2 * x) ~ x),
    loss = loss_hypothesis("x < 0"),
    prior = prior_flat(1),
    method = "exact"
  )
  chance <- pnorm(-1.2 * sqrt(60))
  expect_close(result$pvsi[1], chance * (1 - log(chance)), 1e-3)
})

test_that("three classes have the right p-value when a row makes one of them certain", {
  set.seed(1)
  x <- c(150, rnorm(199))
  y <- c(10, rnorm(199))
  rest <- lm(y ~ x, subset = -1)
  predicted <- predict(rest, data.frame(x = 150), se.fit = TRUE)
  # The row all but fixes the slope. It is most influential in an outer class, or deeper in the
  # middle one than it is.
  t <- qt(ppoints(2e4), 197)
  simulated <- predicted$fit + sqrt(predicted$se.fit^2 + sigma(rest)^2) * t
  design <- qr(cbind(1, x))
  responses <- rbind(c(y[1], simulated), matrix(y[-1], 199, 2e4 + 1))
  slope <- qr.coef(design, responses)[2, ]
  error <- sqrt(colSums(qr.resid(design, responses)^2) / 198 * chol2inv(qr.R(design))[2, 2])
  depth <- pmin(slope + 0.1, 0.3 - slope) / error
  gain <- hypothesis_gain(linear_posterior(lm(y ~ x)), 1, c(0, 1), c(-0.1, 0.3))
  expected <- mean(depth[-1] >= depth[1] | gain$at(cbind(t)) > gain$rvsi * (1 + 1e-6))
  result <- voi(lm(y ~ x), loss = loss_hypothesis("x < -0.1", "x > 0.3"), method = "exact")
  expect_equal(result$p_value[1], expected, tolerance = 0.01)
})

test_that("odd names and signs are understood", {
  fit <- lm(mpg ~ `car wt` * hp, setNames(mtcars[c(1, 4, 6)], c("mpg", "hp", "car wt")))
  plain <- lm(mpg ~ wt * hp, mtcars)
  expect_same_measures(
    voi(fit, loss = loss_hypothesis("`car wt` < -7"), method = "exact"),
    voi(plain, loss = loss_hypothesis("wt < -7"), method = "exact")
  )
  expect_same_measures(
    voi(fit, loss = loss_hypothesis("`car wt`:hp > 0.02"), method = "exact"),
    voi(plain, loss = loss_hypothesis("-wt:hp < -0.02"), method = "exact")
  )
})
