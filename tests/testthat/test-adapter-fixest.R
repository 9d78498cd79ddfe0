skip_if_not_installed("fixest", "0.12.0")

test_that("feols equals its refits, with instruments, weights and an offset", {
  set.seed(1)
  d <- random_panel(14, 5)
  formulas <- c(y ~ x1 + x2, y ~ x1 + x2 | firm + region^year, y ~ x1 | firm | treated ~ z1 + z2)
  for (formula in formulas) {
    fit <- function(d) {
      fixest::feols(formula, d, weights = ~w, offset = ~z2, fixef.tol = 1e-10, notes = FALSE)
    }
    result <- quietly(voi(fit(d), by = ~batch, loss = loss_coef("x1")))
    expect_identical(attr(result, "voi")$method, "exact")
    expect_changes(result, refit_changes_by(function(d) coef(fit(d)), d, d$batch), "x1", 1e-5)
  }
})

test_that("the fit's own errors are kept, from the call or from summary()", {
  set.seed(2)
  d <- random_panel()
  fit <- function(d, ...) fixest::feols(y ~ x1 | firm, d, notes = FALSE, ...)
  plain <- fixest::feols(y ~ x1 | firm, d, vcov = "iid", notes = FALSE)
  expect_null(as_voi_study(plain)$errors)
  direct <- fixest::feols(y ~ x1 | firm, d, cluster = ~region, notes = FALSE)
  for (model in list(direct, summary(plain, cluster = ~region))) {
    study <- as_voi_study(model)
    deleted <- match(study$rows[1:5], rownames(d))
    expect_match(study$errors, "clustered by region")
    expect_equal(study$clusters$region, d[study$rows, "region"])
    expect_equal(study$refit(1:5)$vcov()[1], vcov(fit(d[-deleted, ], cluster = ~region))[1])
  }
})

test_that("GLMs are close to their refits, and equal for the leading units", {
  set.seed(3)
  d <- expand.grid(year = 1:12, firm = 1:25)
  d$x <- rnorm(300)
  d$count <- rpois(300, exp(0.4 * d$x + sin(d$firm)))
  d$event <- rbinom(300, 1, plogis(0.6 * d$x))
  fits <- list(
    function(d) fixest::fepois(count ~ x | firm + year, d, vcov = "iid", notes = FALSE),
    function(d) fixest::feglm(event ~ x | firm, d, "binomial", vcov = "iid", notes = FALSE)
  )
  for (fit in fits) {
    result <- voi(fit(d), by = ~firm, loss = loss_coef("x"), method = "laplace")
    expected <- refit_changes_by(function(d) coef(fit(d)), d, d$firm)[result$unit, ]^2
    expect_close(max(result$rvsi), max(expected), 1e-3)
    expect_close(result$rvsi, expected, 0.1, floor = 0.01 * max(expected))
  }
})

test_that("a count's p-value is binomial given its level's total", {
  y <- c(0, 1, 7, 2)
  exact <- drop(dbinom(0:10, 10, 0.25) %*% outer(abs(0:10 - 2.5), abs(y - 2.5), `>=`))
  expect_equal(discrete_tails$poisson(y, rep(2.5, 4), 0.25), exact)
})

test_that("varying slopes fall back on refits, and unusable fits are refused", {
  set.seed(4)
  d <- random_panel(10, 8, 1)
  fit <- function(d) fixest::feols(y ~ x1 | firm[x2], d, vcov = "iid", notes = FALSE)
  result <- quietly(expect_method(voi(fit(d), by = ~batch, loss = loss_coef("x1")), "refit"))
  expect_changes(result, refit_changes_by(function(d) coef(fit(d)), d, d$batch), tolerance = 1e-4)
  expect_refused(voi(fixest::feols(y ~ x1, d, lean = TRUE)), "lean")
  expect_refused(voi(fixest::feols(c(y, x2) ~ x1, d)), "several")
})
