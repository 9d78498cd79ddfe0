skip_if_not_installed("nnet")
skip_if_not_installed("MASS")

test_that("multinom agrees with refits for factors, two classes and counts", {
  expect_like_refits(function(d) nnet::multinom(Species ~ Sepal.Length, d, trace = FALSE), iris)
  expect_like_refits(function(d) nnet::multinom(vs ~ wt, d, trace = FALSE), mtcars)
  cells <- c("Infl", "Type", "Cont")
  wide <- reshape(MASS::housing, idvar = cells, timevar = "Sat", direction = "wide")
  counts <- function(d) {
    nnet::multinom(cbind(Freq.Low, Freq.Medium, Freq.High) ~ ., d, trace = FALSE)
  }
  rows <- expect_like_refits(counts, wide)
  long <- nnet::multinom(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq, trace = FALSE)
  tables <- voi(long, by = rep(1:24, each = 3), method = "laplace")
  expect_close(c(rows$rvsi, rows$pvsi), c(tables$rvsi, tables$pvsi), 0.005)
})

test_that("multinom's covariance and predictions are its own", {
  model <- nnet::multinom(Species ~ Sepal.Length, iris, trace = FALSE, Hess = TRUE)
  study <- as_voi_study(model)
  expect_close(study$vcov(), vcov(model), 1e-6)
  new <- iris[c(1, 90), ]
  expect_close(study$predictor(new, "response")$value, c(predict(model, new, "probs")), 1e-6)
})

test_that("weight decay is left to refits", {
  model <- nnet::multinom(vs ~ wt, mtcars, trace = FALSE, decay = 0.1)
  expect_identical(attr(quietly(voi(model)), "voi")$method, "refit")
})

test_that("separated classes are a concern", {
  model <- nnet::multinom(Species ~ Petal.Length, iris, trace = FALSE)
  expect_warning(voi(model), "no finite estimate", class = "retrovoi_warning")
})

test_that("a fitter that has since been masked still refits", {
  skip_if_not_installed("mgcv")
  multinom <- nnet::multinom
  fit <- multinom(Age ~ Days, MASS::quine, trace = FALSE)
  without <- multinom(Age ~ Days, MASS::quine[-3, ], trace = FALSE)
  multinom <- mgcv::multinom
  expect_close(voi_shift(fit, "3", method = "laplace")$refit, c(t(coef(without))), 1e-6)
})

test_that("a probability's interval stays within zero and one", {
  fit <- function(d) nnet::multinom(Age ~ Days, d, trace = FALSE, reltol = 1e-12)
  new <- data.frame(Days = 80)
  moved <- voi_shift(fit(MASS::quine), "104", loss = loss_prediction(new), method = "laplace")
  expect_close(moved$mean_without, predict(fit(MASS::quine[-104, ]), new, "probs"), 1e-3)
  expect_true(all(moved$lower_without > 0 & moved$upper_without < 1))
})
