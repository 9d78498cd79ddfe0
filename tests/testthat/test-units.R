test_that("groups match refits, whether smaller or larger than the design is wide", {
  set.seed(1)
  d <- random_regression(60, 4)
  fit <- lm(y ~ x1 + x2 + x3 + x4, d, weights = w)
  groups <- sample(rep(1:7, c(1, 2, 4, 5, 6, 12, 30)))
  check <- function(prior, ...) {
    result <- voi(fit, by = groups, prior = prior, method = "exact")
    expected <- by_refits(fit, groups, ...)
    expect_same_measures(result, expected[1:3])
    expect_close(result$p_value, expected$p_value, 1e-4)
  }
  check(prior_flat())
  check(prior_flat(1.2), sigma = 1.2)
  check(prior_g(7), g = 7)
  expect_same_measures(voi(fit, by = seq_len(60), method = "exact"), voi(fit, method = "exact"))
})

test_that("equal eigenvalues give an F, far into the tail", {
  set.seed(2)
  d <- data.frame(x = rep(c(-1, 0, 1, 2), 30), g = rep(1:30, each = 4), y = rnorm(120))
  d$y[1:4] <- d$y[1:4] + 60
  result <- voi(lm(y ~ x, d), by = ~g, method = "exact")
  expect_lt(result$p_value[1], 1e-100)
  expect_close(result$p_value, pf(result$evoir * 114 / 112, 2, 114, lower.tail = FALSE), 1e-7)
})

test_that("a group with its own coefficient has a finite value for the others", {
  set.seed(3)
  d <- random_regression(48)
  fit <- lm(y ~ x1 + g, d)
  expected <- t(vapply(
    levels(d$g),
    function(level) {
      rest <- lm(y ~ x1 + g, d, subset = g != level)
      resolved <- summary(rest)$cov.unscaled["x1", "x1"] - summary(fit)$cov.unscaled["x1", "x1"]
      rvsi <- (coef(fit)[["x1"]] - coef(rest)[["x1"]])^2
      df <- rest$df.residual
      c(
        rvsi,
        resolved * sigma(rest)^2 * df / (df - 2),
        pf(rvsi / resolved / sigma(rest)^2, 1, df, lower.tail = FALSE)
      )
    },
    numeric(3)
  ))
  result <- voi(fit, by = ~g, loss = loss_coef("x1"), method = "exact")
  expect_close(result[c("rvsi", "pvsi", "p_value")], c(expected))
  expect_identical(result$note, rep(NA_character_, 6))
  expect_match(voi(fit, by = ~g, loss = loss_fit())$note, "loss_coef")
})

test_that("every form of `by` stays aligned through subsets and dropped rows", {
  set.seed(4)
  d <- transform(random_regression(50), h = rep(c("b", "a"), 25))
  d$x1[c(2, 30)] <- NA
  kept <- !is.na(d$x1) & d$x2 > -1
  fit <- lm(y ~ x1, d, subset = x2 > -1)
  expected <- by_refits(lm(y ~ x1, d[kept, ]), d$g[kept], p_values = FALSE)
  for (by in list(~g, "g", d$g, d$g[kept], as.character(d$g), ~ factor(g))) {
    expect_same_measures(voi(fit, by = by, method = "exact"), expected)
  }
  expect_identical(
    voi(fit, by = ~ h + g, method = "exact")$unit,
    levels(droplevels(factor(d$h):d$g)[kept, drop = TRUE])
  )
  expect_identical(voi(fit, by = ~ h:g, method = "exact"), voi(fit, by = ~ h + g, method = "exact"))
  expect_identical(voi(fit, by = ~g, method = "exact")$n, as.vector(table(d$g[kept])))
  shuffled <- lm(y ~ x2, d, subset = 50:1)
  expect_same_measures(
    voi(shuffled, by = d$g, method = "exact"),
    voi(lm(y ~ x2, d), by = d$g, method = "exact")
  )
})

test_that("a group of weight zero has no influence", {
  result <- voi(lm(mpg ~ wt, mtcars, weights = as.double(gear != 4)), by = ~gear, method = "exact")
  expect_identical(result$rvsi[2], 0)
  expect_same_measures(
    result[-2, ],
    voi(lm(mpg ~ wt, mtcars, subset = gear != 4), by = ~gear, method = "exact")
  )
})

