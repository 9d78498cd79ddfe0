skip_if_not_installed("pscl")
articles <- transform(pscl::bioChemists[seq(1, 915, 3), ], years = 1 + phd / 5, lab = ment %% 7)

test_that("zeroinfl and hurdle agree with refits in both parts", {
  expect_like_refits(function(d) pscl::zeroinfl(art ~ fem + ment | ment, d), articles)
  expect_like_refits(
    function(d) pscl::zeroinfl(art ~ fem | ment, d, offset = log(years), link = "probit"),
    articles,
    "lab"
  )
  expect_like_refits(function(d) pscl::hurdle(art ~ ment, d, dist = "negbin"), articles)
  expect_like_refits(
    function(d) pscl::hurdle(art ~ ment, d, dist = "geometric", zero.dist = "poisson"),
    articles
  )
})

test_that("either part, or the mean, can be the target", {
  new <- articles[c(3, 300), ]
  for (fit in c(pscl::zeroinfl, pscl::hurdle)) {
    model <- fit(art ~ fem + offset(log(years)) | ment, articles, dist = "negbin")
    expect_close(as_voi_study(model)$predictor(new, "response")$value, predict(model, new))
  }
  result <- voi(model, loss = loss_coef("zero_ment"), method = "laplace")
  top <- which.max(result$rvsi)
  again <- fit(art ~ fem + offset(log(years)) | ment, articles[-top, ], dist = "negbin")
  expect_close(result$without[top], coef(again)[["zero_ment"]], 1e-3)
})

test_that("a row's p-value is the chance of a count as influential", {
  set.seed(1)
  data <- data.frame(y = rbinom(3000, 1, 0.7) * rpois(3000, 3))
  model <- pscl::hurdle(y ~ 1, data)
  result <- voi(model, loss = loss_coef("count_(Intercept)"), method = "laplace")
  rate <- exp(coef(model)[[1]])
  tail <- mean(data$y > 0) * ppois(7, rate, lower.tail = FALSE) / (1 - exp(-rate))
  expect_close(result$p_value[match(8, data$y)], tail, 0.02)
})

test_that("zero-inflated data from the model are calibrated", {
  set.seed(2)
  data <- likelihood_data(4000)
  data$y <- rbinom(4000, 1, plogis(1 + data$z)) * rnbinom(4000, 3, mu = exp(2.5 + data$x / 2))
  model <- pscl::zeroinfl(y ~ x | z, data, dist = "negbin")
  expect_unsurprising(voi(model, method = "laplace"))
  expect_unsurprising(voi(model, by = ~g, method = "laplace"))
})

test_that("a gross count is found even if the zero part is not needed", {
  data <- pscl::bioChemists
  data$art[5] <- 1e4
  model <- quietly(pscl::zeroinfl(art ~ fem + ment | 1, data, dist = "negbin"))
  expect_warning(result <- voi(model), "no finite estimate")
  expect_identical(which.max(result$rvsi), 5L)
})

test_that("every row without which the zero part is infinite says so", {
  set.seed(15)
  data <- data.frame(x = rep(0:1, 20), y = rpois(40, 2.5) * rbinom(40, 1, 0.85))
  fit <- function(d) pscl::zeroinfl(y ~ x | x, d, reltol = 1e-14)
  result <- voi(fit(data), loss = loss_coef("zero_(Intercept)"), method = "laplace")
  is_endless <- vapply(1:40, function(row) coef(quietly(fit(data[-row, ])))[[3]] < -8, NA)
  expect_gt(sum(is_endless), 1)
  expect_identical(grepl("no finite", result$note), is_endless)
})
