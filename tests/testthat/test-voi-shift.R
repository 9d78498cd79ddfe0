fit <- lm(mpg ~ wt + hp, mtcars)

test_that("the intervals are those of the two fits", {
  result <- voi_shift(fit, c("8", "4"), by = ~carb, level = 0.9, method = "exact")
  rest <- update(fit, subset = !carb %in% c(4, 8))
  expect_close(
    result[c("mean_with", "lower_with", "upper_with")],
    c(coef(fit), confint(fit, level = 0.9))
  )
  expect_close(
    result[c("mean_without", "lower_without", "upper_without")],
    c(coef(rest), confint(rest, level = 0.9))
  )
  shift <- coef(fit) - coef(rest)
  pull <- crossprod(model.matrix(fit)) %*% shift
  expect_close(result$share, c(shift * pull / sum(shift * pull)))
})

test_that("a gross outlier leaves the clean fit behind", {
  wrong <- transform(mtcars, mpg = replace(mpg, 3, 1e15))
  expect_close(
    voi_shift(mpg ~ wt + hp, "Datsun 710", data = wrong, method = "exact")$lower_without,
    confint(update(fit, subset = -3))[, 1]
  )
})

test_that("draws agree with the closed form", {
  set.seed(1)
  for (prior in list(prior_flat(), prior_g(30))) {
    run <- function(method) {
      voi_shift(
        fit,
        "Chrysler Imperial",
        loss = loss_prediction(mtcars[1:2, ]),
        prior = prior,
        method = method
      )
    }
    expect_close(as.data.frame(run("reweight"))[2:7], as.data.frame(run("exact"))[2:7], 0.01)
  }
})

test_that("bad units are named", {
  expect_refused(voi_shift(fit, "Valient"), "Valiant")
  expect_refused(voi_shift(fit, character()), "unit")
  expect_refused(voi_shift(fit, 1:32), "leave some")
  expect_refused(voi_shift(lm(mpg ~ factor(cyl), mtcars), 4, by = ~cyl), "unidentified")
  expect_identical(voi_shift(fit, 6), voi_shift(fit, "Valiant"))
})

test_that("a predicted mean keeps to its range", {
  fit <- glm(carb ~ wt, poisson, mtcars)
  new <- data.frame(wt = 12)
  link <- predict(fit, new, se.fit = TRUE)
  result <- voi_shift(fit, "Maserati Bora", loss = loss_prediction(new), method = "laplace")
  expect_close(
    as.data.frame(result)[2:4],
    exp(link$fit + qnorm(c(0.5, 0.025, 0.975)) * link$se.fit)
  )
})

test_that("a row that was not fitted is refused for that reason", {
  expect_refused(voi_shift(lm(Ozone ~ Wind, airquality), 5), "missing values")
  expect_refused(voi_shift(update(fit, subset = cyl > 4), "Fiat 128"), "subset")
})

test_that("with no unit, every unit meets every component", {
  shifts <- voi_shift(fit, method = "exact")
  expect_named(shifts, c("unit", "component", "shift", "se_shift", "note"))
  expect_identical(shifts$unit, rep(rownames(mtcars), each = 3))
  expect_close(shifts$shift, c(t(dfbeta(fit))))
  expect_close(shifts$se_shift, c(t(dfbeta(fit)) / sqrt(diag(vcov(fit)))))
  expect_output(print(shifts), "Maserati Bora +hp.*10 largest of 96")

  weighted <- update(fit, weights = as.double(carb != 3))
  groups <- voi_shift(weighted, by = ~carb, method = "exact")
  without <- function(group) coef(weighted) - coef(update(weighted, subset = carb != group))
  expect_close(groups$shift, c(sapply(sort(unique(mtcars$carb)), without)), floor = 1e-5)
})

test_that("a small shift prints with enough digits, and in standard errors", {
  moved <- voi_shift(lm(I(mpg + 1000) ~ wt, mtcars), "Valiant", method = "exact")
  expect_close(moved$se_shift, moved$shift / sqrt(diag(vcov(lm(mpg ~ wt, mtcars)))))
  printed <- paste(capture.output(print(moved)), collapse = "\n")
  expect_match(printed, sprintf("%.4f.*%.4f", moved$mean_with[1], moved$mean_without[1]))
  expect_match(printed, "se_shift")
  expect_no_match(printed, "share")
})

test_that("the fit's own refit is shown, and a prior that holds the estimate is named", {
  skip_if_not_installed("robustbase")
  vaso <- robustbase::vaso
  fit <- glm(Y ~ log(Volume) + log(Rate), binomial, vaso)
  set.seed(1)
  moved <- quietly(
    voi_shift(fit, c(4, 18), prior = prior_normal(), control = quick(), method = "integrate")
  )
  expect_close(moved$refit, coef(quietly(update(fit, subset = -c(4, 18)))), 1e-4)
  printed <- paste(capture.output(print(moved)), collapse = " ")
  expect_match(printed, "5.18 to 39.5.*prior holds")

  counts <- glm(carb ~ wt, poisson, mtcars)
  new <- data.frame(wt = 2:3)
  moved <- voi_shift(counts, "Maserati Bora", loss = loss_prediction(new), method = "laplace")
  expect_close(moved$refit, predict(update(counts, subset = -31), new, type = "response"), 1e-6)
})
