skip_if_not_installed("sandwich")

# Checks every set by a refit, and that none is smaller up to `depth` units.
expect_fragility <- function(result, fit_to, d, term, vcov = NULL, by = rownames(d), depth = 0) {
  test <- function(set) test_of_fit(fit_without(fit_to, d, which(by %in% set)), term, vcov)
  before <- test(NULL)
  for (row in which(!is.na(result$size))) {
    after <- test(result$units[[row]])
    expect_true(changes_made(before, after)[row])
    expect_close(result[row, c("estimate", "std_error", "p_value")], after[-3], 1e-5)
    expect_length(result$units[[row]], result$size[row])
  }
  for (size in seq_len(depth)) {
    made <- combn(unique(as.character(by)), size, function(set) changes_made(before, test(set)))
    is_possible <- rowSums(made, na.rm = TRUE) > 0
    expect_true(all(result$size[is_possible] <= size))
  }
}

test_that("Japan alone carries the significance of income growth", {
  fit_to <- function(d) lm(sr ~ ., d)
  result <- voi_fragility(fit_to(LifeCycleSavings), "ddpi")
  expect_named(
    result,
    c(
      "change", "size", "share", "units", "estimate", "std_error", "p_value", "is_minimal",
      "expected_size", "note"
    )
  )
  expect_identical(result$units[[1]], "Japan")
  expect_identical(result$is_minimal, c(TRUE, FALSE, FALSE))
  expect_identical(result$share, result$size / 50)
  expect_match(result$note[3], "No set")
  expect_fragility(result, fit_to, LifeCycleSavings, "ddpi")
  expect_output(print(result), "Deleting\\s1\\sof\\sthe\\s50\\srows.*p\\s=\\s0.099")
  expect_output(print(result[2, ]), "Deleting\\s9\\sof\\sthe\\s50")
  expect_output(print(result[, 1:2]), "reversal")
  path <- ggplot2::layer_data(autoplot(result), 2)
  expect_close(path$ymin[path$x == 0], rep(confint(fit_to(LifeCycleSavings))["ddpi", 1], 3))
})

test_that("linear sets are true and as small as any, under every kind of error", {
  set.seed(1)
  fit_to <- function(d) lm(y ~ x1 + x2, d, weights = w)
  for (vcov in list(NULL, "HC1", "HC3", ~g, ~ g + year)) {
    d <- uneven_data(16, 8)
    result <- voi_fragility(fit_to(d), "x1", vcov = vcov, max_share = 0.5)
    suppressWarnings(expect_fragility(result, fit_to, d, "x1", vcov, depth = 2))
    d <- uneven_data(48, 8)
    result <- voi_fragility(fit_to(d), "x1", by = ~g, vcov = vcov, max_share = 0.5)
    suppressWarnings(expect_fragility(result, fit_to, d, "x1", vcov, d$g, depth = 2))
  }
})

test_that("it is never worse than greedy exact deletion", {
  set.seed(2)
  for (run in 1:6) {
    x <- cbind(1, matrix(rt(240, 3), 80))
    y <- x[, 2] / 4 + rt(80, 3)
    kept <- 1:80
    slope <- function(rows) .lm.fit(x[rows, ], y[rows])$coefficients[2]
    sign <- sign(slope(kept))
    while (sign * slope(kept) > 0) {
      kept <- kept[-which.min(vapply(seq_along(kept), function(i) sign * slope(kept[-i]), 0))]
    }
    expect_lte(voi_fragility(lm(y ~ x - 1), "x2", max_share = 0.5)$size[2], 80 - length(kept))
  }
})

test_that("units that take coefficients with them do not stop the search", {
  set.seed(3)
  d <- uneven_data(40, 10)
  d$g <- factor(replace(as.character(d$g), 1:2, c("a", "b")))
  fit_to <- function(d) lm(y ~ x1 + g, d)
  for (vcov in list(NULL, ~g)) {
    result <- voi_fragility(fit_to(d), "x1", by = ~g, vcov = vcov, max_share = 0.7)
    expect_false(anyNA(result$size[1:2]))
    expect_fragility(result, fit_to, d, "x1", vcov, d$g, depth = 2)
    result <- voi_fragility(fit_to(d), "x1", vcov = vcov, max_share = 0.5)
    expect_fragility(result, fit_to, d, "x1", vcov, depth = 1)
  }
  # Without the reference level, the name would stay and mean another comparison.
  for (family in c("gaussian", "quasipoisson")) {
    fit <- glm(mpg ~ factor(cyl), family, mtcars)
    expect_true(all(is.na(voi_fragility(fit, "factor(cyl)8", by = ~cyl, max_share = 1)$size[2:3])))
  }
})