test_that("a bad grouping is named", {
  d <- mtcars
  fit <- lm(mpg ~ wt, d)
  expect_refused(voi(fit, by = 1:5), "length 5")
  expect_refused(voi(fit, by = rep(1, 32)), "single group")
  expect_refused(voi(fit, by = ~cly), "cyl")
  expect_refused(voi(fit, by = "cly"), "cyl")
  expect_refused(voi(fit, by = mpg ~ cyl), "one-sided")
  expect_refused(voi(fit, by = list(1, 2)), "vector")
  expect_refused(voi(fit, by = replace(d$cyl, 2, NA)), "Mazda RX4 Wag")
  expect_identical(voi(fit, by = addNA(replace(d$cyl, 2:3, NA)))$n[4], 2L)
  before <- voi(fit, by = ~cyl)
  d <- d[order(d$cyl), ]
  expect_identical(voi(fit, by = ~cyl)$rvsi, before$rvsi)
  rownames(d) <- NULL
  expect_refused(voi(fit, by = ~cyl), "changed")
})

test_that("long identifiers, several columns, tables and random subsets group rightly", {
  fit <- lm(mpg ~ wt, mtcars)
  expect_identical(voi(fit, by = 1e15 + rep(1:8, 4), method = "exact")$n, rep(4L, 8))
  expect_identical(
    voi(fit, by = mtcars$cyl * 25000, method = "exact")$unit,
    c("100000", "150000", "200000")
  )
  expect_identical(
    voi(fit, by = c("cyl", "am"), method = "exact"),
    voi(fit, by = ~ cyl + am, method = "exact")
  )
  expect_identical(
    voi(fit, by = mtcars[c("cyl", "am")], method = "exact"),
    voi(fit, by = ~ cyl + am, method = "exact")
  )
  expect_identical(voi(lm(Freq ~ Hair, HairEyeColor), by = ~Sex, method = "exact")$n, c(16L, 16L))
  expect_same_measures(
    voi(lm(mpg ~ wt, mtcars, sample(32)), by = mtcars$cyl, method = "exact"),
    voi(fit, by = ~cyl, method = "exact")
  )
  d <- mtcars
  fit <- glm(mpg ~ wt, data = d)
  d$cyl <- rev(d$cyl)
  expect_refused(voi(fit, by = ~cyl), "changed")
})

test_that("`by` takes any number of names", {
  fit <- lm(mpg ~ wt, mtcars)
  names <- c("cyl", "vs", "am", "gear", "carb")
  expect_equal(voi(fit, by = names)$rvsi, voi(fit, by = ~ cyl + vs + am + gear + carb)$rvsi)
  expect_equal(
    voi_plan(fit, mtcars, by = names)$pvsi,
    voi_plan(fit, mtcars, by = ~ cyl + vs + am + gear + carb)$pvsi
  )
})

test_that("Latin-1 text that was read without its encoding is read as Latin-1", {
  skip_if_not(l10n_info()[["UTF-8"]])
  towns <- c("Z\u00fcrich", "Gen\u00e8ve", "M\u00e1laga", "Bern")
  raw <- vapply(iconv(towns, "UTF-8", "latin1", toRaw = TRUE), rawToChar, "")
  d <- transform(mtcars, town = factor(rep(raw, 8), raw), mpg = replace(mpg, 1, 90))
  rownames(d) <- paste0(d$town, 1:32)
  for (fit in list(lm(mpg ~ wt, d), lm(mpg ~ wt + town, d), MASS::rlm(mpg ~ wt + town, d))) {
    expect_output(print(voi(fit)), paste0(towns[1], 1))
    result <- voi(fit, by = ~town, loss = loss_coef("wt"))
    expect_identical(result$unit, towns)
    for (unit in c(raw[1], towns[1])) {
      moved <- voi_shift(fit, unit, by = ~town, loss = loss_coef("wt"))
      expect_close(moved$mean_without, result$without[1])
    }
    expect_output(print(voi_shift(fit, rownames(d)[1])), paste0(towns[1], 1))
  }
})
