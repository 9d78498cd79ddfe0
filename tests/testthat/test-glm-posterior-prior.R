mistyped_pima <- function(rows, value = 9999) {
  data <- MASS::Pima.tr
  data$bmi[rows] <- value
  quietly(glm(type ~ bmi, binomial, data))
}

default_prior <- function(fit) {
  as_voi_study(fit)$integrable$problem(prior_normal(), voi_control())$prior
}

days_from <- function(origin, data = lme4::sleepstudy) {
  data$Days <- data$Days + origin
  # The default optimiser stops short of the maximum when the origin is far away.
  control <- lme4::lmerControl("Nelder_Mead")
  quietly(lme4::lmer(Reaction ~ Days + (Days | Subject), data, control = control))
}

test_that("gross values leave the prior as it is without their rows", {
  for (rows in list(1, 1:10)) {
    clean <- crossprod(cbind(1, MASS::Pima.tr$bmi[-rows])) / (200 - length(rows)) / 2.5^2
    for (value in c(9999, -1e9)) {
      root <- default_prior(mistyped_pima(rows, value))$root
      expect_equal(crossprod(root), clean, tolerance = 1e-4)
    }
  }
})

test_that("rare levels, their interactions and skewed columns are not gross", {
  set.seed(1)
  data <- data.frame(year = rep(2001:2020, 5), g = rep(c("a", "b", "c"), c(92, 5, 3)))
  fits <- list(
    glm(rpois(100, 3) ~ year * g, poisson, data),
    glm(low ~ splines::bs(lwt, 4), binomial, MASS::birthwt)
  )
  for (fit in fits) {
    plain <- unname(crossprod(model.matrix(fit))) / nobs(fit) / 2.5^2
    expect_equal(crossprod(default_prior(fit)$root), plain)
  }
})

test_that("the slope without a mistyped value is the refit's", {
  loss <- loss_coef("bmi")
  for (row in 1:2) {
    fit <- mistyped_pima(row)
    refit <- coef(glm(type ~ bmi, binomial, MASS::Pima.tr[-row, ]))[["bmi"]]
    for (method in c("integrate", "reweight")) {
      set.seed(1)
      control <- voi_control(2000)
      moved <- quietly(voi_shift(fit, row, loss = loss, method = method, control = control))
      expect_equal(moved$mean_without, refit, tolerance = 0.04)
    }
  }
})

test_that("a row with a gross value is refitted, however sound its weights look", {
  set.seed(1)
  loss <- loss_coef("bmi")
  control <- voi_control(2000, simulations = 50)
  result <- quietly(voi(mistyped_pima(1), loss = loss, method = "reweight", control = control))
  refit <- coef(glm(type ~ bmi, binomial, MASS::Pima.tr[-1, ]))[["bmi"]]
  expect_equal(result$without[1], refit, tolerance = 0.04)
  expect_identical(grep("gross value", result$note), 1L)
})

test_that("the origin of a random slope's variable changes no value", {
  skip_if_not_installed("lme4")
  run <- function(origin, loss, method = "integrate", ...) {
    set.seed(1)
    fit <- days_from(origin)
    quietly(voi(fit, by = ~Subject, loss = loss, method = method, control = voi_control(...)))
  }
  for (loss in list(loss_coef("Days"), loss_fit(), loss_variance("Subject.Days"))) {
    near <- run(0, loss)
    far <- run(100, loss)
    expect_equal(far$rvsi, near$rvsi, tolerance = 0.02)
    expect_equal(far$pvsi, near$pvsi, tolerance = 0.05)
  }
  slope <- loss_coef("Days")
  expect_accurate(run(100, slope, "reweight", 8000), run(0, slope), 0.1, 0.4)
})

test_that("standard deviations and candidates keep the model's own variables", {
  skip_if_not_installed("lme4")
  fit <- days_from(-20)
  loss <- loss_variance()
  own <- log(attr(lme4::VarCorr(fit)$Subject, "stddev"))
  for (method in c("integrate", "reweight")) {
    set.seed(1)
    control <- voi_control(2000, refits = 0)
    moved <- quietly(
      voi_shift(fit, "331", by = ~Subject, loss = loss, method = method, control = control)
    )
    expect_lt(max(abs(moved$mean_with[1:2] - own)), 0.15)
  }
  plan <- function(origin, method) {
    set.seed(1)
    new <- data.frame(Subject = "new", Days = origin + c(0, 9))
    control <- voi_control(4000)
    fit <- days_from(origin)
    voi_plan(fit, new, by = c(1, 1), loss = loss_coef("Days"), method = method, control = control)
  }
  expect_equal(plan(-20, "reweight")$pvsi, plan(0, "reweight")$pvsi, tolerance = 0.2)
})
