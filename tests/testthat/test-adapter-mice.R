skip_if_not_installed("mice")

imputed <- mice::mice(mice::nhanes2, m = 3, maxit = 2, seed = 1, printFlag = FALSE)

pooled_without <- function(fitter, rows = integer()) {
  fits <- lapply(mice::complete(imputed, "all"), function(d) fitter(d[!1:25 %in% rows, ]))
  summary(mice::pool(mice::as.mira(fits)))
}

test_that("imputations are pooled as mice pools them, with all the data and without each unit", {
  fits <- with(imputed, lm(chl ~ bmi + age))
  fitter <- function(d) lm(chl ~ bmi + age, d)
  theirs <- c("estimate", "std.error", "df", "p.value")
  ours <- c("estimate", "std_error", "df", "p_value")
  audit <- voi_audit(fits)
  expect_close(as.list(audit)[ours], pooled_without(fitter)[-1, theirs])
  expect_match(audit$note, "imputations are held")
  rows <- c(1, 2, 9, 24)
  expected <- do.call(rbind, lapply(rows, function(row) pooled_without(fitter, row)[2, theirs]))
  expect_close(quietly(voi_without(audit))[rows, ours], expected)
  result <- expect_method(voi(fits, term = "bmi"), "exact")
  expect_close(result$without[rows], expected$estimate)
  expect_false(anyNA(result$pvsi))
  expect_close(voi_shift(fits, 1:2)$mean_without, pooled_without(fitter, 1:2)$estimate)
  set <- as.integer(voi_set(fits, 2, loss = loss_coef("bmi"))$units[[2]])
  expect_length(set, 2)
  found <- voi_fragility(fits, "bmi", max_share = 0.3)
  expect_close(found$p_value[1], pooled_without(fitter, found$units[[1]])$p.value[2])
  expect_refused(voi(mice::pool(fits)), "voi_audit\\(fits\\)")
})

test_that("a pooled GLM is measured by groups", {
  fits <- with(imputed, glm(round(chl) ~ bmi, poisson))
  result <- expect_method(voi(fits, by = ~age, term = "bmi"), "laplace")
  without <- function(rows) pooled_without(\(d) glm(round(chl) ~ bmi, poisson, d), rows)$estimate[2]
  expect_close(result$without, sapply(split(1:25, mice::nhanes2$age), without), 1e-5)
})

test_that("a named unit is said to have imputed values, or not", {
  data <- mtcars[c("mpg", "wt", "hp")]
  data$mpg[c(3, 20)] <- c(200, 34)
  data$hp[c(3, 7)] <- NA
  completed <- mice::mice(data, m = 2, maxit = 1, seed = 1, printFlag = FALSE)
  audit <- voi_audit(with(completed, lm(mpg ~ wt + hp)), "wt")
  expect_equal(c(audit$status, audit$units[[1]]), c("outliers", "3"))
  expect_match(audit$note, "imputed values of hp")
  expect_match(voi(with(completed, lm(mpg ~ wt)))$note[3], "no imputed values")
})
