laplace <- function(fit, ...) as.data.frame(quietly(voi(fit, ..., method = "laplace")))
refit_rvsi <- function(fit, data, rows) {
  without <- function(row) coef(glm(formula(fit), family(fit), data[-row, ], start = coef(fit)))
  vapply(rows, function(row) sum((without(row) - coef(fit))^2), 0)
}

test_that("a family is known by its functions, and not by its names", {
  same <- function(a, b) {
    fit <- function(family) glm(breaks ~ wool + tension, family, warpbreaks, epsilon = 1e-13)
    expect_equal(c(laplace(fit(a))), c(laplace(fit(b))), tolerance = 1e-5)
  }
  same(quasi("log", "mu"), quasipoisson())
  same(poisson(power(0.5)), poisson("sqrt"))
  relabelled <- poisson("sqrt")
  relabelled$link <- "log"
  same(relabelled, poisson("sqrt"))
})

test_that("edited and unusual families reach their own refits by default", {
  halved <- binomial()
  halved[c("linkfun", "linkinv", "mu.eta")] <- list(
    function(mu) 2 * qlogis(mu),
    function(eta) plogis(eta / 2),
    function(eta) dlogis(eta / 2) / 2
  )
  wider <- poisson()
  wider$variance <- function(mu) mu^1.5
  cases <- list(
    list(glm(case ~ spontaneous, halved, infert), infert),
    list(glm(breaks ~ tension, wider, warpbreaks), warpbreaks),
    list(glm(Volume ~ Girth, inverse.gaussian("log"), trees), trees),
    list(glm(breaks ~ tension, poisson(power(1 / 3)), warpbreaks), warpbreaks)
  )
  for (case in cases) {
    result <- voi(case[[1]], loss = loss_coef(), method = "laplace")
    top <- order(-result$rvsi)[1:3]
    expect_close(result$rvsi[top], refit_rvsi(case[[1]], case[[2]], top), 0.02)
    expect_refused(voi(case[[1]], method = "reweight"), "sampl")
  }
})

test_that("separated data keep their likelihood", {
  x <- qnorm(ppoints(30))
  expect_output(print(as_voi_study(quietly(glm(x > 0 ~ x, binomial)))), "reweight")
})

test_that("a family's own dispersion is honoured", {
  family <- Gamma("log")
  free <- glm(Volume ~ Girth, family, trees)
  family$dispersion <- 0.5
  fixed <- glm(Volume ~ Girth, family, trees)
  expect_close(laplace(fixed)$pvsi / laplace(free)$pvsi, rep(0.5 / summary(free)$dispersion, 31))
})

test_that("the saddlepoint gives the tails of the inverse Gaussian and the Tweedie", {
  skip_if_not_installed("statmod")
  tail <- retrovoi:::saddlepoint_tail
  y <- c(4, 10, 40)
  expect_close(
    tail(inverse.gaussian(), y, rep(2, 3), rep(5, 3), FALSE),
    statmod::pinvgauss(y, 2, 5, lower.tail = FALSE),
    0.1
  )
  # A Poisson number of exponentials has variance power 1.5.
  exact <- sapply(y, \(q) sum(dpois(1:200, sqrt(8)) * pgamma(q, 1:200, sqrt(2), lower = FALSE)))
  tweedie <- statmod::tweedie(1.5, 0)
  expect_close(tail(tweedie, y, rep(2, 3), rep(1, 3), FALSE), exact, 0.1)
  expect_close(tail(tweedie, 0, 2, 1, TRUE), dpois(0, sqrt(8)))
})

test_that("fractions in a count family make it its quasi family, and that is said", {
  set.seed(1)
  d <- data.frame(x = rnorm(300))
  d$share <- plogis(d$x + rnorm(300, 0, 0.5))
  d$amount <- rgamma(300, 5 * exp(d$x / 2), 5)
  for (case in list(c("share", "binomial"), c("amount", "poisson"))) {
    fit <- function(family) quietly(glm(reformulate("x", case[1]), family, d))
    expect_warning(result <- voi(fit(case[2]), method = "laplace"), "quasi")
    expect_same_measures(result, voi(fit(paste0("quasi", case[2])), method = "laplace"), 1e-3)
  }
})

test_that("weights that count people are named, and give no p-values", {
  d <- as.data.frame(UCBAdmissions)
  fit <- glm(Admit ~ Gender + Dept, binomial, d, weights = Freq)
  expect_warning(result <- voi(fit, method = "laplace"), "count people.*cbind")
  expect_true(all(is.na(result$p_value)) && all(result$rvsi > 0))
  rates <- glm(Claims / Holders ~ Age, quasipoisson, MASS::Insurance, weights = Holders)
  expect_false(anyNA(expect_silent(voi(rates))$p_value))
})

test_that("a fit that has been edited is refused, and rounding error is no edit", {
  y <- qnorm(ppoints(200))
  expect_close(voi(lm(y ~ 1), method = "exact")$rvsi, y^2 * 200 / 199^2)
  fit <- glm(breaks ~ tension, poisson, warpbreaks)
  edited <- function(fit, ...) voi(modifyList(fit, list(...)), method = "laplace")
  expect_refused(edited(fit, coefficients = 1.1 * coef(fit)), "linear predictor")
  expect_refused(edited(fit, family = poisson("sqrt")), "means")
  expect_refused(edited(lm(mpg ~ wt, mtcars), coefficients = c(a = 37, b = -5)), "linear predictor")
})

test_that("a Tweedie model's zeros and skewed groups raise no false alarm", {
  skip_if_not_installed("statmod")
  skip_if_not_installed("mgcv")
  set.seed(10)
  data <- likelihood_data(4000)
  data$y <- mgcv::rTweedie(exp(data$x), 1.5, 2)
  fit <- glm(y ~ x + z, statmod::tweedie(1.5, 0), data)
  expect_length(summary(voi(fit))$misfit, 0)
  expect_unsurprising(voi(fit, by = ~g, method = "laplace"))
})

test_that("fractional weights on a binary response are sampling weights, under robust errors", {
  skip_if_not_installed("sandwich")
  set.seed(1)
  d <- data.frame(z = rnorm(300))
  d$treated <- rbinom(300, 1, plogis(d$z))
  d$y <- rbinom(300, 1, plogis(0.5 * d$treated + d$z))
  d$w <- 1 / dbinom(d$treated, 1, plogis(d$z))
  for (family in list(binomial(), quasibinomial(), poisson())) {
    fit <- function(d) quietly(glm(y ~ treated, family, d, weights = w))
    expect_warning(
      result <- voi(fit(d), loss = loss_coef("treated"), method = "laplace"),
      "sampling weights"
    )
    expect_length(attr(result, "voi")$concerns, 1)
    top <- which.max(result$rvsi)
    se <- sqrt(sandwich::vcovHC(fit(d), "HC1")[2, 2])
    expect_close(result$shift[top], (coef(fit(d)) - coef(fit(d[-top, ])))[[2]] / se, 1e-3)
    expect_gt(min(result$p_value), 0.05 / 300)
  }
})
