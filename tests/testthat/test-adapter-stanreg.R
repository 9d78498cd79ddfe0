test_that("a flat-prior stan_glm is close to the exact answer", {
  set.seed(1)
  exact <- lm(mpg ~ wt, mtcars)
  result <- voi(fitted_once("stan_glm"), loss = loss_prediction())
  expect_accurate(result, voi(exact), 0.2, 0.4)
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
    voi(lm(mpg ~ wt, mtcars), by = ~ gear > 3, loss = loss_coef("wt")),
    0.35,
    0.5
  )
})

test_that("the likelihood is rstanarm's, for each family", {
  skip_if_not_installed("rstanarm")
  d <- lme4::cbpp
  sampled <- function(fitter, ...) {
    quietly(fitter(..., data = d, chains = 1, iter = 300, refresh = 0, seed = 1))
  }
  fits <- list(
    sampled(
      rstanarm::stan_glmer,
      cbind(incidence, size - incidence) ~ period + (1 | herd),
      family = binomial("probit")
    ),
    sampled(rstanarm::stan_glm, incidence ~ period + offset(log(size)), family = poisson),
    sampled(rstanarm::stan_glm, incidence ~ period, family = rstanarm::neg_binomial_2()),
    sampled(rstanarm::stan_glm, size ~ period, family = Gamma("log"))
  )
  for (fit in fits) {
    posterior <- as_voi_study(fit)$posterior$build(list(control = voi_control()), FALSE)
    differences <- posterior$ln_ratios(posterior$sample(), 2:3) +
      rowSums(rstanarm::log_lik(fit)[, 2:3])
    expect_lt(diff(range(differences)), 1e-6)
  }
})

test_that("deleting a cluster of a stan_lmer is close to generalised least squares", {
  set.seed(3)
  result <- quietly(voi(
    fitted_once("stan_glmer"),
    by = ~Subject,
    loss = loss_coef("Days"),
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
