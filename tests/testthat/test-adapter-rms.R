skip_if_not_installed("rms")
chicks <- data.frame(ChickWeight)
chicks$Chick <- factor(chicks$Chick, 0:50, ordered = FALSE)
chicks$weight[c(5, 40)] <- NA

test_that("robcov() is applied again to every refit", {
  for (method in c("huber", "efron")) {
    fit <- function(d) {
      plain <- rms::ols(weight ~ Time + Diet, d, x = TRUE, y = TRUE, se.fit = TRUE)
      rms::robcov(plain, d$Chick, method)
    }
    study <- as_voi_study(fit(chicks))
    expect_match(study$errors, "clustered by .*Chick \\(50\\)")
    again <- study$refit(which(study$clusters[[1]] == 7))
    expect_close(again$vcov(), vcov(fit(chicks[chicks$Chick != 7, ])))
    expect_match(again$errors, "49")
  }
  fit <- function(d) rms::robcov(rms::lrm(am ~ wt, d, x = TRUE, y = TRUE))
  expect_close(as_voi_study(fit(mtcars))$refit(3)$vcov(), vcov(fit(mtcars[-3, ])), 1e-6)
})

test_that("errors that cannot be made again are refused", {
  plain <- rms::ols(mpg ~ wt, mtcars, x = TRUE, y = TRUE)
  set.seed(1)
  expect_refused(voi(rms::bootcov(plain, B = 20)), "other standard errors")
  expect_refused(voi((function(g_) rms::robcov(plain, g_))(mtcars$carb)), "cannot be found")
})

test_that("orm is refitted, with all its intercepts", {
  fit <- function(d) rms::orm(gear ~ wt, data = d)
  result <- voi(fit(mtcars), by = ~carb, loss = loss_coef("wt"), method = "refit")
  without <- function(carb) coef(fit(mtcars[mtcars$carb != carb, ]))[["wt"]]
  expect_close(result$without, vapply(result$unit, without, 0), 1e-5)
})
