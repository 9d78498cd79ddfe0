skip_if_not_installed("ordinal")
wine <- ordinal::wine

test_that("clm agrees with refits, with scale and nominal effects and structured thresholds", {
  scaled <- function(d) ordinal::clm(rating ~ temp + contact, scale = ~temp, data = d)
  expect_like_refits(scaled, wine)
  expect_named(as_voi_study(scaled(wine))$coefficients[7], "scale.tempwarm")
  nominal <- function(d) {
    ordinal::clm(rating ~ temp, nominal = ~contact, threshold = "equidistant", data = d)
  }
  expect_like_refits(nominal, wine, "judge")
  flipped <- function(d) {
    ordinal::clm(rating ~ temp + I(temp == "warm"), data = d, sign.location = "positive")
  }
  expect_like_refits(flipped, wine)
})

test_that("clm's predictions are its own", {
  model <- ordinal::clm(SURENESS ~ PROD, scale = ~PROD, nominal = ~GENDER, data = ordinal::soup)
  new <- ordinal::soup[c(1, 2, 900), c("PROD", "GENDER")]
  expect_close(as_voi_study(model)$predictor(new, "response")$value, c(predict(model, new)$fit))
})

test_that("rows of weight zero have no influence", {
  wine$w <- rep(c(0, 1, 1), 24)
  result <- voi(ordinal::clm(rating ~ temp, data = wine, weights = w), method = "laplace")
  expect_same_measures(
    result[wine$w > 0, ],
    voi(ordinal::clm(rating ~ temp, data = wine[wine$w > 0, ]), method = "laplace"),
    1e-6
  )
  expect_identical(result$rvsi[wine$w == 0], numeric(24))
})

test_that("clmm is near refits, with its variances held", {
  fit <- function(d) ordinal::clmm(rating ~ temp + contact + (1 | judge), data = d)
  result <- expect_like_refits(fit, wine, "judge", tolerance = 0.125)
  expect_match(attr(result, "voi")$remark, "held")
})

test_that("a mixed model's clusters are calibrated, and crossed ones have no robust errors", {
  set.seed(8)
  data <- likelihood_data(1000)
  latent <- data$x / 2 + rnorm(200)[data$g + 1] + rlogis(1000)
  data$y <- factor(findInterval(latent, c(-1.5, 0, 1.5)))
  fit <- ordinal::clmm(y ~ x + (1 | g), data = data)
  expect_unsurprising(voi(fit, by = ~g, method = "laplace"), least = 0.015)
  robust <- voi(fit, by = ~g, vcov = ~g, loss = loss_coef("x"), method = "laplace")
  expect_close(glance(robust)$se_ratio, 1, 0.03)
  crossed <- quietly(ordinal::clmm(rating ~ 1 + (1 | judge) + (1 | bottle), data = ordinal::wine))
  expect_refused(voi(crossed, vcov = ~judge), "crossed")
})
