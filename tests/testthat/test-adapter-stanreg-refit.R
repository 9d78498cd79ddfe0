skip_if_not_installed("rstanarm")
cars <- transform(mtcars, gear = factor(gear))

test_that("a refit has the fit's own prior and data, whatever became of their variables", {
  set.seed(1)
  fit_with <- function(s, data) {
    fit <- short_stan("stan_glm", mpg ~ wt, data = data, prior = normal(0, s), iter = 2000)
    rm(s, data)
    fit
  }
  fits <- lapply(c(10, 1), fit_with, cars)
  s <- 1
  moved <- function(fit) voi_shift(fit, "8", by = ~cyl, loss = loss_coef("wt"), method = "knn")
  rest <- lm(mpg ~ wt, cars, cyl != 8)
  expect_close(moved(fits[[1]])$mean_without, coef(rest)[["wt"]], 0.06)
  expect_gt(moved(fits[[2]])$mean_without, -2.5)
})

test_that("a setting that the fit does not record is checked before it is used", {
  set.seed(2)
  rotate <- TRUE
  fit <- short_stan("stan_glm", mpg ~ wt + hp, data = cars, prior = normal(0, 1), QR = rotate)
  expect_type(posterior_of(fit)$refitter(), "closure")
  rotate <- FALSE
  expect_refused(posterior_of(fit)$refitter(), "no longer reproduces")
})

test_that("a unit that takes a level with it leaves the other coefficients", {
  set.seed(3)
  exact <- voi(lm(mpg ~ wt + gear, cars), by = ~gear, loss = loss_coef("wt"), method = "exact")
  for (prior in list(rstanarm::normal(0, 30), NULL)) {
    fit <- short_stan("stan_glm", mpg ~ wt + gear, data = cars, prior = prior, iter = 3000)
    result <- quietly(voi(fit, by = ~gear, loss = loss_coef("wt")))
    expect_lt(max(abs(sqrt(result$rvsi) - sqrt(exact$rvsi))), 0.15)
  }
  lost <- loss_coef("gear4")
  expect_refused(voi_shift(fit, "4", by = ~gear, loss = lost, method = "knn"), "unidentified")
})

test_that("each of rstanarm's programs is refitted as it would fit the rest", {
  set.seed(4)
  r2 <- rstanarm::R2(0.5, "mean")
  fitters <- list(
    function(d) short_stan("stan_lm", mpg ~ wt + hp, d, prior = r2, adapt_delta = 0.9, iter = 3000),
    function(d) short_stan("stan_polr", gear ~ wt + qsec, data = d, prior = r2, adapt_delta = 0.9),
    function(d) short_stan("stan_glm", mpg ~ wt, inverse.gaussian("log"), d),
    function(d) short_stan("stan_glmer", am ~ qsec + (1 | carb), d, binomial)
  )
  gone <- c(15:20, 30L)
  for (fitter in fitters) {
    again <- posterior_of(fitter(cars))$refitter()(gone)$theta
    direct <- as.matrix(fitter(cars[-gone, ]))[, colnames(again)]
    expect_lt(max(abs(colMeans(again) - colMeans(direct)) / apply(direct, 2, sd)), 0.5)
  }
})

test_that("a refit keeps a smooth's basis", {
  set.seed(5)
  fit <- short_stan("stan_gamm4", mpg ~ am + s(wt, k = 4), data = cars, iter = 1500)
  heavy <- loss_prediction(data.frame(am = 0, wt = 5.3))
  moved <- function(method) voi_shift(fit, "Chrysler Imperial", loss = heavy, method = method)
  expected <- rstanarm::posterior_linpred(fit, newdata = heavy$newdata)
  refitted <- quietly(moved("knn"))
  expect_close(refitted$mean_with, mean(expected))
  expect_lt(abs(refitted$shift - quietly(moved("reweight"))$shift), 0.5)
  expect_gt(refitted$shift, 0.5)
})
