skip_if_not_installed("survival")
withr::local_package("survival")

test_that("survreg agrees with refits in each distribution, the scale included", {
  for (dist in c("weibull", "exponential", "lognormal", "loglogistic", "t")) {
    expect_like_refits(function(d) survreg(Surv(time, status) ~ karno, d, dist = dist), veteran)
  }
  stratified <- function(d) survreg(Surv(time, status) ~ karno + strata(trt), d)
  expect_like_refits(stratified, veteran, "celltype")
  model <- survreg(Surv(time, status) ~ karno, veteran)
  result <- voi(model, loss = loss_coef("Log(scale)"), method = "laplace")
  top <- which.max(result$rvsi)
  expect_close(exp(result$without[top]), update(model, data = veteran[-top, ])$scale, 1e-5)
})

test_that("left and interval censoring agree with refits", {
  set.seed(1)
  data <- transform(survival_data(80), from = floor(2 * time) / 2)
  data <- transform(data, to = ifelse(status == 1 | from == 0, from + 0.5, NA))
  data$from[data$from == 0] <- NA
  expect_like_refits(function(d) survreg(Surv(from, to, type = "interval2") ~ x, d), data)
  left <- function(d) survreg(Surv(durable, durable > 0, type = "left") ~ age, d, dist = "gaussian")
  expect_like_refits(left, tobin)
})

test_that("without censoring, a normal model's p-values are near those of lm", {
  set.seed(2)
  data <- transform(likelihood_data(500), y = x + rnorm(500))
  loss <- loss_coef("x")
  ours <- voi(survreg(Surv(y) ~ x, data, dist = "gaussian"), loss = loss, method = "laplace")
  exact <- voi(lm(y ~ x, data), loss = loss, method = "exact")
  leading <- order(exact$p_value)[1:25]
  expect_lt(median(abs(ours$p_value / exact$p_value - 1)[leading]), 0.15)
  expect_lt(median(abs(ours$pvsi / exact$pvsi - 1)), 0.03)
})

test_that("predictions are survreg's, and a plan values a row as a refit's covariance would", {
  model <- survreg(Surv(time, status) ~ celltype + karno + strata(trt), veteran)
  new <- veteran[c(1, 100), ]
  expect_close(as_voi_study(model)$predictor(new, "response")$value, predict(model, new))
  # An uncensored exponential time has unit information about its log mean.
  model <- survreg(Surv(time) ~ karno, veteran, dist = "exponential")
  x <- c(1, 90)
  gain <- vcov(model) - solve(solve(vcov(model)) + 3 * tcrossprod(x))
  plan <- voi_plan(
    model,
    data.frame(karno = 90),
    weights = 3,
    loss = loss_coef("karno"),
    method = "laplace"
  )
  expect_close(plan$pvsi, gain[2, 2], 0.01)
})

test_that("censored data from the model are calibrated", {
  set.seed(3)
  data <- survival_data(4000, 4)
  model <- survreg(Surv(time, status) ~ x + z, data)
  expect_unsurprising(voi(model, method = "laplace"))
  expect_unsurprising(voi(model, by = ~g, method = "laplace"))
})

test_that("tobit agrees with refits and is calibrated", {
  skip_if_not_installed("AER")
  set.seed(4)
  data <- transform(likelihood_data(4000), y = pmin(pmax(x + rnorm(4000), 0), 2))
  fit <- function(d) AER::tobit(y ~ x + z, right = 2, data = d)
  expect_like_refits(fit, data[1:100, ], "g")
  expect_unsurprising(voi(fit(data), method = "laplace"))
})

test_that("cluster() sets the units, whose missing labels the fit has dropped", {
  result <- voi(survreg(Surv(time, status) ~ age + cluster(inst), lung))
  expect_identical(attr(result, "voi")$method, "laplace")
  expect_identical(sum(result$n), 227L)
})

test_that("a predicted time follows its curve, and stays positive", {
  fit <- function(d) {
    survival::survreg(survival::Surv(time) ~ ag * log(wbc), d, dist = "exponential")
  }
  new <- data.frame(ag = "present", wbc = 1e5)
  times <- c(predict(fit(MASS::leuk), new), predict(fit(MASS::leuk[-17, ]), new))
  result <- voi(fit(MASS::leuk), loss = loss_prediction(new), method = "laplace")
  expect_close(c(result$without[17], result$rvsi[17]), c(times[2], diff(times)^2), 1e-4)
  expect_match(verdict(result)[2], "prediction 1 falls from 18.7 to 5.14")
  moved <- voi_shift(fit(MASS::leuk), "17", loss = loss_prediction(new), method = "laplace")
  own <- predict(fit(MASS::leuk), new, type = "lp", se.fit = TRUE)
  expect_close(moved$lower_with, exp(own$fit - qnorm(0.975) * own$se.fit), 1e-4)
})

test_that("censoring is no misfit, and a tobit model can be refitted", {
  skip_if_not_installed("AER")
  set.seed(1)
  data <- transform(likelihood_data(500), y = pmax(0, x + rnorm(500)))
  fit <- AER::tobit(y ~ x, data = data)
  result <- voi(fit, method = "laplace")
  expect_unsurprising(result)
  expect_length(summary(result)$misfit, 0)
  expect_close(
    voi_shift(fit, "7", method = "laplace")$refit[1:2],
    coef(AER::tobit(y ~ x, data = data[-7, ])),
    1e-6
  )
})
