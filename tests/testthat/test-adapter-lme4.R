skip_if_not_installed("lme4")

test_that("Laplace is generalised least squares, for slopes and for nested and crossed terms", {
  set.seed(1)
  d <- transform(random_regression(90, groups = 9), h = factor(sample(7, 90, TRUE)), o = rnorm(90))
  d$y <- d$y + rnorm(9)[d$g] + rnorm(9)[d$g] * d$x1 + rnorm(7)[d$h] + rnorm(63)[d$g:d$h]
  formulas <- list(
    y ~ x1 + (x1 | g),
    y ~ x1 + (x1 || g) + offset(o),
    y ~ x1 + x2 + (1 | g / h),
    y ~ x1 + (x1 | g) + (1 | h)
  )
  for (formula in formulas) {
    fit <- quietly(lme4::lmer(formula, d, weights = w))
    for (groups in list(d$g, d$h, seq_len(90), d$x2 > 0)) {
      expect_same_measures(
        quietly(voi(fit, by = groups, method = "laplace", control = held_variances())),
        by_gls(fit, groups),
        1e-7
      )
    }
    expect_same_measures(
      quietly(voi(fit, method = "laplace", control = held_variances(), loss = loss_coef("x1"))),
      by_gls(fit, 1:90, t(names(lme4::fixef(fit)) == "x1")),
      1e-7
    )
  }
})

test_that("subsets, missing values and new data are followed", {
  d <- transform(lme4::sleepstudy, batch = rep(1:6, 30))
  d$Days[c(3, 50)] <- NA
  fit <- lme4::lmer(
    Reaction ~ scale(Days) + (1 | Subject),
    d,
    subset = batch > 1,
    na.action = na.exclude
  )
  kept <- d[d$batch > 1 & !is.na(d$Days), ]
  map <- cbind(1, (c(0, 20) - mean(d$Days, na.rm = TRUE)) / sd(d$Days, na.rm = TRUE))
  result <- voi(
    fit,
    by = ~batch,
    method = "laplace",
    control = held_variances(),
    loss = loss_prediction(data.frame(Days = c(0, 20)))
  )
  expect_same_measures(result, by_gls(update(fit, na.action = na.omit), kept$batch, map), 1e-7)
  expect_identical(nrow(voi(fit, method = "laplace")), 150L)
})

test_that("a GLMM, sampled or integrated, matches refits in JAGS", {
  skip_if_not_installed("rjags")
  set.seed(2)
  d <- data.frame(g = factor(rep(1:8, each = 3)), x = rnorm(24), n = 30)
  d$k <- rbinom(24, 30, plogis(0.5 * d$x + rnorm(8, 0, 0.7)[d$g]))
  code <- "model {
    a ~ dnorm(0, 0.25); b ~ dnorm(0, 0.25); precision ~ dgamma(3, 1)
    for (j in 1:8) { u[j] ~ dnorm(a, precision) }
    for (i in 1:24) { k[i] ~ dbin(ilogit(u[g[i]] + b * x[i]), 30) }
  }"
  draws <- function(k) {
    as.matrix(jags_draws(code, list(k = k, g = as.integer(d$g), x = d$x), c("a", "b", "k"), 3e4))
  }
  full <- colMeans(draws(d$k)[, c("a", "b")])
  fit <- lme4::glmer(cbind(k, n - k) ~ x + (1 | g), d, binomial)
  results <- lapply(c("integrate", "reweight"), function(method) {
    voi(fit, by = ~g, loss = loss_coef(), prior = prior_normal(2, c(3, 1)), method = method)
  })
  for (level in across_ranks(results[[1]], 3)) {
    rest <- draws(replace(d$k, d$g == level, NA))
    logits <- qlogis((rest[, paste0("k[", which(d$g == level), "]")] + 0.5) / 31)
    explained <- fitted(lm(rest[, c("a", "b")] ~ poly(logits, degree = 3)))
    rvsi <- sum((full - colMeans(rest[, c("a", "b")]))^2)
    pvsi <- sum(diag(cov(explained)))
    for (result in results) {
      # The draws' own error swamps a move that is far smaller than expected.
      expect_close(result$rvsi[level], rvsi, 0.15, floor = pvsi)
      expect_close(result$pvsi[level], pvsi, 0.12)
    }
  }
})

