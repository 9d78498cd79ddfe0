skip_if_not_installed("brms")

# `log_density(y, row)` is over the grid, under a flat prior.
check_rows <- function(grid, y, log_density, outcomes, widths, ...) {
  truth <- by_grid(grid, numeric(nrow(grid)), y, log_density, function(row) outcomes, widths)
  ln_posterior <- Reduce(`+`, Map(log_density, y, seq_along(y)))
  fit <- drawn_brms(grid_draws(grid, ln_posterior), ...)
  result <- quietly(voi(fit, loss = loss_coef(), method = "reweight", control = no_refits))
  expect_accurate(result, truth, 0.1, 0.3)
  expect_lt(median(abs(result$p_value - truth$p_value)), 0.04)
}

test_that("a non-linear Student model with known errors matches integration", {
  set.seed(1)
  d <- data.frame(x = seq(0, 2, length.out = 14), s = runif(14, 0.2, 0.4))
  d$y <- 2 * exp(-0.5 * d$x) + d$s * rt(14, 4)
  grid <- plane(c("b_a_Intercept", "b_k_Intercept"), seq(1, 3.2, 0.04), seq(-0.1, 1.3, 0.025))
  density <- function(y, row) {
    dt((y - grid[, 1] * exp(-grid[, 2] * d$x[row])) / d$s[row], 4, log = TRUE) - log(d$s[row])
  }
  check_rows(
    grid,
    d$y,
    density,
    seq(-4, 7, 0.1),
    0.1,
    brms::bf(y | se(s) ~ a * exp(-k * x), a + k ~ 1, nu = 4, nl = TRUE),
    d,
    brms::student(),
    brms::prior(normal(0, 1000), nlpar = "a") + brms::prior(normal(0, 1000), nlpar = "k")
  )
})

test_that("an ordinal model matches integration", {
  set.seed(2)
  d <- data.frame(x = rnorm(30))
  d$y <- findInterval(d$x + rlogis(30), c(-0.7, 0.7)) + 1
  steps <- seq(-3.2, 3.2, 0.2)
  grid <- as.matrix(expand.grid(steps, steps, steps / 1.5 + 1))
  grid <- `colnames<-`(grid[grid[, 1] < grid[, 2], ], c("b_Intercept[1]", "b_Intercept[2]", "b_x"))
  density <- function(y, row) {
    below <- cbind(0, plogis(grid[, 1:2] - grid[, 3] * d$x[row]), 1)
    log(below[, y + 1] - below[, y])
  }
  check_rows(grid, d$y, density, 1:3, 1, y ~ x, d, brms::cumulative())
})

test_that("a censored row is simulated as it would be seen", {
  set.seed(3)
  d <- data.frame(y = pmax(rnorm(16, 0.3), 0))
  d$seen <- ifelse(d$y == 0, "left", "none")
  grid <- cbind(b_Intercept = seq(-1.5, 2, 0.005))
  density <- function(y, row) {
    if (y == 0) pnorm(-grid[, 1], log.p = TRUE) else dnorm(y, grid[, 1], log = TRUE)
  }
  outcomes <- c(0, seq(0.025, 6, 0.05))
  formula <- brms::bf(y | cens(seen) ~ 1, sigma = 1)
  check_rows(grid, d$y, density, outcomes, ifelse(outcomes == 0, 1, 0.05), formula, d)
})

test_that("limits that vary are drawn from their own distribution", {
  set.seed(4)
  latent <- rexp(4000)
  limits <- rexp(4000, 0.5)
  again <- censoring_of(pmin(latent, limits), as.double(latent > limits))(cbind(rexp(20000)), 1)
  expect_close(colMeans(again), c(2 / 3, 1 / 3), 0.05)
})

