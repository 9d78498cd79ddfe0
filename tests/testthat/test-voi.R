fit <- lm(mpg ~ wt + hp, mtcars)

test_that("bad arguments are named", {
  expect_refused(voi(fit, grouping = ~cyl), "grouping")
  expect_refused(voi(fit, ~cyl), "unnamed")
  expect_refused(voi(fit, method = "fast"), "method")
  expect_refused(voi(fit, loss = "coef"), "loss")
  expect_refused(voi(fit, prior = prior_g), "prior")
  expect_refused(voi(fit, control = list()), "control")
  expect_refused(voi(mtcars), "data.frame")
  expect_refused(prior_g(0), "g")
  expect_refused(prior_flat(NA), "sigma")
  expect_refused(prior_normal(variance = 1), "shape")
  expect_refused(voi_control(draws = 1.5), "draws")
  expect_refused(voi_control(drawz = 100), "drawz")
  expect_refused(voi(lm(mpg ~ 0 + wt, mtcars), prior = prior_g(1)), "intercept")
  expect_refused(voi(lm(mpg ~ 1, mtcars), prior = prior_g(1)), "predictor")
})

test_that("under the model, p-values are uniform and EVOIR averages one", {
  set.seed(1)
  d <- random_regression(40)
  one <- function() {
    d$y <- rnorm(40)
    fit <- lm(y ~ x1 + x2, d)
    results <- list(
      voi(fit, method = "exact"),
      voi(fit, by = d$g, method = "exact"),
      voi(fit, by = d$g, loss = loss_coef(c("x1", "x2"), diag(c(1, 9))), method = "exact")
    )
    vapply(results, function(result) c(result$p_value[1], result$evoir[1]), numeric(2))
  }
  runs <- replicate(400, one())
  for (case in 1:3) {
    expect_gt(ks.test(runs[1, case, ], "punif")$p.value, 0.001)
    expect_lt(abs(mean(runs[2, case, ]) - 1), 3.5 * sd(runs[2, case, ]) / 20)
  }
})

test_that("results do not depend on the thread count", {
  set.seed(2)
  d <- random_regression(20000, 4, 50)
  run <- function(threads, ...) {
    voi(y ~ x1 + x2 + x3 + x4, d, ..., control = voi_control(threads = threads))
  }
  expect_identical(run(1), run(2))
  expect_identical(run(1, by = ~g), run(2, by = ~g))
})

test_that("forked workers can run after the parent has", {
  skip_on_os("windows")
  expected <- voi(fit)
  expect_identical(
    parallel::mclapply(1:2, function(i) voi(fit), mc.cores = 2),
    list(expected, expected)
  )
})

test_that("the exact methods leave the random stream alone", {
  set.seed(3)
  before <- .Random.seed
  voi(fit, by = ~cyl)
  voi_set(fit, 3)
  expect_identical(.Random.seed, before)
})
