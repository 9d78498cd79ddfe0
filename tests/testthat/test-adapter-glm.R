test_that("integration and sampling match a grid, for each family and link", {
  set.seed(1)
  d <- data.frame(
    x = seq(-1.5, 1.5, length.out = 16),
    n = rep(c(1, 3, 8, 60), 4),
    o = rep(c(0, 0.5), 8)
  )
  d <- transform(
    d,
    k = rbinom(16, n, plogis(x)),
    b = rbinom(16, 1, plogis(x)),
    count = rpois(16, exp(1 + x / 2 + o))
  )
  binomial_case <- function(link) {
    list(glm(cbind(k, n - k) ~ x, binomial(link), d), d$k, function(y, mean, row) {
      dbinom(y, d$n[row], mean, log = TRUE)
    })
  }
  cases <- list(
    list(glm(b ~ x, binomial, d), d$b, function(y, mean, row) dbinom(y, 1, mean, log = TRUE)),
    binomial_case("probit"),
    binomial_case("cloglog"),
    list(glm(count ~ x + offset(o), poisson, d), d$count, function(y, mean, row) {
      dpois(y, mean, log = TRUE)
    }),
    list(glm(count ~ x, MASS::negative.binomial(4), d), d$count, function(y, mean, row) {
      dnbinom(y, 4, mu = mean, log = TRUE)
    })
  )
  for (case in cases) {
    fit <- case[[1]]
    grid <- coefficient_grid(fit, 61, 10)
    means <- family(fit)$linkinv(sweep(
      tcrossprod(grid, model.matrix(fit)),
      2,
      predict(fit) - model.matrix(fit) %*% coef(fit),
      `+`
    ))
    truth <- by_grid(
      grid,
      -rowSums(grid^2) / 8,
      case[[2]],
      function(y, row) case[[3]](y, means[, row], row),
      function(row) 0:90
    )
    for (method in c("integrate", "reweight")) {
      result <- voi(fit, loss = loss_coef(), prior = prior_normal(2), method = method)
      expect_accurate(result, truth, 0.05, 0.2)
      expect_lt(median(abs(result$p_value - truth$p_value)), 0.01)
    }
  }
})

test_that("an estimated shape or size is integrated over", {
  set.seed(2)
  d <- data.frame(time = rgamma(15, 3, 1), count = rnbinom(15, 2, mu = 6))
  check <- function(fit, y, median, density, outcomes, widths = 1) {
    grid <- as.matrix(expand.grid(coef(fit) + seq(-2.5, 2.5, 0.04), seq(-4, 8, 0.15)))
    log_density <- function(y, row) density(y, exp(grid[, 1]), median * exp(grid[, 2]))
    truth <- by_grid(
      cbind(grid[, 1]),
      -grid[, 1]^2 / 8 - (grid[, 2] / 2.5)^2 / 2,
      y,
      log_density,
      function(row) outcomes,
      widths
    )
    for (method in c("integrate", "reweight")) {
      result <- voi(fit, loss = loss_coef(), prior = prior_normal(2), method = method)
      expect_accurate(result, truth, 0.06, 0.2)
    }
  }
  fit <- glm(time ~ 1, Gamma("log"), d)
  times <- exp(seq(-6, 5, 0.1))
  check(
    fit,
    d$time,
    1 / summary(fit)$dispersion,
    function(y, mean, shape) dgamma(y, shape, shape / mean, log = TRUE),
    times,
    0.1 * times
  )
  fit <- MASS::glm.nb(count ~ 1, d)
  check(
    fit,
    d$count,
    fit$theta,
    function(y, mean, size) dnbinom(y, size, mu = mean, log = TRUE),
    0:150
  )
})

test_that("every form of a binomial response is the same model", {
  d <- transform(mtcars, yes = am == 1, kind = factor(am, labels = c("auto", "manual")))
  run <- function(fit, method) {
    set.seed(3)
    quietly(voi(fit, method = method, control = quick()))
  }
  for (method in c("laplace", "reweight")) {
    expected <- run(glm(am ~ wt, binomial, d), method)
    expect_same_measures(run(glm(yes ~ wt, binomial, d), method), expected)
    expect_same_measures(run(glm(kind ~ wt, binomial, d), method), expected)
    expect_same_measures(
      run(glm(cbind(gear, carb) ~ wt, binomial, d), method),
      run(glm(gear / (gear + carb) ~ wt, binomial, d, gear + carb), method)
    )
  }
})

