skip_if_not_installed("survey")
data("api", package = "survey", envir = environment())
clustered <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
stratified <- survey::svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)

test_that("a linear fit equals weighted refits, under any kind of design", {
  totals <- data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))
  calibrated <- survey::postStratify(clustered, ~stype, totals)
  designs <- list(clustered, subset(calibrated, meals > 10), survey::as.svrepdesign(clustered))
  for (design in designs) {
    fit <- quietly(survey::svyglm(api00 ~ ell + avg.ed, design))
    d <- transform(model.frame(design), w = weights(design, "sampling"))
    refit <- function(data) coef(lm(api00 ~ ell + avg.ed, data, weights = w))
    result <- quietly(voi(fit, by = ~dnum, loss = loss_coef("ell"), method = "exact"))
    expect_changes(result, refit_changes_by(refit, d, d$dnum)[result$unit, ], "ell")
    expect_equal(as_voi_study(fit)$vcov(), vcov(fit), ignore_attr = TRUE)
  }
})

test_that("a refit is a domain of the same design", {
  fit <- survey::svyglm(api00 ~ ell, clustered)
  study <- as_voi_study(fit)
  expect_match(study$errors, "clustered by dnum \\(15\\)")
  again <- study$refit(which(apiclus1$dnum == 716))
  expected <- survey::svyglm(api00 ~ ell, subset(clustered, dnum != 716))
  expect_equal(again$vcov(), vcov(expected))
  expect_equal(again$df, expected$df.residual)
})

test_that("a logistic fit is close to its refits", {
  fit <- survey::svyglm(sch.wide ~ ell + meals, stratified, family = quasibinomial())
  refit <- function(data) coef(glm(sch.wide ~ ell + meals, quasibinomial, data, weights = pw / 30))
  expected <- refit_changes_by(refit, apistrat)[, "ell"]^2
  result <- quietly(voi(fit, loss = loss_coef("ell"), method = "laplace"))
  expect_close(max(result$rvsi), max(expected), 1e-4)
  expect_close(result$rvsi, expected, 0.1, floor = 0.01 * max(expected))
})

test_that("one heavy weight does not throw the iteration off", {
  for (seed in 1:6) {
    set.seed(seed)
    d <- data.frame(x = rnorm(100), w = c(1000, rep(1, 99)))
    d$y <- rbinom(100, 1, plogis(d$x))
    fit <- function(d) {
      survey::svyglm(y ~ x, survey::svydesign(~1, weights = ~w, data = d), family = quasibinomial)
    }
    result <- quietly(voi(fit(d), loss = loss_coef("x"), method = "laplace"))
    expect_close(result$without[1], coef(fit(d[-1, ]))[["x"]], 1e-5)
  }
})

test_that("Cox and ordinal fits, and designs given by position, are refitted as domains", {
  fits <- list(
    function(design) survey::svyglm(api00 ~ ell, design),
    function(design) survey::svycoxph(survival::Surv(enroll, api00 > 600) ~ ell, design),
    function(design) survey::svyolr(stype ~ avg.ed, design)
  )
  for (design in list(clustered, survey::as.svrepdesign(clustered))) {
    for (fit in fits) {
      study <- quietly(as_voi_study(fit(design)))
      again <- study$refit(which(study$rows %in% rownames(apiclus1)[apiclus1$dnum == 716]))
      expected <- quietly(fit(subset(design, dnum != 716)))
      expect_close(again$coefficients, coef(expected), 1e-6)
      expect_close(again$vcov(), vcov(expected), 1e-6)
    }
  }
})
