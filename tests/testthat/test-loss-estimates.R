skip_if_not_installed("emmeans")

test_that("an emmeans contrast is the target, with its labels", {
  fit <- lm(breaks ~ wool * tension, warpbreaks)
  differences <- function(fit) pairs(emmeans::emmeans(fit, ~ wool | tension))
  loss <- loss_estimates(differences(fit))
  moved <- voi_shift(fit, "5", loss = loss, method = "exact")
  without <- differences(update(fit, data = warpbreaks[-5, ]))
  expect_equal(moved$component, c("A - B, L", "A - B, M", "A - B, H"))
  expect_close(moved$mean_without, predict(without))
  expect_close(
    voi(fit, loss = loss, method = "exact")$rvsi[5],
    sum((predict(differences(fit)) - predict(without))^2)
  )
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
  moved <- voi_shift(fit, "5", loss = loss_estimates(means), method = "exact")
  expect_close(moved$mean_with, predict(means))
  expect_close((moved$upper_with - moved$mean_with) / qt(0.975, 51), summary(means)$SE, 1e-6)
})

test_that("an object from another fit is refused", {
  fit <- glm(breaks ~ tension, poisson, warpbreaks)
  means <- function(fit) emmeans::emmeans(fit, ~tension)
  run <- function(x) voi(fit, loss = loss_estimates(x), method = "laplace")
  expect_refused(run(means(update(fit, data = warpbreaks[-1, ]))), "does not come from this fit")
  other <- emmeans::regrid(means(update(fit, data = warpbreaks[-1, ])))
  expect_refused(run(pairs(other)), "does not come from this fit")
  expect_warning(run(means(update(fit, family = quasipoisson))), "standard errors")
  expect_refused(loss_estimates(emmeans::emmeans(fit, pairwise ~ tension)), "Pick one")
  expect_refused(loss_estimates(fit), "must be an emmeans grid")
})

# The leading row's RVSI and estimate, against emmeans on a refit.
expect_like_emmeans <- function(fit, data, report, tolerance = 0.002) {
  values <- function(data) {
    table <- summary(quietly(report(fit(data), data)), infer = FALSE)
    table[[attr(table, "estName")]]
  }
  model <- fit(data)
  loss <- loss_estimates(quietly(report(model, data)))
  result <- voi(model, loss = loss, method = "laplace")
  top <- which.max(result$rvsi)
  without <- values(data[-top, ])
  expect_close(result$rvsi[top], sum((values(data) - without)^2), tolerance)
  expect_close(result$without[top], without[result$component[top]], tolerance)
  moved <- voi_shift(model, result$unit[top], loss = loss, method = "laplace")
  expect_close(c(moved$mean_with, moved$mean_without), c(values(data), without), tolerance)
  invisible(result)
}

test_that("a ratio is the fit's own, is labelled as one, and follows its curve", {
  odds <- function(fit, d) pairs(emmeans::emmeans(fit, ~Treatment, type = "response", data = d))
  fit <- function(d) glm(Pain ~ Treatment + Sex + Age, binomial, d)
  result <- expect_like_emmeans(fit, emmeans::neuralgia, odds)
  expect_identical(levels(result$component), c("A / B", "A / P", "B / P"))

  skip_if_not_installed("survival")
  hazards <- function(fit, d) pairs(emmeans::emmeans(fit, ~disease, type = "response", data = d))
  fit <- function(d) survival::coxph(survival::Surv(time, status) ~ age + sex + disease, d)
  expect_like_emmeans(fit, survival::kidney, hazards)
})

test_that("a regridded object is traced to the fit's predictions", {
  fit <- function(d) lm(log(conc) ~ source + factor(percent), d)
  after <- function(fit, d) pairs(emmeans::regrid(emmeans::emmeans(fit, ~source, data = d)))
  expect_like_emmeans(fit, emmeans::pigs, after)
  fit <- function(d) glm(Pain ~ Treatment + Age, binomial, d)
  before <- function(fit, d) {
    at <- list(Age = 75)
    pairs(emmeans::emmeans(fit, ~ Treatment | Age, at = at, regrid = "response", data = d))
  }
  expect_like_emmeans(fit, emmeans::neuralgia, before)
  loss <- loss_estimates(before(fit(emmeans::neuralgia), emmeans::neuralgia))
  integrated <- quietly(voi(fit(emmeans::neuralgia), loss = loss, method = "integrate"))
  expect_match(attr(integrated, "voi")$remark, "linearises")
})

test_that("cells that tie are told apart, and a g-prior's intercept is still no target", {
  data <- data.frame(g = gl(3, 10), y = rep(rep(1:0, 3), c(6, 4, 6, 4, 8, 2)))
  fit <- function(d) glm(y ~ g, binomial, d)
  for (at in list(list(), list(g = c("2", "1", "3")))) {
    risks <- function(d) emmeans::regrid(emmeans::emmeans(fit(d), ~g, at = at, data = d))
    moved <- voi_shift(
      fit(data),
      "11",
      loss = loss_estimates(pairs(risks(data))),
      method = "laplace"
    )
    expect_close(moved$mean_without, predict(pairs(risks(data[-11, ]))), 1e-5, floor = 1)
  }
  fit <- lm(log(breaks) ~ tension, warpbreaks)
  means <- loss_estimates(emmeans::regrid(emmeans::emmeans(fit, ~tension)))
  expect_refused(voi(fit, loss = means, prior = prior_g(100)), "intercept")
})

