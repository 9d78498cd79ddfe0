cells_of <- function(fit, suspects, by = NULL) {
  control <- recording_limits(voi_control())
  study <- as_voi_study(fit, control = control)
  units <- make_units(by, study)
  suspect_cells(study, units, match(as.character(suspects), live_labels(units)), control)
}

people <- function(count = 200) {
  set.seed(1)
  d <- data.frame(height = rnorm(count, 170, 7), age = runif(count, 20, 70))
  d$income <- exp(rnorm(count, 8 + d$age / 50, 0.2))
  d$weight <- d$height - 100 + rnorm(count, 0, 4)
  d$score <- 50 + d$age / 5 + 4 * log(d$income) + rnorm(count, 0, 2)
  transform(d, site = rep_len(1:20, count))
}

test_that("the textbook's mistakes are named", {
  skip_if_not_installed("MASS")
  skip_if_not_installed("carData")
  hill <- cells_of(lm(time ~ dist + climb, MASS::hills), "Knock Hill")
  expect_identical(list(hill$variable, hill$value, hill$role), list("time", 78.65, "response"))
  audit <- voi_audit(lm(weight ~ height, carData::Davis))
  suspects <- summary(audit)$suspects
  expect_identical(lapply(suspects, class), lapply(no_suspects, class))
  expect_identical(suspects$hint[suspects$unit == "12"], "a swap with weight")
  expect_match(summary(audit)$sentences, "In row 12, height is 57; rows like it have 15. to 18.")
})

test_that("a cell is found behind logs, ratios and splines, and its cause is guessed", {
  d <- people()
  d$age[c(3, 4)] <- 999
  d$income[5] <- d$income[5] / 100
  d$height[6] <- d$height[6] / 2.54
  d$weight[7] <- -d$weight[7]
  d$score[8] <- d$score[8] + 30
  fit <- lm(score ~ splines::ns(age, 2) + log(income) + I(weight / height^2), d, subset = -1)
  found <- cells_of(fit, 3:9)
  expect_identical(found$variable, c("age", "age", "income", "height", "weight", "score", NA))
  expect_identical(found$value[1:6], c(999, 999, d$income[5], d$height[6], d$weight[7], d$score[8]))
  expect_identical(found$role[5:6], c("predictor", "response"))
  causes <- c("code", "code", "decimal", "inches", "sign")
  expect_true(all(mapply(grepl, causes, found$hint[1:5])))
  said <- describe_cells(found, c("row", "rows"), 6)
  expect_match(said[1], "^In rows 3 and 4, age is 999; rows like them have")
  expect_identical(said[6], "No one cell explains row 9.")
})

test_that("the expected range is the other rows' prediction interval", {
  d <- people(1500)
  d$score[1] <- 500
  fit <- lm(score ~ age + log(income), d)
  ends <- as.double(strsplit(cells_of(fit, 1)$expected, " to ")[[1]])
  interval <- predict(update(fit, data = d[-1, ]), d[1, ], interval = "prediction")
  expect_lt(max(abs(ends - interval[, c("lwr", "upr")])), 0.4)
})

test_that("a mistake that is not a suspect does not hide one that is", {
  d <- people()
  d$age[1:2] <- c(400, 99999)
  expect_identical(cells_of(lm(score ~ age + income, d), 1)$variable, "age")
})

test_that("a row that is wrong throughout, or copied, is told so", {
  d <- people()
  d[1, c("height", "age", "score")] <- c(400, 500, 300)
  d[2, ] <- d[3, ]
  found <- cells_of(lm(score ~ height + age, d), 1:2)
  expect_identical(found$variable, c(NA_character_, NA))
  expect_identical(found$hint, c(NA, "a copy of row 3"))
})

test_that("a group's odd rows are named, whatever rows the fit dropped", {
  d <- people()
  d$age[1] <- NA
  d$score[45] <- 10 * d$score[45]
  fit <- lm(score ~ age, d, weights = as.double(site != 2))
  found <- cells_of(fit, 5, ~site)
  expect_identical(list(found$variable, found$value, found$rows), list("score", d$score[45], "45"))
})

test_that("logistic, Cox and mixed models have their cells named", {
  skip_if_not_installed("survival")
  skip_if_not_installed("lme4")
  d <- people()
  d$age[7] <- 999
  d$event <- as.integer(d$weight > 68)
  fits <- list(
    glm(event ~ age + log(income), binomial, d),
    survival::coxph(survival::Surv(income, event) ~ age + height, d),
    lme4::lmer(I(score + site %% 3) ~ age + height + (1 | site), d)
  )
  for (fit in fits) {
    expect_identical(cells_of(fit, 7)$variable, "age")
  }
})

test_that("nothing is said of cells that cannot be seen", {
  d <- people()
  d$income[1] <- 1e9
  fit <- lm(score ~ log(income), d)
  x <- cbind(d$income, d$age)
  in_matrix <- lm(d$score ~ x)
  expect_identical(cells_of(lm(d$score ~ log(d$income)), 1)$variable, "d$income")
  d$income[1] <- 5000
  for (found in list(cells_of(fit, 1), cells_of(in_matrix, 1))) {
    expect_identical(found$hint, "cells not examined")
    expect_length(describe_cells(found, c("row", "rows"), 3), 0)
  }
})
