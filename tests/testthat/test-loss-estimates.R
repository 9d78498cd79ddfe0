skip_if_not_installed("emmeans")

test_that("an emmeans contrast is the target, with its labels", {
  fit <- lm(breaks ~ wool * tension, warpbreaks)
  differences <- function(fit) pairs(emmeans::emmeans(fit, ~ wool | tension))
  loss <- loss_estimates(differences(fit))
  moved <- voi_shift(fit, "5", loss = loss)
  without <- differences(update(fit, data = warpbreaks[-5, ]))
  expect_equal(moved$component, c("A - B, L", "A - B, M", "A - B, H"))
  expect_close(moved$mean_without, predict(without))
  expect_close(voi(fit, loss = loss)$rvsi[5], sum((predict(differences(fit)) - predict(without))^2))
})

test_that("the response scale, offsets and rows that cannot be estimated are kept as reported", {
  d <- transform(warpbreaks[-(1:9), ], hours = rep(1:3, 15))
  fit <- glm(breaks ~ wool * tension + offset(log(hours)), poisson, d)
  means <- function(fit) emmeans::emmeans(fit, ~ wool * tension, type = "response", offset = 1)
  moved <- voi_shift(fit, "10", loss = loss_estimates(means(fit)), method = "laplace")
  expect_close(moved$mean_with, predict(means(fit))[-1])
  expect_close(moved$mean_without, predict(means(update(fit, data = d[-1, ])))[-1], 0.01)

  fit <- lm(sqrt(breaks + 1) ~ tension, warpbreaks)
  means <- emmeans::emmeans(fit, ~tension, type = "response")
  moved <- voi_shift(fit, "5", loss = loss_estimates(means))
  expect_close(moved$mean_with, predict(means))
  expect_close((moved$upper_with - moved$mean_with) / qt(0.975, 51), summary(means)$SE, 1e-6)
})

test_that("an object from another fit, or one that has lost its coefficients, is refused", {
  fit <- glm(breaks ~ tension, poisson, warpbreaks)
  means <- function(fit) emmeans::emmeans(fit, ~tension)
  run <- function(x) voi(fit, loss = loss_estimates(x), method = "laplace")
  expect_refused(run(means(update(fit, data = warpbreaks[-1, ]))), "does not come from this fit")
  expect_refused(run(emmeans::regrid(means(fit))), "regrid")
  expect_refused(run(pairs(emmeans::regrid(means(fit)))), "regrid")
  expect_warning(run(means(update(fit, family = quasipoisson))), "standard errors")
  expect_refused(loss_estimates(emmeans::emmeans(fit, pairwise ~ tension)), "Pick one")
  expect_refused(loss_estimates(fit), "must be an emmeans grid")
})

test_that("a glht is its contrasts less their right-hand side", {
  skip_if_not_installed("multcomp")
  fit <- lm(breaks ~ tension, warpbreaks)
  pairs <- multcomp::glht(fit, multcomp::mcp(tension = "Tukey"))
  expect_same_measures(
    voi(fit, loss = loss_estimates(pairs)),
    by_refits(fit, map = pairs$linfct)
  )
  moved <- voi_shift(fit, "5", loss = loss_estimates(multcomp::glht(fit, "tensionM = -4")))
  expect_close(moved$mean_with, coef(fit)[["tensionM"]] + 4)
})

test_that("an average effect from marginaleffects moves as its refit does", {
  skip_if_not_installed("marginaleffects")
  fit <- glm(case ~ spontaneous + induced, binomial, infert)
  effects <- function(fit) marginaleffects::avg_slopes(fit, newdata = infert)
  moved <- voi_shift(fit, "3", loss = loss_estimates(effects(fit)), method = "laplace")
  expect_match(moved$component, "induced|spontaneous")
  expect_close(moved$mean_with, effects(fit)$estimate)
  change <- effects(fit)$estimate - effects(update(fit, data = infert[-3, ]))$estimate
  expect_close(moved$shift, change, 0.05, floor = max(abs(change)))
  other <- effects(update(fit, data = infert[-1, ]))
  expect_refused(voi(fit, loss = loss_estimates(other)), "does not come from this fit")
  expect_refused(loss_estimates(effects(fit)[2:1, ]), "standard errors")
})
