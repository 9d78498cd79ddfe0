test_that("a formula gives what its fit gives", {
  set.seed(1)
  d <- transform(random_regression(300), twice = 2 * x1, o = rnorm(300))
  d$x2[4] <- NA
  d$w[8] <- 0
  fit <- lm(
    y ~ x1 + twice + g + x2,
    d,
    weights = w,
    subset = g != 3,
    offset = o,
    na.action = na.exclude
  )
  from_formula <- function(...) {
    voi(
      y ~ x1 + twice + g + x2,
      d,
      weights = w,
      subset = g != 3,
      offset = o,
      na.action = na.exclude,
      ...
    )
  }
  expect_equal(from_formula(), voi(fit))
  expect_equal(from_formula(prior = prior_g(5)), voi(fit, prior = prior_g(5)))
  expect_equal(
    from_formula(by = ~ cut(o, 4), loss = loss_coef("x2")),
    voi(fit, by = ~ cut(o, 4), loss = loss_coef("x2"))
  )
  expect_equal(voi(data = mtcars, formula = mpg ~ wt), voi(lm(mpg ~ wt, mtcars)))
  expect_equal(mtcars |> voi(formula = mpg ~ wt), voi(lm(mpg ~ wt, mtcars)))
  expect_equal(with(mtcars, voi(mpg ~ wt))$rvsi, voi(lm(mpg ~ wt, mtcars))$rvsi)
})

test_that("a family or a bar picks the fitter", {
  expect_equal(
    voi(am ~ wt, mtcars, "binomial", method = "laplace"),
    voi(glm(am ~ wt, binomial, mtcars), method = "laplace")
  )
  skip_if_not_installed("lme4")
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  expect_equal(
    voi(formula, lme4::cbpp, binomial, subset = size > 3, by = ~herd, method = "laplace"),
    voi(
      lme4::glmer(formula, lme4::cbpp, binomial, subset = size > 3),
      by = ~herd,
      method = "laplace"
    )
  )
})

test_that("a bad formula or argument is named", {
  expect_refused(voi(~wt, mtcars), "response")
  expect_refused(voi(mpg ~ nothing, mtcars), "nothing")
  expect_refused(voi(Species ~ ., iris), "numeric response")
  expect_refused(voi(mpg ~ wt, mtcars, weights = -wt), "weights")
  expect_refused(voi(mpg ~ log(am), mtcars), "not finite")
  expect_refused(voi(mpg ~ wt, mtcars, family = "normal"), "family")
  expect_refused(voi(mpg ~ wt, mtcars, los = loss_fit()), "los")
})