test_that("a cluster's own effect is integrated out, and drawn afresh", {
  set.seed(5)
  d <- data.frame(g = gl(10, 3), s = 1)
  d$y <- rnorm(10)[d$g] + rnorm(30)
  means <- tapply(d$y, d$g, mean)
  grid <- plane(c("b_Intercept", "sd_g__Intercept"), seq(-3, 3, 0.05), seq(0.025, 4, 0.05))
  density <- function(y, cluster) dnorm(y, grid[, 1], sqrt(grid[, 2]^2 + 1 / 3), log = TRUE)
  ln_prior <- -grid[, 2]^2
  values <- grid_draws(grid, ln_prior + Reduce(`+`, lapply(means, density)))
  share <- values[, 2]^2 / (values[, 2]^2 + 1 / 3)
  effects <- share * outer(-values[, 1], means, `+`) + sqrt(share / 3) * rnorm(40000)
  colnames(effects) <- sprintf("r_g[%d,Intercept]", 1:10)
  fit <- drawn_brms(cbind(values, effects), y | se(s) ~ 1 + (1 | g), d)
  result <- quietly(voi(fit, by = ~g, loss = loss_coef(), method = "reweight", control = no_refits))
  outcomes <- function(cluster) seq(-8, 8, 0.2)
  truth <- by_grid(grid[, 1, drop = FALSE], ln_prior, means, density, outcomes, 0.2)
  # An outlying cluster would be refitted, and says so.
  weighed <- !grepl("deleting", result$note)
  expect_gte(sum(weighed), 8)
  expect_accurate(result[weighed, ], truth[weighed, ], 0.15, 0.4)
})

test_that("brms's examples have their own likelihood and predictions", {
  expect_own_log_lik(brms_example(5), c(3L, 17L), brms::log_lik(brms_example(5)))
  fit <- brms_example(4)
  loss <- loss_prediction(fit$data[1:2, ])
  moved <- quietly(voi_shift(fit, "1", loss = loss, control = no_refits))
  expected <- brms::posterior_epred(fit, fit$data[1:2, ], re_formula = NA)
  expect_close(moved$mean_with, c(colMeans(expected)))
})

test_that("brms's examples with weights, series, me() and gp() reproduce their own likelihood", {
  local_brms()
  # Reading a fit checks that.
  for (number in c(2, 3, 6)) {
    expect_s3_class(quietly(as_voi_study(brms_example(number))), "voi_study")
  }
  expect_identical(as_voi_study(brms_example(1))$by, "patient")
})

test_that("what cannot be summed over a unit is refused by name", {
  local_brms()
  values <- cbind(b_Intercept = rnorm(100), sigma = 1, `ar[1]` = 0.3)
  refused <- function(pattern, ...) expect_refused(voi(drawn_brms(values, ...)), pattern)
  extra <- brms::stanvar(scode = "target += normal_lpdf(Y | 0, 1);", block = "model")
  refused("stanvars", mpg ~ 1, mtcars, stanvars = extra)
  refused("single series", mpg ~ ar(), mtcars)
  refused("sdy", mpg | mi(wt) ~ 1, mtcars)
  expect_refused(check_brms_data(list(Msar = 1)), "sar")
  expect_refused(check_brms_data(list(), "sderr"), "latent residuals")
  expect_refused(check_brms_data(list(PW_1 = 1:3)), "pw")
})

test_that("a refit's Stan data keep the fit's splines and levels", {
  d <- mtcars
  stan <- brms::make_standata(mpg ~ s(wt, k = 5) + (1 | cyl), d)
  less <- stan_data_without(stan, which(d$cyl == 6))
  expect_equal(c(less$N, less$N_1), c(25, 3))
  expect_equal(c(less$Zs_1_1), c(stan$Zs_1_1[d$cyl != 6, ]))
  expect_equal(c(less$J_1), c(stan$J_1[d$cyl != 6]))
})

test_that("a refit's Stan data are those that brms would make of the other rows", {
  local_brms()
  d <- data.frame(g = rep(1:4, c(3, 2, 4, 3)), x = c(1, NA, 3:8, NA, 10, NA, 12), y = sin(1:12))
  expect_same_data <- function(formula, rows, responses = NULL) {
    less <- stan_data_without(brms::make_standata(formula, d), rows, responses)
    expect_equal(lapply(less, c), lapply(brms::make_standata(formula, d[-rows, ]), c))
  }
  expect_same_data(y ~ ar(gr = g, cov = TRUE), 4:5)
  expect_same_data(y ~ arma(gr = g, p = 2), 4:5)
  imputing <- brms::bf(y ~ mi(x)) + brms::bf(x | mi() ~ 1) + brms::set_rescor(FALSE)
  expect_same_data(imputing, c(1, 9), c("y", "x"))

  d$half <- gl(2, 1, 12)
  stan <- brms::make_standata(y ~ gp(g, by = half, scale = FALSE), d)
  less <- stan_data_without(stan, 1:3)
  expect_equal(c(less$Ngp_1), c(4, 5))
  expect_equal(less$Xgp_1_2[less$Jgp_1_2], d$g[-(1:3)][less$Igp_1_2])
  expect_identical(less$Xgp_1_2, stan$Xgp_1_2)
})
