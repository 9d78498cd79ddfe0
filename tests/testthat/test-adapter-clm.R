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
  result <- voi(ordinal::clm(rating ~ temp, data = wine, weights = w))
  expect_same_measures(
    result[wine$w > 0, ],
    voi(ordinal::clm(rating ~ temp, data = wine[wine$w > 0, ])),
    1e-6
  )
  expect_identical(result$rvsi[wine$w == 0], numeric(24))
})

test_that("clmm is near refits, with its variances held", {
  fit <- function(d) ordinal::clmm(rating ~ temp + contact + (1 | judge), data = d)
  result <- expect_like_refits(fit, wine, "judge", tolerance = 0.125)
  expect_match(attr(result, "voi")$remark, "held")
})
