panel_of_states <- function(states, years) {
  data <- expand.grid(year = seq_len(years), state = factor(seq_len(states)))
  data$x <- rnorm(nrow(data))
  data$y <- rpois(nrow(data), exp(1 + data$x / 3))
  data
}

test_that("when most units take a coefficient, the target is the others, in the fit's metric", {
  set.seed(1)
  for (years in c(6, 600)) {
    data <- panel_of_states(8, years)
    fits <- list(lm(y ~ x + state + year, data), glm(y ~ x + state + year, poisson, data))
    for (fit in fits) {
      result <- voi(fit, by = ~state, method = if (inherits(fit, "glm")) "laplace" else "auto")
      kept <- c("x", "year")
      metric <- solve(summary(fit)$cov.unscaled[kept, kept])
      top <- which.max(result$rvsi)
      change <- coef(fit)[kept] - coef(update(fit, data = data[data$state != top, ]))[kept]
      expect_equal(result$rvsi[top], drop(change %*% metric %*% change), tolerance = 1e-3)
      expect_false(anyNA(result$pvsi))
      expect_equal(levels(result$component), kept)
      expect_match(result_info(result)$remark, "the target is the others: x, year", all = FALSE)
    }
  }
})

test_that("otherwise the loss is the fit's, and a loss that is given is kept", {
  set.seed(2)
  data <- panel_of_states(4, 1000)
  has_fit_loss <- function(...) identical(result_info(voi(...))$loss, loss_fit()$label)
  expect_true(has_fit_loss(lm(y ~ x + year, data), by = ~state))
  expect_true(has_fit_loss(lm(y ~ x + I(state == 1), data), by = ~state))
  expect_true(has_fit_loss(lm(y ~ state, data), by = ~state))
  expect_true(all(is.na(voi(lm(y ~ x + state, data), by = ~state, loss = loss_fit())$rvsi)))
})

test_that("a model with only draws is judged by its design", {
  skip_on_cran()
  skip_if_not_installed("rstanarm")
  data <- transform(mtcars, gear = factor(gear))
  fit <- rstanarm::stan_glm(mpg ~ wt + gear, data = data, chains = 1, refresh = 0, seed = 1)
  loss <- prepare(fit, list(), ~gear, NULL, NULL, "auto", voi_control())$loss
  expect_equal(loss$terms, "wt")
  expect_equal(abs(drop(loss$metric)), 1 / sd(as.matrix(fit)[, "wt"]))
})
