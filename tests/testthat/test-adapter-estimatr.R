skip_if_not_installed("estimatr")

test_that("changes equal refits, with effects, weights and instruments", {
  set.seed(1)
  d <- random_panel(14, 5)
  d$x1[3] <- NA
  fits <- list(
    function(d) estimatr::lm_robust(y ~ x1 + x2, d, weights = w, subset = batch > 0),
    function(d) estimatr::lm_robust(y ~ x1 + x2, d, fixed_effects = ~firm, se_type = "classical"),
    function(d) estimatr::iv_robust(y ~ x1 + treated | x1 + z1 + z2, d, clusters = firm),
    function(d) {
      formula <- y ~ x1 + treated | x1 + z1
      estimatr::iv_robust(formula, d, w, fixed_effects = ~ firm + batch, se_type = "HC1")
    }
  )
  for (fit in fits) {
    result <- quietly(voi(fit(d), by = ~firm, loss = loss_coef("x1")))
    changes <- refit_changes_by(function(d) coef(fit(d)), d, d$firm)
    expect_identical(attr(result, "voi")$method, "exact")
    expect_changes(result, changes[result$unit, ], "x1", 1e-4)
  }
})

test_that("the fit's own errors are kept, in refits too", {
  set.seed(2)
  d <- random_panel()
  fit <- estimatr::lm_robust(y ~ x1, d, clusters = region, fixed_effects = ~year)
  study <- as_voi_study(fit)
  expect_identical(study$errors, "CR2, clustered by region (6)")
  expect_equal(study$clusters, list(region = d$region))
  expect_equal(study$refit(1:4)$vcov(), vcov(update(fit, data = d[-(1:4), ])))
  expect_null(as_voi_study(estimatr::lm_robust(y ~ x1, d, se_type = "classical"))$errors)
})

test_that("data that have changed are not used", {
  d <- mtcars
  fit <- estimatr::lm_robust(mpg ~ wt, d)
  d$wt <- rev(d$wt)
  expect_refused(voi(fit), "no longer reproduces")
  d <- d[-1, ]
  expect_refused(voi(fit), "changed")
})
