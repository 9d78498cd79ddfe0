skip_if_not_installed("lme4")
skip_if_not_installed("glmmTMB")
laplace <- function(fit, ...) quietly(voi(fit, ..., method = "laplace", control = held_variances()))

test_that("glmer with a dispersion has the PVSI of its cluster means", {
  set.seed(1)
  g <- gl(60, 20)
  mean <- exp(3 + rnorm(60, 0, 0.4))[g]
  cases <- list(
    list(Gamma("log"), rgamma(1200, 3, 3 / mean)),
    list(Gamma("log"), rgamma(1200, 100, 100 / mean)),
    list(gaussian("log"), abs(rnorm(1200, mean, 5)))
  )
  for (case in cases) {
    y <- case[[2]]
    fit <- quietly(lme4::glmer(y ~ 1 + (1 | g), family = case[[1]]))
    result <- laplace(fit, by = ~g, loss = loss_coef())
    expect_close(mean(result$pvsi), var(log(tapply(y, g, mean))) / 60^2, 0.08)
  }
})

test_that("uncorrelated effects stay uncorrelated when sampled", {
  set.seed(1)
  d <- data.frame(x = rnorm(160), g = gl(16, 10))
  d$y <- rnorm(16)[d$g] * (1 + d$x) + rnorm(160, 0, 0.5)
  difference <- loss_quadratic(c("(Intercept)" = 1, x = -1))
  pvsi <- function(fitter) {
    fit <- quietly(fitter(y ~ x + (x || g), d))
    by_method <- function(method) voi(fit, by = ~g, loss = difference, method = method)$pvsi
    quietly(c(mean(by_method("integrate")), mean(by_method("reweight"))))
  }
  expect_close(pvsi(glmmTMB::glmmTMB), pvsi(lme4::lmer), 0.1)
})

test_that("a structured covariance is the fit's own, and is not sampled as another", {
  set.seed(1)
  d <- transform(lme4::sleepstudy, day = factor(Days), Reaction = Reaction / 20 + rnorm(180))
  fit <- glmmTMB::glmmTMB(Reaction ~ Days + ar1(0 + day | Subject), d)
  parts <- glmmTMB::VarCorr(fit)$cond[[1]]
  rho <- attr(parts, "correlation")[min(2, length(attr(parts, "correlation")))]
  block <- attr(parts, "stddev")[[1]]^2 * toeplitz(rho^(0:9)) + diag(sigma(fit)^2, 10)
  x <- cbind(1, 0:9)
  gain <- solve(crossprod(x, solve(block, x)), t(solve(block, x)))
  slopes <- drop(gain[2, ] %*% matrix(d$Reaction, 10))
  result <- voi(
    fit,
    by = ~Subject,
    loss = loss_coef("Days"),
    method = "laplace",
    control = held_variances()
  )
  expect_close(result$rvsi, ((slopes - mean(slopes)) / 17)^2, 1e-3)
  expect_refused(voi(fit, method = "reweight"), "structure")
})

test_that("lme4's structures and autoscale give the fit's own answer", {
  skip_if_not_installed("lme4", "2.0")
  d <- transform(lme4::sleepstudy, day = factor(Days %/% 3))
  for (term in c("diag(Days | Subject)", "cs(0 + day | Subject)", "ar1(0 + day | Subject)")) {
    fit <- quietly(lme4::lmer(reformulate(c("Days", term), "Reaction"), d))
    expect_same_measures(laplace(fit, by = ~Subject), by_gls(fit, d$Subject), 1e-6)
  }
  expect_refused(voi(fit, method = "reweight"), "structure")
  plain <- lme4::lmer(Reaction ~ Days + (1 | Subject), d)
  scaled <- update(plain, control = lme4::lmerControl(autoscale = TRUE))
  loss <- loss_prediction(data.frame(Days = 12))
  expect_same_measures(laplace(scaled, loss = loss), laplace(plain, loss = loss), 1e-4)
})

test_that("a random design made by hand is read as it is", {
  set.seed(1)
  members <- t(replicate(80, sample(rep(c(0.5, 0), c(2, 8)))))
  d <- data.frame(x = rnorm(80), g = gl(10, 8))
  d$y <- d$x + drop(members %*% rnorm(10, 0, 2)) + rnorm(80)
  parts <- lme4::lFormula(y ~ x + (1 | g), d)
  parts$reTrms$Zt <- parts$reTrms$Ztlist[[1]] <- Matrix::Matrix(t(members), sparse = TRUE)
  deviance <- do.call(lme4::mkLmerDevfun, parts)
  fit <- lme4::mkMerMod(environment(deviance), lme4::optimizeLmer(deviance), parts$reTrms, parts$fr)
  expect_same_measures(
    quietly(voi(fit, by = d$g, method = "laplace", control = held_variances())),
    by_gls(fit, d$g),
    1e-6
  )
})

test_that("new rows do not depend on how factors are coded", {
  set.seed(1)
  d <- data.frame(f = gl(3, 1, 180), g = gl(15, 12), x = rnorm(180))
  d$y <- matrix(rnorm(45), 15)[cbind(d$g, d$f)] + as.integer(d$f) + rnorm(180, 0, 0.5)
  summed <- d
  contrasts(summed$f) <- contr.sum(3)
  ranked <- transform(d, f = ordered(f))
  new <- data.frame(f = c("1", "3"), g = c("2", "new"), x = 0)
  loss <- loss_prediction(new)
  plan <- function(fit) voi_plan(fit, new, loss = loss, method = "laplace")$pvsi
  fit <- function(data) quietly(lme4::lmer(y ~ f + (f | g), data))
  expect_close(plan(fit(summed)), plan(fit(d)), 0.01)
  expect_close(plan(fit(ranked)), plan(fit(d)), 0.01)

  fit <- function(...) quietly(glmmTMB::glmmTMB(y ~ f + x + (1 | g), ...))
  expected <- predict(fit(d), transform(new, g = "2"), re.form = NA)
  for (other in list(
    fit(d, contrasts = list(f = "contr.sum"), sparseX = c(cond = TRUE)),
    withr::with_options(list(contrasts = c("contr.helmert", "contr.poly")), fit(d)),
    quietly(glmmTMB::glmmTMB(
      y ~ f + x + I(2 * x) + (1 | g),
      summed,
      control = glmmTMB::glmmTMBControl(rank_check = "adjust")
    ))
  )) {
    expect_close(voi_shift(other, 1, loss = loss, method = "laplace")$mean_with, expected, 1e-3)
  }
})

test_that("an empty zero-inflation formula is no zero inflation", {
  fit <- function(...) glmmTMB::glmmTMB(incidence ~ period + (1 | herd), lme4::cbpp, poisson, ...)
  expect_same_measures(laplace(fit(ziformula = ~ -1)), laplace(fit()), 1e-6)
})
