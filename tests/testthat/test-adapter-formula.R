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
  expect_equal(from_formula(), voi(fit, method = "exact"))
  expect_equal(from_formula(prior = prior_g(5)), voi(fit, prior = prior_g(5), method = "exact"))
  expect_equal(
    from_formula(by = ~ cut(o, 4), loss = loss_coef("x2")),
    voi(fit, by = ~ cut(o, 4), loss = loss_coef("x2"), method = "exact")
  )
  expect_equal(
    voi(data = mtcars, formula = mpg ~ wt, method = "exact"),
    voi(lm(mpg ~ wt, mtcars), method = "exact")
  )
  expect_equal(mtcars |> voi(formula = mpg ~ wt), voi(lm(mpg ~ wt, mtcars), method = "exact"))
  expect_equal(
    with(mtcars, voi(mpg ~ wt, method = "exact"))$rvsi,
    voi(lm(mpg ~ wt, mtcars), method = "exact")$rvsi
  )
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

test_that("64-bit integers and time differences are read as doubles", {
  skip_if_not_installed("bit64")
  d <- transform(mtcars[c("mpg", "hp", "am")], days = as.difftime(mpg, units = "days"))
  d$wide <- bit64::as.integer64(d$hp)
  expected <- voi(mpg ~ hp, d, method = "exact")
  expect_same_measures(voi(mpg ~ wide, d, method = "exact"), expected)
  expect_same_measures(voi(mpg ~ ., d[c("mpg", "wide")], method = "exact"), expected)
  expect_same_measures(with(d, voi(mpg ~ wide, method = "exact")), expected)
  expect_same_measures(voi(days ~ hp, d, method = "exact"), expected)
  expect_same_measures(
    voi(mpg ~ am, d, weights = wide, method = "exact"),
    voi(mpg ~ am, d, weights = hp, method = "exact")
  )
  expect_same_measures(
    voi(days ~ wide, d, Gamma("log"), method = "laplace"),
    voi(mpg ~ hp, d, Gamma("log"), method = "laplace")
  )
})

test_that("other packages' formulas are not misread in silence", {
  expect_refused(voi(yield ~ N + Error(block), npk), "strata")
  expect_refused(voi(mpg ~ wt | hp ~ disp, mtcars), "instruments")
  skip_if_not_installed("lme4")
  said <- capture_warnings(suppressMessages(voi(mpg ~ wt | cyl, mtcars, method = "laplace")))
  expect_match(said, "random slope.*absorb = ~cyl", all = FALSE)
})
