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
  sizes <- as.double(sub(" SE", "", layer_of(plot, "GeomText")$label))
  expect_setequal(signif(sqrt(contours$x * contours$y) / sigma(fit), 6), sizes)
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
    for (type in c("voi", "p_value", "rank", "qq", if (!is.null(shown$shift)) "shift")) {
      expect_silent(ggplot2::ggplot_build(autoplot(shown, type = type)))
      expect_silent(plot(shown, type = type, log = "xy", colour = ~ evoir > 1, label = 2))
    }
  }
  expect_silent(plot(voi(fit, method = "refit")))
  expect_silent(plot(voi_shift(fit)))
  expect_silent(plot(gaps, colour = "hp", data = mtcars, label = FALSE))
  expect_silent(plot(voi_set(fit, 1)))
  expect_silent(plot(voi_shift(fit, "1951")))
  expect_silent(plot(voi_shift(fit, "1951", method = "reweight")))
  expect_silent(plot(voi_plan(fit, longley, size = 3, cost = ~GNP)))
})

test_that("a large result is thinned and keeps its extremes", {
  set.seed(2)
  large <- voi(y ~ x1, random_regression(1e5))
  points <- layer_of(autoplot(large, log = ""), "GeomPoint")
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

test_that("skewed values leave room for the bulk, and the extremes are labelled", {
  set.seed(3)
  x <- rlnorm(500, sdlog = 1.5)
  skewed <- voi(lm(x + rt(500, 2) ~ x))
  plot <- autoplot(skewed)
  panel <- ggplot2::ggplot_build(plot)$layout$panel_params[[1]]
  points <- layer_of(plot, "GeomPoint")
  expect_gt(diff(quantile(points$y, c(0.1, 0.9))) / diff(panel$y.range), 0.25)
  expect_true(skewed$unit[which.max(skewed$pvsi)] %in% labels_of(plot))
})

test_that("contours of one coefficient are its shift in standard errors", {
  plot <- autoplot(voi(fit, loss = loss_coef("Year")), log = "")
  labels <- layer_of(plot, "GeomText")
  sizes <- as.double(sub(" SE", "", labels$label))
  expect_close(sqrt(labels$x * labels$y / vcov(fit)["Year", "Year"]), sizes)
})

test_that("the forest plot shows refits against the full interval", {
  plot <- autoplot(voi(fit, loss = loss_coef("Year")), type = "shift", label = "1950")
  expect_close(layer_of(plot, "GeomPoint")$x, coef(update(fit, subset = -4))["Year"], 1e-6)
  expect_close(layer_of(plot, "GeomRect")[c("xmin", "xmax")], confint(fit)["Year", ], 1e-6)
})

test_that("the qq plot's band holds well-behaved rows and not overdispersed ones", {
  above <- function(y) {
    plot <- autoplot(voi(lm(y + 5 ~ 1), prior = prior_flat(sigma = 1)), type = "qq")
    band <- layer_of(plot, "GeomRibbon")
    points <- layer_of(plot, "GeomPoint")
    mean(points$y > approx(band$x, band$ymax, points$x)$y)
  }
  expect_identical(above(qnorm(ppoints(200))), 0)
  expect_gt(above(1.5 * qnorm(ppoints(200))), 0.8)
})

test_that("labels and colours can be columns of any kind", {
  withr::local_pdf(NULL)
  d <- data.frame(longley, name = letters[1:16], day = as.Date("2020-01-01") + 40 * (1:16))
  d$time <- as.POSIXct(d$day)
  expect_identical(labels_of(autoplot(result, label = ~ Year == 1949, data = d)), "1949")
  expect_setequal(labels_of(autoplot(result, label = "name", data = d)), c("d", "e", "j", "p"))
  for (column in c("day", "time")) {
    plot <- expect_silent(plot(result, colour = column, data = d))
    expect_length(unique(layer_of(plot, "GeomPoint")$colour), 16)
  }
  skip_if_not_installed("haven")
  d$era <- haven::labelled(rep(1:2, each = 8), c(early = 1, late = 2))
  plot <- expect_silent(plot(result, colour = ~era, data = d))
  expect_identical(levels(plot$data$colour), c("early", "late"))
})

test_that("doubtful units are ringed", {
  result$note[3] <- "Doubtful."
  plot <- autoplot(result)
  is_point <- vapply(plot$layers, function(layer) inherits(layer$geom, "GeomPoint"), NA)
  expect_identical(ggplot2::layer_data(plot, which(is_point)[1])$x, result$pvsi[3])
})

test_that("a set plot names its units and shows the probability", {
  stack <- lm(stack.loss ~ ., stackloss)
  sets <- voi_set(stack, 3, loss = loss_hypothesis("Water.Temp > 0.5"))
  plot <- autoplot(sets)
  expect_true(sets$units[[1]] %in% labels_of(plot))
  expect_true(all(sets$adverse_probability %in% layer_of(plot, "GeomPoint")$y))
})
