fit <- lm(mpg ~ wt + hp, mtcars)
cars <- expand.grid(wt = c(2, 3.5, 5.5), hp = c(60, 300, 310))
resolved <- function(rows, weights = 1) {
  x <- model.matrix(fit)
  added <- crossprod(sqrt(weights) * model.matrix(~ wt + hp, cars)[rows, , drop = FALSE])
  sigma(fit)^2 * 29 / 27 * (3 - sum(diag(solve(crossprod(x) + added, crossprod(x)))))
}

test_that("PVSI is the expected fall in posterior variance", {
  expect_close(voi_plan(fit, cars, method = "exact")$pvsi, vapply(1:9, resolved, 0))
  expect_close(voi_plan(fit, cars, weights = 3, method = "exact")$pvsi, vapply(1:9, resolved, 0, 3))
  grouped <- voi_plan(fit, cars, by = ~ I(-hp), method = "exact")
  expect_close(grouped$pvsi, vapply(list(1:3, 4:6, 7:9), resolved, 0))
})

test_that("a candidate's PVSI is what deleting it would report, for each prior's noise and loss", {
  rest <- lm(mpg ~ wt + hp, mtcars[-(1:3), ])
  for (loss in list(loss_coef("wt"), loss_hypothesis("wt < -3.5"))) {
    for (prior in list(prior_flat(), prior_flat(2))) {
      expect_close(
        voi_plan(
          rest,
          mtcars[1:3, -1],
          by = rep(1, 3),
          loss = loss,
          prior = prior,
          method = "exact"
        )$pvsi,
        voi(fit, by = seq_len(32) > 3, loss = loss, prior = prior, method = "exact")$pvsi[1],
        1e-6
      )
    }
  }
})

test_that("a batch allows for earlier picks and for cost", {
  for (cost in list(rep(1, 9), c(1, 1, 9, 9, 1, 1, 9, 2, 2))) {
    picks <- integer()
    for (step in 1:4) {
      gains <- vapply(
        1:9,
        function(row) resolved(c(picks, row)) - if (step > 1) resolved(picks) else 0,
        0
      )
      picks <- c(picks, which.max(replace(gains / cost, picks, 0)))
    }
    batch <- voi_plan(fit, cars, size = 4, cost = cost, method = "exact")
    expect_identical(batch$unit, as.character(picks))
    expect_close(c(sum(batch$pvsi), batch$pvsi_total[4]), rep(resolved(picks), 2))
  }
})

test_that("draws agree with the closed form", {
  set.seed(1)
  for (prior in list(prior_flat(), prior_g(10))) {
    expect_close(
      voi_plan(fit, cars, prior = prior, method = "reweight")$pvsi,
      voi_plan(fit, cars, prior = prior, method = "exact")$pvsi,
      0.15
    )
  }
  loss <- loss_coef("wt")
  expect_close(
    voi_plan(
      black_box(mpg ~ wt + hp, mtcars),
      cars,
      size = 2,
      loss = loss,
      method = "reweight"
    )$pvsi_total,
    voi_plan(fit, cars, size = 2, loss = loss, method = "exact")$pvsi_total,
    0.15
  )
})

test_that("a new cluster and more of an old one match generalised least squares", {
  skip_if_not_installed("lme4")
  d <- lme4::sleepstudy
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), d)
  new <- data.frame(Subject = rep(c("new", "308"), each = 2), Days = c(0, 9, 12, 15))
  variance <- function(d) {
    x <- cbind(1, d$Days)
    covariance <- x %*%
      lme4::VarCorr(fit)$Subject %*%
      t(x) *
      outer(d$Subject, d$Subject, `==`) +
      diag(sigma(fit)^2, nrow(d))
    sum(diag(solve(crossprod(x, solve(covariance, x)))))
  }
  expected <- variance(d) -
    c(variance(rbind(d[-1], new[1:2, ])), variance(rbind(d[-1], new[3:4, ])))
  expect_close(
    voi_plan(fit, new, by = ~Subject, loss = loss_coef(), method = "laplace")$pvsi,
    expected,
    1e-7
  )
  # With the variances uncertain, the truth is what deleting the new cluster again would report.
  larger <- update(fit, data = rbind(d, data.frame(Reaction = c(251, 345), new[1:2, ])))
  deleted <- voi(larger, by = ~Subject, loss = loss_coef(), method = "integrate")
  set.seed(2)
  expect_close(
    voi_plan(fit, new, by = ~Subject, loss = loss_coef(), method = "reweight")$pvsi[1],
    deleted$pvsi[deleted$unit == "new"],
    0.15
  )
})

test_that("binomial trials come from the new data, or are stated", {
  fit <- glm(cbind(carb, 10 - carb) ~ wt, binomial, mtcars)
  expect_identical(voi_plan(fit, cars)$pvsi, voi_plan(fit, cars, weights = 10)$pvsi)
  fit <- glm(cbind(carb, gear) ~ wt, binomial, mtcars)
  expect_output(print(voi_plan(fit, cars)), "trials of 6")
})

test_that("bad candidates are named", {
  expect_refused(voi_plan(fit, cars["wt"]), "hp")
  expect_refused(voi_plan(fit, cars[0, ]), "newdata")
  expect_refused(voi_plan(fit, cars, size = 10), "size")
  expect_refused(voi_plan(fit, cars, cost = 0), "cost")
  expect_refused(voi_plan(fit, cars, cost = 1:2), "cost")
})