test_that("a mistyped value is found", {
  fit_to <- function(d) lm(mpg ~ wt + hp, d)
  for (column in c("mpg", "wt", "hp")) {
    d <- mtcars
    d[[column]][16] <- 1e11
    result <- voi_fragility(fit_to(d), "wt")
    expect_fragility(result, fit_to, d, "wt", depth = 1)
  }
})

test_that("GLMs and mixed models are searched by refits", {
  set.seed(4)
  d <- uneven_data(24, 8)
  fit_to <- function(d) glm(count ~ x1 + x2, poisson, d)
  for (vcov in list(NULL, ~g)) {
    result <- voi_fragility(fit_to(d), "x1", by = ~g, vcov = vcov, max_share = 0.5)
    expect_fragility(result, fit_to, d, "x1", vcov, d$g, depth = 2)
  }
  result <- voi_fragility(count ~ x1 + x2, "x1", data = d, family = poisson, max_share = 0.4)
  expect_false(anyNA(result$size[1:2]))
  expect_fragility(result, fit_to, d, "x1", depth = 1)
  skip_if_not_installed("lme4")
  d <- droplevels(subset(ChickWeight, Diet %in% c(1, 3) & Time %in% c(0, 10, 20)))
  fit_to <- function(d) suppressMessages(lme4::lmer(weight ~ Time + Diet + (1 | Chick), d))
  result <- voi_fragility(fit_to(d), "Diet3", by = ~Chick)
  rest <- coef(summary(fit_to(d[!d$Chick %in% result$units[[1]], ])))["Diet3", ]
  expect_close(result[1, c("estimate", "std_error")], rest[1:2], 1e-4)
  expect_lt(rest[[3]], qnorm(0.975))
})

test_that("a search by refits uses the fit's own errors, and does as well as the exact one", {
  skip_if_not_installed("estimatr")
  own <- estimatr::lm_robust(mpg ~ wt + hp, mtcars, se_type = "HC1")
  result <- voi_fragility(own, "hp", max_share = 0.5)
  expect_identical(result$size, c(5L, 9L, 14L))
  expect_fragility(result, function(d) lm(mpg ~ wt + hp, d), mtcars, "hp", "HC1")
})

test_that("a contrast is tested as its coefficient would be", {
  skip_if_not_installed("multcomp")
  fit <- lm(breaks ~ tension, warpbreaks)
  contrast <- multcomp::glht(fit, "tensionH - tensionM = 0")
  relevelled <- lm(breaks ~ tension, transform(warpbreaks, tension = relevel(tension, "M")))
  columns <- c("size", "estimate", "p_value")
  expect_close(
    voi_fragility(fit, contrast)[columns],
    voi_fragility(relevelled, "tensionH")[columns]
  )
  expect_refused(voi_fragility(fit, multcomp::glht(fit)), "one estimate")
})

test_that("well-behaved data need about the expected size, and outliers far fewer", {
  set.seed(5)
  d <- data.frame(x = rnorm(1500), z = rnorm(1500))
  d$y <- d$x / 8 + rnorm(1500)
  d$event <- rbinom(1500, 1, plogis(d$x / 4))
  seed <- .Random.seed
  for (fit in list(lm(y ~ x + z, d), glm(event ~ x + z, binomial, d))) {
    result <- voi_fragility(fit, "x")
    expect_close(result$expected_size[2:3], result$size[2:3], 0.2)
  }
  expect_identical(.Random.seed, seed)
  d$y <- rnorm(1500) + 60 * (rank(-d$x) <= 2)
  result <- voi_fragility(y ~ x + z, "x", data = d)
  expect_lt(result$size[2], result$expected_size[2] / 3)
})

test_that("the published sets are matched", {
  rugged <- lm(
    log(rgdppc_2000) ~ (rugged + diamonds + soil + tropical + dist_coast) * cont_africa,
    reference_data("ruggedness.csv")
  )
  expect_true(all(voi_fragility(rugged, "rugged:cont_africa", vcov = "HC1")$size <= c(2, 5, 11)))
  credit <- reference_data("microcredit.csv")
  sizes <- sapply(split(credit, credit$site), function(d) {
    voi_fragility(profit ~ treated, "treated", data = d)$size
  })
  expect_equal(unname(sizes[2, ]), c(13, 1, 6, 1, 15, 11, 9))
  expect_true(all(sizes[3, ] <= c(35, 10, 28, 9, 34, 29, 38)))
  lights <- lm(
    lngdp14 ~ lndn13_fiw + fiw + fiw2 + lndn13 + factor(year) + factor(countrycode),
    reference_data("nightlights.csv")
  )
  expect_lte(voi_fragility(lights, "lndn13_fiw")$size[2], 110)
  expect_true(
    voi_set(lights, 110, loss = loss_hypothesis("lndn13_fiw > 0"), method = "exact")$overturns[110]
  )
})

