reached <- function(result) names(attr(result, "voi")$limits)

test_that("the limit on sets decides how many sizes are enumerated", {
  fit <- lm(mpg ~ wt + hp, mtcars)
  ample <- voi_set(fit, 3)
  short <- voi_set(fit, 3, control = voi_control(limits = c(sets = 0)))
  expect_null(reached(ample))
  expect_identical(reached(short), "sets")
  expect_equal(short$rvsi, ample$rvsi)
})

test_that("the limit on components leaves the leading unit's shift exact", {
  set.seed(1)
  data <- data.frame(x = rnorm(600), z = rnorm(600), y = rnorm(600), g = rep(1:60, 10))
  shifts <- function(...) {
    voi(lm(y ~ x + z, data), by = ~g, loss = loss_prediction(), control = voi_control(...))
  }
  ample <- shifts()
  short <- shifts(limits = c(components = 0))
  expect_false("components" %in% reached(ample))
  expect_true("components" %in% reached(short))
  leading <- which.max(ample$rvsi)
  expect_equal(short$shift[leading], ample$shift[leading])
  expect_lt(sum(abs(short$shift)), sum(abs(ample$shift)))
})

test_that("the limit on refits in integration is reached only when it is short", {
  integrated <- function(...) {
    voi(glm(am ~ wt, binomial, mtcars), method = "integrate", control = voi_control(...))
  }
  ample <- integrated()
  short <- integrated(limits = c(integrate_refits = 0))
  expect_false("integrate_refits" %in% reached(ample))
  expect_true("integrate_refits" %in% reached(short))
  expect_lt(sum(short$refit), sum(ample$refit))
})

test_that("the limit on robust errors decides how many are found again", {
  robust <- function(...) {
    loss <- loss_hypothesis("wt < -3")
    voi(lm(mpg ~ wt + hp, mtcars), loss = loss, vcov = "HC1", control = voi_control(...))
  }
  expect_false("robust_errors" %in% reached(robust()))
  expect_true("robust_errors" %in% reached(robust(limits = c(robust_errors = 0))))
})

test_that("the default number of draws follows its limit", {
  draws <- function(seconds) {
    control <- recording_limits(voi_control(limits = c(draws = seconds)))
    list(affordable_draws(1000, 40000, control), names(control$reached))
  }
  expect_identical(draws(8), list(8000, "draws"))
  expect_identical(draws(0), list(6000, "draws"))
  expect_identical(draws(Inf), list(40000, character()))
})
