clustered_fit <- function(family, clusters, rows, intercept, sd) {
  d <- data.frame(x = rnorm(clusters * rows), g = gl(clusters, rows))
  eta <- intercept + d$x / 2 + rnorm(clusters, 0, sd)[d$g]
  d$y <- if (family == "poisson") rpois(nrow(d), exp(eta)) else rbinom(nrow(d), 1, plogis(eta))
  lme4::glmer(y ~ x + (1 | g), d, family)
}

test_that("Laplace notes the clusters whose own effect distorts their PVSI", {
  skip_if_not_installed("lme4")
  set.seed(1)
  fit <- clustered_fit("poisson", 60, 20, 1, 0.8)
  compare <- function(loss) {
    laplace <- voi(fit, by = ~g, loss = loss, method = "laplace")
    sampled <- quietly(
      voi(fit, by = ~g, loss = loss, method = "reweight", control = voi_control(12000))
    )
    list(gap = abs(log(laplace$pvsi / sampled$pvsi)), is_noted = !is.na(laplace$note))
  }
  slope <- compare(loss_coef("x"))
  expect_gt(sum(slope$gap > 0.35), 10)
  expect_true(all(slope$is_noted[slope$gap > 0.35]))
  expect_lt(mean(slope$is_noted[slope$gap < 0.1]), 0.2)

  # What a large cluster says of the intercept hardly depends on its counts.
  intercept <- compare(loss_coef("(Intercept)"))
  expect_lt(max(intercept$gap), 0.35)
  expect_lt(mean(intercept$is_noted), 0.1)
})

test_that("Laplace notes a row that sets its own cluster's effect", {
  skip_if_not_installed("lme4")
  set.seed(2)
  d <- data.frame(x = rnorm(900), g = gl(300, 3))
  d$y <- replace(rpois(900, exp(1 + d$x / 2 + rnorm(300, 0, 0.3)[d$g])), 1, 40)
  result <- voi(lme4::glmer(y ~ x + (1 | g), d, poisson), method = "laplace")
  expect_match(result$note[1], "Laplace")
  expect_lt(mean(grepl("Laplace", result$note)), 0.05)
})

test_that("auto samples the groups of a mixed model where Laplace is worse", {
  skip_if_not_installed("lme4")
  set.seed(3)
  chosen <- function(fit, by = ~g) {
    prepare(fit, list(), by, NULL, NULL, "auto", voi_control())$method
  }
  expect_identical(chosen(clustered_fit("binomial", 60, 20, 0, 0.5)), "laplace")
  expect_identical(chosen(clustered_fit("poisson", 60, 20, 1, 0.1)), "laplace")
  expect_identical(chosen(clustered_fit("binomial", 300, 4, 0, 0.8)), "reweight")
  expect_identical(chosen(clustered_fit("poisson", 1001, 2, 1, 0.8)), "laplace")
  uneven <- clustered_fit("poisson", 60, 20, 1, 0.8)
  expect_identical(chosen(uneven), "reweight")
  expect_identical(chosen(uneven, NULL), "laplace")
})
