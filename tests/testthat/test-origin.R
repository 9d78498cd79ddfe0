test_that("`by` finds its column wherever the fit found its data", {
  expected <- voi(lm(mpg ~ wt, mtcars), by = ~cyl, method = "exact")
  expect_same_measures(voi(with(mtcars, lm(mpg ~ wt)), by = ~cyl, method = "exact"), expected)
  expect_same_measures(voi(with(mtcars, lm(mpg ~ wt)), by = "cyl", method = "exact"), expected)
  belts <- function(data) voi(lm(drivers ~ kms, data), by = ~law, method = "exact")
  expect_same_measures(belts(Seatbelts), belts(as.data.frame(Seatbelts)))
  fit <- lm(mpg ~ wt, mtcars)
  expect_equal(
    voi(fit, by = "cyl:am", method = "exact")$rvsi,
    voi(fit, by = ~ cyl:am, method = "exact")$rvsi
  )
})

test_that("the hour that repeats when the clocks go back is two groups", {
  hours <- as.POSIXct("2021-10-31 00:00", "Europe/London") + 3600 * rep(0:3, 8)
  fit <- lm(mpg ~ wt, mtcars)
  expect_equal(
    voi(fit, by = hours, method = "exact")$rvsi,
    voi(fit, by = rep(0:3, 8), method = "exact")$rvsi
  )
  expect_equal(voi(fit, by = as.POSIXlt(hours), method = "exact")$n, rep(8, 4))
})

test_that("data out of reach, and candidates of weight zero, are named as the cause", {
  formula <- mpg ~ wt
  for (wrapper in list(function(data) lm(formula, data), function(cars_) lm(formula, cars_))) {
    expect_refused(voi(wrapper(mtcars), by = ~cyl), "cannot be found")
  }
  fit <- lm(mpg ~ wt, mtcars, weights = am)
  expect_refused(voi_plan(fit, mtcars[3:4, ]), "Hornet 4 Drive.*zero")
})

test_that("data can be piped in, and a formula can be a string", {
  expected <- voi(lm(mpg ~ wt, mtcars), by = ~cyl, method = "exact")
  expect_same_measures(mtcars |> voi(mpg ~ wt, by = ~cyl), expected)
  expect_same_measures(voi("mpg ~ wt", mtcars, by = ~cyl, method = "exact"), expected)
  expect_equal(
    voi_set("mpg ~ wt", 2, data = mtcars, method = "exact")$units,
    voi_set(lm(mpg ~ wt, mtcars), 2, method = "exact")$units
  )
  expect_refused(voi(mtcars), "a formula must come second")
  expect_refused(voi("mpg"), "not a formula")
})
