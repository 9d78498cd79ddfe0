expect_refit_shift <- function(fit, refit, unit, ..., tolerance = 2e-3) {
  shifts <- quietly(voi_shift(fit, ..., method = "laplace"))
  own <- function(fit) estimated(as_voi_study(fit))
  errors <- sqrt(diag(as_voi_study(fit)$vcov()))
  gaps <- shifts$shift[shifts$unit == unit] - (own(fit) - own(refit))
  expect_lt(max(abs(gaps / errors)), tolerance)
}

test_that("leading units free a mixed model's variances", {
  skip_if_not_installed("lme4")
  skip_if_not_installed("glmmTMB")
  data <- glmmTMB::Salamanders
  fit <- function(data) lme4::glmer(count ~ mined + (1 | site), data, poisson)
  whole <- fit(data)
  result <- voi(whole, by = ~site, loss = loss_coef("minedno"), method = "laplace")
  for (site in c("VF-2", "VF-3")) {
    change <- lme4::fixef(whole) - lme4::fixef(fit(data[data$site != site, ]))
    expect_close(result$rvsi[result$unit == site], change[["minedno"]]^2, 1e-3)
  }
})

test_that("leading units free a correlation, and a negative binomial's size", {
  series <- function(data) nlme::gls(temp ~ activ, data, nlme::corAR1(form = ~place))
  data <- transform(MASS::beav2, place = seq_along(temp))
  whole <- series(data)
  for (row in order(-voi(whole, method = "laplace")$rvsi)[1:3]) {
    expect_refit_shift(whole, series(data[-row, ]), row)
  }
  data <- MASS::quine
  counts <- MASS::glm.nb(Days ~ Eth + Age + Lrn, data)
  row <- which.max(voi(counts, method = "laplace")$rvsi)
  expect_refit_shift(counts, update(counts, data = data[-row, ]), row, tolerance = 1e-4)
})

test_that("a row whose frequency outweighs all the others moves the fit as its refit does", {
  skip_if_not_installed("pscl")
  data <- pscl::bioChemists[seq(2, 915, by = 3), ]
  for (row in c(5, 120, 200, 290, 304)) {
    data$people <- replace(rep(1, nrow(data)), row, 1e4)
    fit <- function(data) pscl::zeroinfl(art ~ fem + ment | 1, data, weights = people)
    whole <- quietly(fit(data))
    shifts <- quietly(voi_shift(whole, method = "laplace"))
    without <- coef(whole) - shifts$shift[shifts$unit == rownames(data)[row]]
    expect_close(without, coef(fit(data[-row, ])), 0.01)
  }
})

test_that("a row without which a logistic fit separates has no finite estimate", {
  fit <- glm(am ~ wt + hp, binomial, mtcars)
  for (method in c("laplace", "refit", "integrate")) {
    result <- voi(fit, method = method)
    expect_match(verdict(result)[2], "Without Toyota Corona, wt has no finite estimate")
    if (method != "integrate") {
      expect_identical(result$unit[grepl("no finite estimate", result$note)], "Toyota Corona")
    }
  }
  # The other coefficients of a partly separated fit stay finite.
  data <- transform(mtcars, rare = seq_along(mpg) %in% c(1, 3, 4))
  partly <- glm(vs ~ mpg + rare, binomial, data)
  result <- voi(partly, loss = loss_coef("mpg"), method = "laplace")
  expect_no_match(result$note[1], "finite")
  expect_close(result$without[1], coef(quietly(update(partly, data = data[-1, ])))[["mpg"]], 1e-3)
})

test_that("the verdict quotes the fit and its refit, and a table of posterior means says so", {
  fit <- glm(am ~ wt + hp, binomial, mtcars)
  result <- voi(fit, method = "integrate")
  ends <- signif(c(coef(fit)[["hp"]], coef(update(fit, data = mtcars[-2, ]))[["hp"]]), 3)
  expect_match(verdict(result)[3], paste("RX4 Wag, hp rises from", ends[1], "to", ends[2]))
  expect_output(print(result), "posterior means")
  # A unit that was not refitted is not said to go from one number to another.
  unquoted <- verdict(result[result$unit == "Mazda RX4", ], shift = 0.01)
  expect_match(unquoted[2], "moves the posterior mean of")
})