test_that("bad input is named", {
  fit <- lm(mpg ~ wt, mtcars)
  for (term in list(NULL, 2, c("wt", "hp"), NA_character_)) {
    expect_refused(voi_fragility(fit, term), "`term` must")
  }
  expect_refused(voi_fragility(fit, "wtt"), "Did you mean")
  expect_refused(voi_fragility(fit, "wt", alpha = 5), "alpha")
  expect_refused(voi_fragility(fit, "wt", max_share = 0), "max_share")
  expect_refused(voi_fragility(fit, "wt", clusters = ~cyl), "clusters")
  expect_refused(voi_fragility(I(2 * wt) ~ wt, "wt", data = mtcars), "fits exactly")
  expect_true(all(is.na(voi_fragility(fit, "wt", max_share = 0.01)$size)))
})

test_that("a null other than zero is the same as an offset", {
  columns <- c("size", "units", "std_error", "p_value", "expected_size")
  for (family in c("gaussian", "quasipoisson")) {
    fit <- glm(breaks ~ wool, family, warpbreaks)
    null <- 2.5 * coef(fit)[[2]]
    moved <- update(fit, offset = null * (wool == "B"))
    result <- voi_fragility(fit, "woolB", null = null, max_share = 0.1)
    expect_equal(result[columns], voi_fragility(moved, "woolB", max_share = 0.1)[columns],
      tolerance = 1e-4, ignore_attr = TRUE
    )
    rest <- update(fit, data = warpbreaks[-as.integer(result$units[[1]]), ])
    expect_close(result$estimate[1], coef(rest)[[2]], 1e-6)
  }
  expect_output(print(result), "against\\s-0.515.*takes\\sit\\spast")
  expect_refused(voi_fragility(fit, "woolB", null = NA), "null")
})

test_that("a one-sided test is searched on its own side", {
  skip_if_not_installed("multcomp")
  fit <- lm(sr ~ ., LifeCycleSavings)
  p_value <- function(set, hypothesis) {
    rest <- update(fit, data = LifeCycleSavings[!rownames(LifeCycleSavings) %in% set, ])
    c(summary(multcomp::glht(rest, hypothesis))$test$pvalues)
  }
  for (hypothesis in c("ddpi <= 0", "ddpi >= 0.6")) {
    result <- voi_fragility(fit, multcomp::glht(fit, hypothesis))
    expect_identical(result$change, c("significance", "sign"))
    expect_close(result$p_value[1], p_value(result$units[[1]], hypothesis))
    expect_true((result$p_value[1] < 0.05) != (p_value(NULL, hypothesis) < 0.05))
  }
  expect_output(print(result), "one-sided")
})

test_that("either of two subjects ends the significance of Moore's interaction", {
  skip_if_not_installed("carData")
  fit_to <- function(d) lm(conformity ~ fcategory * partner.status, d)
  p_value <- function(rows) anova(fit_to(carData::Moore[-rows, ]))[3, "Pr(>F)"]
  result <- voi_fragility(fit_to(carData::Moore), "fcategory:partner.status")
  each <- vapply(1:45, p_value, 0)
  expect_identical(sum(each > 0.05), 2L)
  expect_identical(result$units, list(as.character(which.max(each))))
  expect_close(result$p_value, max(each))
  expect_output(print(result), "F\\s=\\s4.18\\son\\s2\\sand\\s39.*p\\s=\\s0.023")
  expect_close(10^ggplot2::layer_data(autoplot(result), 2)$y, c(p_value(46), max(each)))
})

