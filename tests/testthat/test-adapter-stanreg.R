test_that("a flat-prior stan_glm is close to the exact answer", {
  set.seed(1)
  exact <- lm(mpg ~ wt, mtcars)
  result <- voi(fitted_once("stan_glm"), loss = loss_prediction(), method = "reweight")
  expect_accurate(result, voi(exact, method = "exact"), 0.2, 0.4)
})

test_that("a refit leaves out the unit and nothing else", {
  set.seed(2)
  result <- voi(
    fitted_once("stan_glm"),
    by = ~ gear > 3,
    loss = loss_coef("wt"),
    method = "regression"
  )
  expect_accurate(
    result,
    voi(lm(mpg ~ wt, mtcars), by = ~ gear > 3, loss = loss_coef("wt"), method = "exact"),
    0.35,
    0.5
  )
})

test_that("the likelihood is rstanarm's, for each family and program", {
  skip_if_not_installed("rstanarm")
  d <- transform(lme4::cbpp, share = (incidence + 1) / (size + 2))
  r2 <- rstanarm::R2(0.3, "mean")
  counts <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  fits <- list(
    short_stan("stan_glmer", counts, d, binomial("probit")),
    short_stan("stan_glm", incidence ~ period + offset(log(size)), poisson, d),
    short_stan("stan_glm", incidence ~ period, neg_binomial_2(), d),
    short_stan("stan_glm", size ~ period, Gamma("log"), d),
    short_stan("stan_glm", size ~ period, inverse.gaussian("log"), d),
    short_stan("stan_glm", share ~ period, mgcv::betar, d),
    short_stan("stan_lm", size ~ period, d, prior = r2, adapt_delta = 0.8),
    short_stan("stan_polr", period ~ size + share, d, prior = r2, method = "cloglog")
  )
  for (fit in fits) {
    expect_own_log_lik(fit, 2:3)
  }
  set.seed(1)
  levels <- c(0.1, 0.5, 0.9)
  simulated <- function(fit) {
    posterior <- posterior_of(fit)
    quantile(posterior$simulate(posterior$sample(), 1:56, 1), levels)
  }
  expected <- rstanarm::posterior_predict(fits[[5]])
  expect_close(simulated(fits[[5]]), quantile(expected, levels), 0.08)
  draws <- as.matrix(fits[[6]])
  means <- plogis(tcrossprod(draws[, 1:4], model.matrix(~period, d)))
  expected <- rbeta(length(means), means * draws[, "(phi)"], (1 - means) * draws[, "(phi)"])
  expect_close(simulated(fits[[6]]), quantile(expected, levels), 0.12)
  ordinal <- voi_shift(fits[[8]], "1", loss = loss_prediction(d[1, ]))
  expect_close(ordinal$mean_with[1], mean(exp(rstanarm::log_lik(fits[[8]])[, 1])))
})

test_that("a fit is read as Stan saw it, whatever its names and options", {
  d <- transform(mtcars, shape = qsec, sigma = hp, trials = drat, gear = factor(gear))
  expect_own_log_lik(short_stan("stan_glm", mpg ~ shape, data = d), 1:2)
  expect_own_log_lik(short_stan("stan_glm", mpg ~ sigma, Gamma("log"), d), 1:2)
  # Here rstanarm's own log_lik() takes the coefficient for the residual standard deviation.
  plain <- short_stan("stan_glm", mpg ~ hp + drat, data = d)
  named <- short_stan("stan_glm", mpg ~ sigma + trials, data = d)
  expect_own_log_lik(named, 1:2, rstanarm::log_lik(plain))

  bare <- short_stan("stan_glm", mpg ~ gear, data = d, subset = gear != 4, model = FALSE)
  whole <- short_stan("stan_glm", mpg ~ gear, data = d, subset = gear != 4)
  expect_own_log_lik(bare, 1:2, rstanarm::log_lik(whole))

  d$weight <- scale(d$wt)
  scaled <- short_stan("stan_glm", mpg ~ weight, data = d, prior_PD = F) # nolint
  moved <- voi_shift(scaled, "Valiant", loss = loss_prediction(d[1:2, ]))
  expect_close(moved$mean_with, colMeans(rstanarm::posterior_linpred(scaled))[1:2])

  d <- data.frame(k = c(15, 3, 8, 9, 10, 12), n = 22, x = 1:6)
  shares <- short_stan("stan_glm", k / n ~ x, binomial, d, weights = n)
  expect_own_log_lik(shares, 1:2)
  expect_identical(length(as_voi_study(shares)$concerns) > 0, any(shares$y[, 1] != d$k))
})

test_that("what cannot be analysed is refused by name", {
  ignore <- TRUE
  blind <- short_stan("stan_glm", mpg ~ wt, data = mtcars, prior_PD = ignore)
  ignore <- FALSE
  expect_refused(voi(blind), "prior_PD")
  expect_refused(voi(short_stan("stan_glm", mpg ~ wt, data = mtcars, weights = carb)), "Gaussian")
  edited <- fitted_once("stan_glm")
  edited$family$link <- "log"
  expect_refused(voi(edited), "cannot reproduce")
  edited$stan_function <- "stan_jm"
  class(edited) <- c("stanjm", "stanmvreg", "stanreg")
  expect_refused(voi(edited), "event time")
})

test_that("deleting a cluster of a stan_lmer is close to generalised least squares", {
  set.seed(3)
  result <- quietly(voi(
    fitted_once("stan_glmer"),
    by = ~Subject,
    loss = loss_coef("Days"),
    method = "reweight",
    control = voi_control(refits = 1)
  ))
  reference <- by_gls(
    lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy),
    lme4::sleepstudy$Subject,
    rbind(0:1)
  )
  expect_gt(cor(result$rvsi, reference$rvsi), 0.85)
  expect_lt(abs(log(median(result$pvsi / reference$pvsi))), 0.4)
  expect_false(anyNA(result$pvsi))
  moved <- voi_shift(fitted_once("stan_glmer"), "335", by = ~Subject, method = "regression")
  expect_equal(moved$mean_without[2], 11.25, tolerance = 0.03)
})