test_that("Laplace approaches refits in large data, and is what auto then picks", {
  set.seed(4)
  d <- transform(random_regression(4000, groups = 40), o = rnorm(4000, 0, 0.2))
  d <- transform(
    d,
    b = rbinom(4000, 1, plogis(x1)),
    count = rnbinom(4000, 5, mu = exp(x1 / 2 + o)),
    time = rgamma(4000, 4, exp(x2 / 3))
  )
  fits <- list(
    glm(b ~ x1 + x2, binomial, d, subset = x2 < 2),
    glm(count ~ x1 + offset(o), poisson, d),
    glm(count ~ x1, quasipoisson, d, w),
    MASS::glm.nb(count ~ x1, d),
    glm(time ~ x2, Gamma("log"), d, w)
  )
  for (fit in fits) {
    result <- voi(fit, by = ~g, loss = loss_coef())
    expect_identical(glance(result)$method, "laplace")
    expect_identical(result$note, rep(NA_character_, 40))
    refits <- vapply(
      1:4,
      function(level) sum((coef(update(fit, data = d[d$g != level, ])) - coef(fit))^2),
      0
    )
    expect_close(result$rvsi[1:4], refits, 0.05, floor = median(refits) / 10)
    if (!inherits(fit, "negbin")) {
      expect_close(
        voi(fit)$rvsi,
        cooks.distance(fit) *
          fit$rank *
          summary(fit)$dispersion *
          (residuals(fit, "working")^2 * fit$weights / residuals(fit, "pearson")^2),
        0.02
      )
    }
  }
})

test_that("Laplace p-values come from the discrete predictive", {
  set.seed(5)
  d <- transform(
    random_regression(3000),
    b = rbinom(3000, 1, plogis(x1)),
    count = rpois(3000, exp(x1 / 2))
  )
  fit <- glm(b ~ x1, binomial, d)
  chance <- ifelse(d$b == 1, fitted(fit), 1 - fitted(fit))
  clear <- abs(chance - 0.5) > 0.01
  expect_close(
    voi(fit, method = "laplace")$p_value[clear],
    ifelse(chance < 0.5, chance, 1)[clear],
    0.02
  )
  fit <- glm(count ~ x1, poisson, d)
  expected <- mapply(
    function(y, mean) sum(dpois(0:50, mean)[abs(0:50 - mean) >= abs(y - mean)]),
    d$count,
    fitted(fit)
  )
  expect_lt(quantile(abs(voi(fit, method = "laplace")$p_value / expected - 1), 0.98), 0.02)
})

test_that("hard fits give a usable answer or say what is wrong", {
  set.seed(6)
  d <- data.frame(x = 1:12, y = rep(0:1, each = 6))
  separated <- quietly(glm(y ~ x, binomial, d))
  expect_warning(result <- voi(separated), "separated", class = "retrovoi_warning")
  expect_setequal(order(-result$pvsi)[1:2], 6:7)
  expect_match(quietly(voi(separated, method = "laplace"))$note, "separated")

  d$y[3] <- 1
  nearly <- glm(y ~ x, binomial, d)
  expect_match(voi(nearly, method = "laplace")$note[3], "Laplace")
  expect_identical(which.max(voi(nearly)$rvsi), 3L)

  unfinished <- quietly(glm(carb ~ wt, poisson, mtcars, control = list(maxit = 1)))
  expect_warning(result <- voi(unfinished, method = "laplace"), "converge")
  expect_false(anyNA(result$note))

  levels <- glm(carb ~ factor(cyl), poisson, mtcars)
  expect_match(voi(levels, by = ~cyl, method = "laplace")$note, "unidentified")
  expect_match(quietly(voi(levels, by = ~cyl, control = voi_control(4000)))$note, "prior alone")

  expect_refused(voi(glm(carb ~ wt, quasipoisson, mtcars), method = "reweight"), "quasi")
  expect_refused(voi(levels, prior = prior_g(1)), "linear models only")
})

test_that("the default prior does not depend on the predictors' units", {
  for (method in c("integrate", "reweight")) {
    run <- function(formula) {
      set.seed(7)
      voi(glm(formula, binomial, mtcars), method = method)
    }
    expect_accurate(run(am ~ I(1000 * wt + 5e4)), run(am ~ wt), 0.06, 0.2)
  }
})

test_that("a skewed predictor is not separation, and a skewed tail is noted", {
  set.seed(8)
  x <- rlnorm(2000, 0, 2)
  y <- rbinom(2000, 1, plogis(x - 1))
  fit <- quietly(glm(y ~ x, binomial))
  expect_false(any(grepl("separated", expect_silent(voi(fit))$note)))
  x <- rnorm(3000)
  y <- rpois(3000, exp(x - 2))
  result <- voi(glm(y ~ x, poisson), by = rep(1:1000, 3))
  expect_match(result$note[result$p_value < 0.001], "skewed")
})
