fit <- lm(mpg ~ wt + hp, mtcars)

test_that("the intervals are those of the two fits", {
  result <- voi_shift(fit, c("8", "4"), by = ~carb, level = 0.9)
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
    voi_shift(mpg ~ wt + hp, "Datsun 710", data = wrong)$lower_without,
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
  result <- voi_shift(fit, "Maserati Bora", loss = loss_prediction(new))
  expect_close(
    as.data.frame(result)[2:4],
    exp(link$fit + qnorm(c(0.5, 0.025, 0.975)) * link$se.fit)
  )
})
