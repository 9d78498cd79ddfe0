said <- function(x, ...) {
  gsub("\\s+", " ", paste(capture.output(print(x, ...)), collapse = " "))
}

# The share of simulated data sets for which `make()` gives a result with this kind of misfit.
rate_of <- function(kind, make, runs = 20) {
  mean(replicate(runs, any(grepl(kind, summary(quietly(make()))$misfit))))
}

test_that("the verdict names who matters, from what to what, and how surprisingly", {
  skip_if_not_installed("carData")
  fit <- lm(prestige ~ income + education, carData::Duncan)
  result <- voi(fit, method = "exact")
  expect_identical(summary(result)$matters, c("minister", "conductor"))
  expect_identical(summary(result, shift = 1)$matters, "minister")
  expect_match(said(result), "^2 of the 45 rows move an estimate by more than 0.5 standard errors")
  expect_match(said(summary(result)), "minister, education falls from 0.546 to 0.433 \\(1.1 stand")
  expect_match(said(summary(result)), "surprising, but within chance.*voi_set")
  expect_no_match(said(summary(result)), "harmless")
  expect_match(said(summary(result, shift = 2)), "no row moves an estimate by more than 1.2 st")
  expect_close(glance(result)$max_shift, 1.148, 1e-3)

  davis <- summary(voi(lm(weight ~ height * sex, carData::Davis), method = "exact"))
  expect_identical(davis$matters[1], "12")
  expect_match(said(davis), "Without row 12, .*beyond chance")
  expect_length(davis$misfit, 0)
})

test_that("Knock Hill and Bens of Jura are found", {
  skip_if_not_installed("MASS")
  expect_match(said(summary(voi(lm(time ~ ., MASS::hills)))), "Bens of Jura.*Knock Hill")
})

test_that("well-behaved data have nothing to check", {
  set.seed(1)
  clear <- replicate(40, {
    result <- voi(lm(y ~ x1 + x2 + x3, random_regression(1000, 3)), method = "exact")
    startsWith(said(summary(result)), "There is nothing to check")
  })
  expect_gte(mean(clear), 0.95)
})

test_that("'nothing to check' is not said of part of the data, nor beside a typo", {
  set.seed(2)
  d <- random_regression(2000)
  result <- voi(lm(y ~ x1, d))
  expect_match(said(result[1:10, ]), "^No row among these 10 rows moves")
  d$y[7] <- 12
  expect_match(said(voi(lm(y ~ 1, d))), "^No row moves .*Check row 7,")
  d$own <- seq_len(2000) == 7
  result <- voi(lm(y ~ x1 + own, d), loss = loss_fit())
  expect_match(said(result), "^Without row 7.* No row that could be.*1 row could not be measured")
})

test_that("se_ratio is the jackknife's standard error over the reported one", {
  skip_if_not_installed("sandwich")
  fit <- lm(dist ~ speed, cars)
  expect_close(
    glance(voi(fit, loss = loss_coef("speed"), method = "exact"))$se_ratio^2,
    sandwich::vcovHC(fit, "HC3")[2, 2] / vcov(fit)[2, 2]
  )
})

test_that("each kind of misfit is named", {
  set.seed(3)
  x <- runif(400, 1, 5)
  g <- factor(rep(1:40, each = 10))
  serial <- function() c(replicate(40, stats::filter(rnorm(10), 0.8, "recursive")))
  cases <- list(
    "uneven variance" = function() voi(lm(x * rnorm(400) ~ x), method = "exact"),
    "heavy tails" = function() voi(lm(rt(400, 3) ~ x), method = "exact"),
    "overdispersion" = function() {
      voi(glm(rnbinom(400, 2, mu = x) ~ x, poisson), method = "laplace")
    },
    "correlation within groups" = function() {
      voi(lm(rnorm(40)[g] + rnorm(400) ~ x), by = g, method = "exact")
    },
    "correlation within groups" = function() {
      voi(lm((x - 3) * rnorm(40)[g] + rnorm(400) ~ x), by = g, method = "exact")
    },
    "overdispersion" = function() {
      y <- replace(rnbinom(400, 2, mu = x), 1, 5000)
      voi(glm(y ~ x, poisson), method = "laplace")
    },
    "correlation within groups" = function() {
      z <- serial()
      y <- serial()
      voi(lm(y ~ z + g), by = g, loss = loss_coef("z"), method = "exact")
    }
  )
  for (case in seq_along(cases)) {
    expect_gte(rate_of(names(cases)[case], cases[[case]]), 0.9)
  }
})

