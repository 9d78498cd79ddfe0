fit <- lm(Employed ~ ., longley)
result <- voi(fit)
layer_of <- function(plot, geom) {
  ggplot2::layer_data(
    plot,
    max(which(vapply(plot$layers, function(layer) inherits(layer$geom, geom), NA)))
  )
}
labels_of <- function(plot) setdiff(layer_of(plot, "GeomTextRepel")$label, "")

test_that("the VOI plot shows the measures, true contours and the line at one", {
  plot <- autoplot(result)
  expect_equal(
    layer_of(plot, "GeomPoint")[c("x", "y")],
    data.frame(x = result$pvsi, y = result$evoir)
  )
  contours <- layer_of(plot, "GeomLine")
  expect_setequal(signif(contours$x * contours$y, 6), as.double(layer_of(plot, "GeomText")$label))
  expect_identical(layer_of(plot, "GeomHline")$yintercept, 1)
  expect_setequal(labels_of(plot), c("1950", "1951", "1956", "1962"))
  expect_identical(labels_of(autoplot(result, label = "1949")), "1949")
  expect_identical(labels_of(autoplot(result, label = 1)), "1951")
})

test_that("every plot draws cleanly, whatever the options and missing values", {
  withr::local_pdf(NULL)
  set.seed(1)
  gaps <- voi(lm(mpg ~ wt + factor(carb), mtcars, weights = rep(0:1, c(1, 31))))
  sampled <- quietly(voi(
    fit,
    by = rep(1:8, 2),
    loss = loss_coef("Year"),
    method = "reweight",
    control = quick()
  ))
  for (shown in list(result, gaps, sampled, result[1, ])) {
    for (type in c("voi", "p_value", "rank")) {
      expect_silent(plot(shown, type = type))
      expect_silent(plot(shown, type = type, log = "xy", colour = ~ evoir > 1))
    }
  }
  expect_silent(plot(gaps, colour = "hp", data = mtcars, label = FALSE))
  expect_silent(plot(voi_set(fit, 1)))
  expect_silent(plot(voi_shift(fit, "1951")))
  expect_silent(plot(voi_shift(fit, "1951", method = "reweight")))
  expect_silent(plot(voi_plan(fit, longley, size = 3, cost = ~GNP)))
})

test_that("a large result is thinned and keeps its extremes", {
  set.seed(2)
  large <- voi(y ~ x1, random_regression(1e5))
  points <- layer_of(autoplot(large), "GeomPoint")
  expect_lt(nrow(points), 2e4)
  expect_identical(c(max(points$x), max(points$y)), c(max(large$pvsi), max(large$evoir)))
})

test_that("bad options are named", {
  expect_refused(autoplot(result, type = "bars"), "type")
  expect_refused(autoplot(result, label = "1066"), "1066")
  expect_refused(autoplot(result, colour = 1:3), "colour")
  expect_refused(autoplot(result, colour = ~GNP), "GNP")
  expect_refused(autoplot(result, lables = 3), "lables")
})

test_that("every contour is labelled inside the panel", {
  result <- voi(lm(Employed ~ ., longley), loss = loss_hypothesis("Year < 0"))
  for (log in c("", "x", "y", "xy")) {
    plot <- autoplot(result, log = log)
    panel <- ggplot2::ggplot_build(plot)$layout$panel_params[[1]]
    is_text <- vapply(plot$layers, function(layer) inherits(layer$geom, "GeomText"), NA)
    labels <- ggplot2::layer_data(plot, which(is_text))
    is_within <- function(values, ends) all(values > ends[1] - 1e-9 & values < ends[2] + 1e-9)
    expect_gt(nrow(labels), 1)
    expect_true(is_within(labels$x, panel$x.range) && is_within(labels$y, panel$y.range))
  }
})