test_that("a joint test is searched as well as by greedy refits", {
  set.seed(6)
  d <- data.frame(g = gl(3, 25), x = rnorm(75))
  d$y <- rpois(75, exp(1 + c(0, 0.8, 0.3)[d$g] + d$x / 4))
  p_value <- function(rows) {
    fit <- glm(y ~ x + g, poisson, d[!1:75 %in% rows, ])
    pchisq(c(coef(fit)[3:4] %*% solve(vcov(fit)[3:4, 3:4], coef(fit)[3:4])), 2, lower.tail = FALSE)
  }
  greedy <- integer()
  while (p_value(greedy) < 0.05) {
    greedy <- c(greedy, which.max(vapply(1:75, function(row) p_value(c(greedy, row)), 0)))
  }
  result <- voi_fragility(glm(y ~ x + g, poisson, d), "g")
  expect_gt(length(greedy), 1)
  expect_lte(result$size, length(greedy))
  expect_close(result$p_value, p_value(as.integer(result$units[[1]])), 1e-5)
  # Normal data are the ones that `expected_size` describes.
  d <- data.frame(g = gl(3, 100), y = rep(c(0, 0.8, 0.3), each = 100) + rnorm(300))
  quick <- voi_control(limits = c(fragility = 0.3))
  result <- voi_fragility(lm(y ~ g, d), "g", control = quick)
  expect_close(result$expected_size, result$size, 0.25)
})

test_that("a refit that fails costs that refit alone, and a search with none says so", {
  fit <- glm(carb ~ wt, poisson, mtcars)
  failing <- function(is_bad) {
    study <- as_voi_study(fit)
    refit <- study$refit
    study$refit <- function(rows) if (is_bad(rows)) stop("out of luck") else refit(rows)
    voi_fragility(study, "wt", max_share = 0.1)
  }
  best <- match(voi_fragility(fit, "wt", max_share = 0.1)$units[[1]], rownames(mtcars))
  result <- failing(function(rows) best[1] %in% rows)
  expect_false(rownames(mtcars)[best[1]] %in% result$units[[1]])
  expect_fragility(result, function(d) glm(carb ~ wt, poisson, d), mtcars, "wt")
  expect_false(is.na(result$size[1]) || result$is_minimal[1])
  expect_match(result$note[1], "refits failed.*out of luck")
  result <- failing(function(rows) length(rows) > 0)
  expect_match(result$note, "^No refit could be used.*out of luck")
  printed <- paste(capture.output(print(result)), collapse = " ")
  expect_match(printed, "No refit could be used")
  expect_false(grepl("No set", printed))
})

test_that("a survey that runs out of degrees of freedom gains no significance", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~cyl, weights = ~qsec, data = mtcars)
  result <- voi_fragility(survey::svyglm(qsec ~ wt, design), "wt", by = ~cyl, max_share = 0.5)
  expect_identical(result$size, rep(NA_integer_, 3))
  expect_refused(voi_fragility(survey::svyglm(mpg ~ wt + hp, design), "wt"), "no test")
})

test_that("one gross outlier hides a gam's slope as it does a linear model's", {
  skip_if_not_installed("mgcv")
  set.seed(7)
  d <- data.frame(x = rnorm(60), z = runif(60))
  d$y <- replace(d$x + sin(4 * d$z) + rnorm(60) / 2, which.min(abs(d$x)), 200)
  result <- voi_fragility(mgcv::gam(y ~ x + s(z), data = d), "x", max_share = 0.05)
  expect_identical(result$units[[1]], as.character(which.min(abs(d$x))))
  rest <- summary(mgcv::gam(y ~ x + s(z), data = d[d$y < 200, ]))$p.table["x", ]
  expect_close(result[1, c("estimate", "std_error")], rest[1:2], 1e-3)
})

test_that("the search obeys its limit and names it, whatever the decimal mark", {
  fit <- glm(carb ~ wt, poisson, mtcars)
  result <- voi_fragility(fit, "wt", control = voi_control(limits = c(fragility = 0)))
  expect_identical(attr(result, "voi")$limits[["fragility"]], 0)
  withr::local_options(OutDec = ",")
  expect_silent(printed <- capture.output(print(result)))
  expect_match(printed, "^Limits: +fragility", all = FALSE)
})

test_that("a mixed model's joint test is Satterthwaite's, and a short search finds its set", {
  skip_if_not_installed("lmerTest")
  d <- subset(ChickWeight, Time %in% c(0, 10, 20))
  fit_to <- function(d) lmerTest::lmer(weight ~ Time + Diet + (1 | Chick), d)
  quick <- voi_control(limits = c(fragility = 0.3))
  result <- voi_fragility(fit_to(d), "Diet", by = ~Chick, control = quick)
  rest <- anova(fit_to(d[!d$Chick %in% result$units[[1]], ]))["Diet", "Pr(>F)"]
  expect_gt(rest, 0.05)
  expect_close(result$p_value, rest, 1e-4)
})
