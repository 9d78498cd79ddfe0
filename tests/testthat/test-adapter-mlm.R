test_that("several responses move as each does alone", {
  fit <- lm(cbind(mpg, qsec) ~ wt + hp, mtcars, weights = replace(carb, 3, 0))
  alone <- lm(qsec ~ wt + hp, mtcars, weights = replace(carb, 3, 0))
  unweighted <- update(fit, weights = NULL)
  expect_equal(as_voi_study(unweighted)$vcov(), vcov(unweighted))
  for (by in list(NULL, ~gear)) {
    expect_same_measures(
      voi(fit, by = by, loss = loss_coef("qsec:wt"), method = "laplace"),
      voi(alone, by = by, loss = loss_coef("wt"), method = "laplace")
    )
  }
  refit <- function(row) c(coef(update(fit, subset = -row)))
  expect_like_deletion(voi(fit, loss = loss_coef(), method = "laplace"), c(coef(fit)), refit, 1e-8)
  expect_close(voi(fit, method = "refit")$rvsi, voi(fit, method = "laplace")$rvsi, 1e-6)
  expect_verbs_agree(fit, "mpg:hp")

  new <- data.frame(wt = 2:3, hp = 100)
  moved <- sum((predict(fit, new) - predict(update(fit, subset = -1), new))^2)
  expect_close(voi(fit, loss = loss_prediction(new), method = "laplace")$rvsi[[1]], moved)
  expect_close(
    voi_plan(fit, new, weights = 1, loss = loss_coef("qsec:wt"), method = "laplace")$pvsi,
    voi_plan(alone, new, weights = 1, loss = loss_coef("wt"), method = "laplace")$pvsi
  )
})

test_that("manova is calibrated, and collinear responses are refused", {
  set.seed(1)
  analyse <- function() {
    x <- rnorm(200)
    y <- matrix(rnorm(600), 200) %*% chol(0.7 + diag(0.3, 3))
    voi(manova(y ~ x), method = "laplace")
  }
  expect_uniform_surprise(analyse, 5)
  expect_refused(voi(lm(cbind(mpg, 2 * mpg) ~ wt, mtcars)), "collinear")
})

test_that("error strata are refused with a call that works and gives the same effects", {
  skip_if_not_installed("lme4")
  skip_if_not_installed("MASS")
  fits <- list(
    aov(Y ~ N * V + Error(B / V), MASS::oats),
    aov(Y ~ N * V + Error(B / V / N), data = MASS::oats)
  )
  for (fit in fits) {
    message <- conditionMessage(expect_refused(voi(fit), "equivalent"))
    call <- str2lang(sub(".*`(voi\\(.*\\))`.*", "\\1", gsub("\n", " ", message)))
    mixed <- eval(call[[2]])
    stratum <- summary(fit)[["Error: B:V"]][[1]]
    expect_close(anova(mixed)["V", "F value"], stratum[1, "F value"], 1e-3)
    call$method <- "laplace"
    expect_s3_class(eval(call), "voi")
  }
})