test_that("a true model, or one with a lone typo, is not at fault", {
  set.seed(4)
  x <- rnorm(200)
  g <- rep(1:20, each = 10)
  typo <- function(values) replace(values, 5, round(10^runif(1, 1, 5)))
  cases <- list(
    function() voi(lm(rnorm(200) ~ x), method = "exact"),
    function() voi(lm(rnorm(200) ~ x), by = g, method = "exact"),
    function() voi(glm(rpois(200, exp(x - 1)) ~ x, poisson), method = "laplace"),
    function() voi(lm(typo(x + rnorm(200)) ~ x), method = "exact"),
    function() voi(lm(typo(x + rnorm(200)) ~ x), by = g, method = "exact"),
    function() voi(lm(x + rnorm(200) + 10 * (g == 1) ~ x), by = g, method = "exact"),
    function() voi(y ~ z, data.frame(y = 3 * x + rnorm(200), z = typo(x)), method = "exact"),
    function() voi(glm(typo(rpois(200, exp(1 + x / 2))) ~ x, poisson), method = "laplace")
  )
  expect_lte(mean(vapply(cases, rate_of, 0, kind = ".")), 0.03)
})

test_that("under misfit no unit is called surprising, and the errors' factor is given", {
  result <- voi(lm(weight ~ Time * Diet, ChickWeight), by = ~Chick, method = "exact")
  expect_gt(length(summary(result)$significant), 0)
  text <- said(summary(result))
  expect_match(text, paste("up to", signif(glance(result)$se_ratio, 2), "times too small"))
  expect_no_match(text, "beyond chance|chance explains")
})

test_that("results without expectations still have a verdict", {
  result <- voi(lm(stack.loss ~ ., stackloss), method = "refit")
  expect_match(said(result), "Without row 21, [^*]* standard errors\\)\\.")
  expect_no_match(said(summary(result)), "surprising|NaN|NA")
  expect_identical(glance(result)$mean_evoir, NA_real_)
})

test_that("a hypothesis that is all but certain is ranked and printed in logs", {
  set.seed(5)
  x <- rnorm(5000)
  y <- replace(x + rnorm(5000), which.max(x), -40)
  result <- voi(lm(y ~ x), loss = loss_hypothesis("x > 0"))
  expect_identical(max(result$rvsi), 0)
  expect_identical(glance(result)$top_unit, result$unit[which.max(result$log_rvsi)])
  expect_match(said(result), "log10_rvsi")
  expect_no_match(said(result), "e\\+|Inf")
  withr::local_pdf(NULL)
  expect_silent(plot(result))
})

test_that("sets print whole, and overturning is explained", {
  sets <- voi_set(lm(mpg ~ wt + hp, mtcars), 8, loss = loss_hypothesis("hp < -0.02"))
  expect_match(said(sets), paste(sets$units[[8]], collapse = ", "), fixed = TRUE)
  expect_match(said(sets), "crosses one half")
})

test_that("the advice on misfit can be followed, and is not given again", {
  fit <- lm(weight ~ Time, ChickWeight)
  expect_match(summary(voi(fit))$misfit, 'uneven variance.*vcov = "HC3"')
  expect_match(summary(voi(fit, by = ~Chick))$misfit, "correlation.*vcov = ~Chick")
  for (robust in list(voi(fit, vcov = "HC3"), voi(fit, by = ~Chick, vcov = ~Chick))) {
    expect_length(summary(robust)$misfit, 0)
    expect_match(said(robust), "Errors: ")
  }
  expect_match(summary(voi(fit, by = ~Chick, vcov = "HC3"))$misfit, "Cluster the errors")
})

test_that("an infinite estimate is named whatever its coefficient is called, in any format", {
  skip_if_not_installed("survival")
  data <- transform(survival::lung, kind = c("common", "rare, and odd")[1 + 1:228 %in% c(1, 3, 6)])
  result <- voi(survival::coxph(survival::Surv(time, status) ~ age + kind, data))
  said <- "Without row 1, kindrare, and odd has no finite estimate"
  expect_match(verdict(result)[2], said)
  expect_match(verdict(result[228:1, ])[2], said)
  attr(result, "voi")[c("format", "notes", "is_rows")] <- list(2L, NULL, NULL)
  expect_match(verdict(result)[2], said)
})