test_that("with the variances pinned, sampling and integration are generalised least squares", {
  set.seed(3)
  d <- transform(random_regression(600, groups = 10), h = factor(rep(1:30, 20)))
  d$y <- d$y + rnorm(10)[d$g] + rnorm(30)[d$g:factor(as.integer(d$h) %% 3)] + rnorm(10)[d$g] * d$x1
  d$class <- d$g:factor(as.integer(d$h) %% 3)
  fit <- lme4::lmer(y ~ x1 + (x1 || g) + (1 | class), d)
  pinned <- lme4::lmer(
    y ~ x1 + (x1 || g) + (1 | class),
    d,
    start = rep(1 / sigma(fit), 3),
    control = lme4::lmerControl(optimizer = NULL)
  )
  prior <- prior_normal(100, c(1e4, 1e4))
  for (method in c("reweight", "integrate")) {
    result <- voi(fit, by = ~g, loss = loss_coef(), prior = prior, method = method)
    expect_accurate(result, by_gls(pinned, d$g, diag(2)), 0.08, 0.25)
  }
})

test_that("a singular fit and a cluster of one row are usable", {
  set.seed(4)
  d <- data.frame(
    g = factor(c(1, rep(2:7, each = 4))),
    y = c(0, rep(c(-1, 1, 2, -2), 6)) + rnorm(25, 0, 0.1)
  )
  fit <- quietly(lme4::lmer(y ~ 1 + (1 | g), d))
  expect_warning(approximate <- voi(fit, by = ~g, method = "laplace"), "singular")
  expect_same_measures(approximate, by_gls(fit, d$g), 1e-7)
  control <- voi_control(8000)
  for (method in c("reweight", "integrate")) {
    expect_warning(result <- voi(fit, by = ~g, control = control, method = method), "singular")
    expect_identical(which.min(result$pvsi), 1L)
  }
})

test_that("the Eswatini analysis reproduces the paper", {
  path <- Sys.getenv("RETROVOI_ESWATINI")
  skip_if(!file.exists(path), "RETROVOI_ESWATINI does not name the data file")
  d <- read.csv(path)
  paper <- read.csv(file.path(dirname(path), "paper_eswatini.csv"))
  fit <- lme4::glmer(
    cbind(positive, tested - positive) ~ region + splines::bs(year, df = 3) + (1 | clinic),
    d,
    binomial
  )
  grid <- expand.grid(region = unique(d$region), year = unique(d$year))
  run <- function(scale, method = "integrate", ...) {
    voi(
      fit,
      by = ~clinic,
      loss = loss_prediction(grid, scale),
      prior = prior_normal(10, c(0.1, 0.1)),
      method = method,
      control = voi_control(...)
    )
  }
  set.seed(5)
  result <- run("response")
  for (found in list(result, run("link"))) {
    expect_setequal(
      found$unit[order(-found$evoir)[1:3]],
      c("FLAS Clinic", "Vuvulane Clinic", "King Sobhuza II PHU")
    )
  }
  paper <- paper[match(result$unit, paper$clinic), ]
  expect_lt(max(abs(result$rvsi - paper$rvsi), abs(result$pvsi - paper$pvsi)), 0.0005)
  sampled <- run("response", "reweight", draws = 1e5, simulations = 2000)
  expect_close(result$pvsi, sampled$pvsi, 0.1)
})

test_that("clusters of large counts get their within-cluster information", {
  set.seed(6)
  d <- data.frame(g = gl(12, 4), x = rep(c(-1, 1), 24))
  d$y <- rpois(48, exp(8 + rnorm(12, 0, 0.5)[d$g] + 0.3 * d$x))
  fit <- lme4::glmer(y ~ x + (1 | g), d, poisson)
  information <- tapply(d$y, d$g, sum) / cosh(0.3)^2
  expected <- vapply(
    1:12,
    function(g) {
      logs <- log(information[-g])
      new <- exp(mean(logs) + sd(logs) * sqrt(12 / 11) * qt(ppoints(2000), 10))
      mean(1 / sum(information[-g]) - 1 / (sum(information[-g]) + new))
    },
    0
  )
  control <- voi_control(20000, 400)
  for (method in c("reweight", "integrate")) {
    result <- voi(fit, by = ~g, loss = loss_coef("x"), control = control, method = method)
    expect_lt(median(abs(result$pvsi / expected - 1)), 0.15)
    # One simulated cluster of huge counts can make the sampler's error large, and it says so.
    expect_identical(!is.na(result$note), result$pvsi_se > result$pvsi / 4 & method == "reweight")
  }
})

test_that("a dot in the formula and numeric cluster labels work in new data", {
  d <- transform(lme4::sleepstudy, Subject = as.integer(Subject) * 1e5)
  fit <- lme4::lmer(Reaction ~ . - Subject + (1 | Subject), d)
  plan <- function(id) voi_plan(fit, data.frame(Days = 1, Subject = id), method = "laplace")$pvsi
  expect_identical(plan(100000L), plan(1e5))
  expect_gt(plan(7), 2 * plan(1e5))
})
