fit <- glm(low ~ smoke + lwt + ht + ui + ptl + age, binomial, MASS::birthwt[1:90 * 2, ])
limited <- function(...) voi_control(limits = c(...))

test_that("a limit that binds is in the result and in its print, and one that does not is not", {
  whole <- voi(fit, method = "laplace")
  expect_null(attr(whole, "voi")$limits)
  expect_no_match(capture_output(print(whole)), "Limits")
  few <- voi(fit, method = "laplace", control = limited(iterate = 0))
  expect_identical(attr(few, "voi")$limits, c(iterate = 0))
  expect_output(print(few), "Limits: +iterate")
  # The ten leading units are iterated whatever the limit, and other large shifts are noted.
  is_leading <- rank(-whole$rvsi) <= 5
  expect_equal(few$rvsi[is_leading], whole$rvsi[is_leading])
  is_left <- grepl("one step", few$note)
  expect_gt(sum(is_left), 0)
  expect_true(all(few$rvsi[is_left] != whole$rvsi[is_left]))
})

test_that("limits reach the other verbs", {
  control <- limited(iterate = 0, sets = 0)
  reached <- function(result) names(attr(result, "voi")$limits)
  expect_identical(reached(voi_shift(fit, method = "laplace", control = control)), "iterate")
  expect_true("sets" %in% reached(voi_set(fit, 2, method = "integrate", control = control)))
  unhurried <- voi(fit, control = limited(integrate = 0))
  expect_true("integrate" %in% reached(unhurried))
  expect_false(attr(unhurried, "voi")$method == "integrate")
})

test_that("one call does not inherit the limits that another reached", {
  control <- limited(iterate = 0)
  voi(fit, method = "laplace", control = control)
  expect_null(attr(voi(lm(mpg ~ wt, mtcars), control = control), "voi")$limits)
})

test_that("bad limits are refused", {
  expect_refused(limited(iterat = 1), "iterate")
  for (limits in list(1, c(iterate = -1), c(iterate = NA), c(iterate = "1"))) {
    expect_refused(voi_control(limits = limits), "named numbers")
  }
})
