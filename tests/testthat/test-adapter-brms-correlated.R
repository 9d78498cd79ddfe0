local_brms()

test_that("a row's several responses go together, with or without rescor", {
  set.seed(1)
  d <- data.frame(a = rnorm(12), x = rnorm(12))
  d$b <- 1.2 * d$a + rnorm(12, d$x, 1.6)
  x <- cbind(b_a_Intercept = rep(1:0, each = 12), b_b_Intercept = rep(0:1, each = 12))
  x <- cbind(x, b_b_x = c(numeric(12), d$x))
  for (rescor in c(0.6, 0)) {
    covariance <- kronecker(matrix(c(1, 2 * rescor, 2 * rescor, 4), 2), diag(12))
    known <- by_known_covariance(x, c(d$a, d$b), covariance, lapply(1:12, `+`, c(0, 12)))
    values <- cbind(known$draws, sigma_a = 1, sigma_b = 2, rescor__a__b = if (rescor > 0) rescor)
    formula <- brms::bf(a ~ 1) + brms::bf(b ~ x) + brms::set_rescor(rescor > 0)
    fit <- drawn_brms(values, formula, d)
    expect_weighed(fit, known$truth)
  }
  moved <- quietly(voi_shift(fit, "2", loss = loss_prediction(d[1, ]), control = no_refits))
  expect_close(moved$mean_with, c(x[c(1, 13), ] %*% colMeans(known$draws)))
})

test_that("correlated t responses have the t distribution", {
  set.seed(2)
  scale <- matrix(c(1, 0.5, 0.5, 2), 2)
  law <- correlated_law(matrix(1, 20000, 2), function(a, b) scale[a, b], df = 5)
  expected <- brms::dmulti_student_t(c(0, 3), 5, c(1, 1), scale, log = TRUE)
  expect_close(law$log_lik(c(0, 3))[1], expected)
  distances <- mahalanobis(law$simulate(), c(1, 1), scale) / 2
  expect_close(quantile(distances, c(0.5, 0.95)), qf(c(0.5, 0.95), 2, 5), 0.05)
})

test_that("a whole series can be deleted, in whatever order its rows come", {
  set.seed(3)
  d <- data.frame(g = gl(10, 3), time = 1:3, x = rnorm(30))
  lags <- abs(outer(1:3, 1:3, `-`))
  # Without `cov`, a series starts with no past, and so from a smaller variance.
  impulses <- 0.5^lags * lower.tri(lags, TRUE)
  cases <- list(
    list(y ~ x + ar(time, g), c(`ar[1]` = 0.5), tcrossprod(impulses)),
    list(
      y ~ x + arma(time, g, cov = TRUE),
      c(`ar[1]` = 0.5, `ma[1]` = 0.3),
      toeplitz(ARMAacf(0.5, 0.3, 2)) * (1 + sum(ARMAtoMA(0.5, 0.3, 50)^2))
    ),
    list(y ~ x + cosy(time, g), c(cosy = 0.4), 0.4 + 0.6 * diag(3))
  )
  x <- cbind(b_Intercept = 1, b_x = d$x)
  for (case in cases) {
    covariance <- kronecker(diag(10), case[[3]])
    d$y <- drop(rnorm(30) %*% chol(covariance))
    known <- by_known_covariance(x, d$y, covariance, split(1:30, d$g))
    values <- cbind(known$draws, sigma = 1, t(case[[2]])[rep(1, 2000), , drop = FALSE])
    fit <- drawn_brms(values, case[[1]], d[sample(30), ])
    expect_weighed(fit, known$truth)
  }
  expect_refused(voi(fit, by = ~time), "part of a series")
})

test_that("an unstructured covariance follows each series' own times", {
  skip_if_not_installed("brms", "2.19.0")
  set.seed(4)
  d <- data.frame(g = gl(6, 3), time = 1:3, y = rnorm(18))[-2, ]
  values <- cbind(b_Intercept = rnorm(100), sigma = 1)
  values <- cbind(values, cortime__1__2 = 0.2, cortime__1__3 = 0.7, cortime__2__3 = 0.4)
  posterior <- posterior_of(drawn_brms(values, y ~ unstr(time, g), d))
  covariance <- matrix(c(1, 0.7, 0.7, 1), 2)
  expected <- brms::dmulti_normal(outer(-values[, 1], d$y[1:2], `+`), c(0, 0), covariance, TRUE)
  expect_close(-posterior$ln_ratios(posterior$sample(), 1:2), expected)
})

test_that("a spatial effect stays with its place when a row is deleted", {
  set.seed(5)
  neighbours <- `dimnames<-`((abs(outer(1:4, 1:4, `-`)) == 1) + 0, list(1:4, 1:4))
  d <- data.frame(place = gl(4, 3), y = rpois(12, 2))
  effects <- matrix(rnorm(400), 100, dimnames = list(NULL, sprintf("rcar[%d]", 1:4)))
  values <- cbind(b_Intercept = rnorm(100), sdcar = 1, effects)
  formula <- y ~ car(M, place, type = "icar")
  fit <- drawn_brms(values, formula, d, poisson(), data2 = list(M = neighbours))
  means <- exp(values[, 1] + effects[, d$place])
  expect_own_log_lik(fit, c(2, 9), t(dpois(d$y, t(means), log = TRUE)))
  less <- stan_data_without(standata(fit), 1:3)
  expect_equal(c(less$Nloc, less$Jloc), c(4, rep(2:4, each = 3)))
})
