skip_if_not_installed("nlme")

test_that("with independent errors, gls is lm", {
  cars <- transform(mtcars, w = disp / 100)
  for (method in c("REML", "ML")) {
    fit <- nlme::gls(mpg ~ poly(wt, 2), cars, weights = nlme::varFixed(~w), method = method)
    same <- lm(mpg ~ poly(wt, 2), cars, weights = 1 / w)
    expect_same_measures(voi(fit, method = "laplace"), voi(same, method = "exact"))
    expect_same_measures(
      voi(fit, by = ~cyl, method = "laplace"),
      voi(same, by = ~cyl, method = "exact")
    )
  }
  loss <- loss_prediction(data.frame(wt = 2:3))
  expect_same_measures(
    voi(fit, loss = loss, method = "laplace"),
    voi(same, loss = loss, method = "exact")
  )
  expect_close(voi(fit, method = "refit")$shift, voi(same, method = "exact")$shift, 1e-6)
})

test_that("rows and groups of a series equal refits at fixed correlation", {
  lake <- data.frame(level = c(LakeHuron), year = 1:98, decade = 0:97 %/% 10)
  fit <- nlme::gls(level ~ year, lake, nlme::corAR1())
  phi <- coef(fit$modelStruct$corStruct, unconstrained = FALSE)
  without <- function(rows) {
    held <- nlme::corCAR1(unname(phi), ~year, fixed = TRUE)
    sum((coef(fit) - coef(nlme::gls(level ~ year, lake[-rows, ], held)))^2)
  }
  rows <- c(1, 2, 50, 98)
  expect_close(
    voi(fit, loss = loss_coef(), method = "laplace", control = held_variances())$rvsi[rows],
    sapply(rows, without),
    1e-6
  )
  decades <- voi(
    fit,
    by = ~decade,
    loss = loss_coef(),
    method = "laplace",
    control = held_variances()
  )
  expect_close(decades$rvsi, sapply(split(1:98, lake$decade), without), 1e-6)
  expect_verbs_agree(fit, "year")

  # A refit leaves a gap in the series, and does not close it up.
  own <- nlme::gls(level ~ year, lake[-50, ], nlme::corAR1(form = ~year))
  expect_close(as_voi_study(fit)$refit(50)$coefficients, coef(own), 1e-5)
})

test_that("variance functions and groups are matched to unsorted, incomplete data", {
  set.seed(1)
  teeth <- as.data.frame(nlme::Orthodont)[sample(108), ]
  teeth$distance[c(3, 40)] <- NA
  fit <- nlme::gls(
    distance ~ age + Sex,
    teeth,
    nlme::corExp(form = ~ age | Subject),
    nlme::varIdent(form = ~ 1 | Sex),
    subset = Subject != "M05",
    na.action = na.omit
  )
  used <- teeth[names(residuals(fit)), ]
  range <- coef(fit$modelStruct$corStruct, unconstrained = FALSE)
  correlation <- exp(-as.matrix(dist(used$age)) / range) * outer(used$Subject, used$Subject, `==`)
  covariance <- correlation * tcrossprod(attr(residuals(fit), "std"))
  x <- model.matrix(~ age + Sex, used)
  result <- voi(fit, by = ~age, loss = loss_coef(), method = "laplace", control = held_variances())
  truth <- by_fixed_covariance(x, used$distance, covariance, split(seq_len(nrow(x)), used$age))
  expect_close(result$rvsi, truth$rvsi, 1e-6)
  expect_identical(voi(fit, method = "laplace")$unit, rownames(used))

  teeth$age <- rev(teeth$age)
  expect_refused(voi(fit), "data have changed")
})

test_that("gls is calibrated", {
  set.seed(2)
  simulate <- function() {
    data <- data.frame(x = rnorm(200), g = gl(20, 10))
    data$y <- data$x + c(replicate(20, arima.sim(list(ar = 0.6), 10)))
    nlme::gls(y ~ x, data, nlme::corAR1(form = ~ 1 | g))
  }
  expect_uniform_surprise(function() voi(simulate(), method = "laplace"), 5)
  expect_uniform_surprise(function() voi(simulate(), by = rep(1:50, 4), method = "laplace"), 15)
})

test_that("gnls is close to refits at fixed variances", {
  fit <- nlme::gnls(density ~ SSlogis(log(conc), top, middle, scale), DNase)
  same <- nls(density ~ SSlogis(log(conc), top, middle, scale), DNase)
  result <- voi(fit, loss = loss_coef(), method = "laplace", control = held_variances())
  refit <- function(row) coef(update(same, subset = -row))
  # The curve is linearised at the fit, and no unit is iterated.
  expect_like_deletion(result, coef(same), refit, among = 5, others = 0.02)
  expect_close(result$pvsi, voi(same, loss = loss_coef(), method = "laplace")$pvsi, 0.01)
})