test_that("category probabilities, a scale model and a two-part mean are as emmeans has them", {
  skip_if_not_installed("ordinal")
  skip_if_not_installed("pscl")
  expect_like_emmeans(
    function(d) ordinal::clm(rating ~ temp + contact, data = d),
    ordinal::wine,
    function(fit, d) emmeans::emmeans(fit, ~ rating | temp, mode = "prob", data = d)
  )
  expect_like_emmeans(
    function(d) ordinal::clm(rating ~ temp + contact, scale = ~temp, data = d),
    ordinal::wine,
    function(fit, d) emmeans::emmeans(fit, ~temp, data = d)
  )
  expect_like_emmeans(
    function(d) pscl::zeroinfl(Days ~ Eth + Sex | Eth, d),
    MASS::quine,
    function(fit, d) emmeans::emmeans(fit, ~Eth, data = d)
  )
})

test_that("a bias adjustment is kept", {
  fit <- lm(log(conc) ~ source, emmeans::pigs)
  means <- emmeans::emmeans(fit, ~source, type = "response", bias.adjust = TRUE)
  expect_close(
    voi_shift(fit, "1", loss = loss_estimates(means), method = "exact")$mean_with,
    summary(means)$response
  )
})

test_that("robust errors in the object are expected of the analysis too", {
  skip_if_not_installed("sandwich")
  fit <- glm(breaks ~ tension, poisson, warpbreaks)
  loss <- loss_estimates(emmeans::emmeans(fit, ~tension, vcov. = sandwich::vcovHC(fit)))
  expect_warning(voi(fit, loss = loss), "standard errors")
  expect_silent(voi(fit, loss = loss, vcov = "HC3"))
})

test_that("fragility repeats the estimate's own test, before and after", {
  p_value <- function(contrast) summary(contrast, adjust = "none")$p.value
  data <- emmeans::neuralgia
  fit <- function(d) glm(Pain ~ Treatment + Sex, binomial, d)
  risks <- function(d) pairs(emmeans::emmeans(fit(d), ~Treatment, regrid = "response", data = d))[2]
  found <- voi_fragility(fit(data), risks(data), max_share = 0.15)
  expect_close(
    found$p_value[1],
    p_value(risks(data[!rownames(data) %in% found$units[[1]], ])),
    1e-3
  )

  skip_if_not_installed("lme4")
  fit <- lme4::lmer(Y ~ V + N + (1 | B / V), MASS::oats)
  contrast <- update(pairs(emmeans::emmeans(fit, ~V, lmer.df = "asymptotic"))[3], df = 10)
  found <- voi_fragility(fit, contrast, max_share = 0.02)
  expect_close(attr(found, "voi")$test$p_value, p_value(contrast), 1e-3)
})

test_that("a glht is its contrasts less their right-hand side", {
  skip_if_not_installed("multcomp")
  fit <- lm(breaks ~ tension, warpbreaks)
  pairs <- multcomp::glht(fit, multcomp::mcp(tension = "Tukey"))
  expect_same_measures(
    voi(fit, loss = loss_estimates(pairs), method = "exact"),
    by_refits(fit, map = pairs$linfct)
  )
  moved <- voi_shift(
    fit,
    "5",
    loss = loss_estimates(multcomp::glht(fit, "tensionM = -4")),
    method = "exact"
  )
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
  expect_close(moved$shift, change, 0.001, floor = max(abs(change)))
  other <- effects(update(fit, data = infert[-1, ]))
  expect_refused(voi(fit, loss = loss_estimates(other)), "does not come from this fit")
  reversed <- voi_shift(fit, "3", loss = loss_estimates(effects(fit)[2:1, ]), method = "laplace")
  expect_close(reversed$shift, rev(moved$shift))
})

test_that("a marginaleffects result follows its curve, in fragility too", {
  skip_if_not_installed("marginaleffects")
  data <- emmeans::neuralgia
  fit <- function(d) glm(Pain ~ Treatment + Sex + Age, binomial, d)
  effect <- function(d) marginaleffects::avg_comparisons(fit(d), variables = "Sex", newdata = data)
  result <- voi(fit(data), loss = loss_estimates(effect(data)), method = "laplace")
  top <- which.max(result$rvsi)
  expect_close(result$rvsi[top], (effect(data)$estimate - effect(data[-top, ])$estimate)^2, 1e-3)
  found <- voi_fragility(fit(data), effect(data), max_share = 0.05)
  without <- effect(data[!rownames(data) %in% found$units[[1]], ])
  expect_close(
    c(found$estimate[1], found$std_error[1]),
    c(without$estimate, without$std.error),
    1e-3
  )

  chances <- function(d) marginaleffects::predictions(fit(d), newdata = data[1:2, ])
  moved <- voi_shift(fit(data), "5", loss = loss_estimates(chances(data)), method = "laplace")
  expect_close(moved$mean_without, chances(data[-5, ])$estimate, 1e-3)
})

test_that("a marginaleffects result moves with a glmmTMB fit, whose coefficients cannot be set", {
  skip_if_not_installed("marginaleffects")
  skip_if_not_installed("glmmTMB")
  fit <- function(d) glmmTMB::glmmTMB(Days ~ Eth + Sex, d, glmmTMB::nbinom1)
  data <- MASS::quine
  effect <- function(d) {
    quietly(marginaleffects::avg_slopes(fit(d), variables = "Eth", newdata = data))
  }
  result <- voi(fit(data), loss = loss_estimates(effect(data)), method = "laplace")
  top <- which.max(result$rvsi)
  expect_close(result$rvsi[top], (effect(data)$estimate - effect(data[-top, ])$estimate)^2, 0.01)
})
