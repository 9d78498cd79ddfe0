skip_if_not_installed("MASS")
housing <- transform(MASS::housing, people = paste(Infl, Type, Cont))

ordinal_data <- function(rows, size = 5) {
  data <- likelihood_data(rows, size)
  data$y <- cut(data$x + data$z + stats::rlogis(rows), c(-Inf, -1, 0, 1, 3, Inf))
  data
}

test_that("polr agrees with refits under each link, by rows and by groups", {
  set.seed(1)
  data <- ordinal_data(60)
  expect_like_refits(function(d) MASS::polr(y ~ x + offset(z), d), data, "g")
  expect_like_refits(function(d) MASS::polr(y ~ x, d, method = "probit", model = FALSE), data)
  expect_like_refits(function(d) MASS::polr(y ~ x + z, d, method = "cloglog"), data)
  expect_like_refits(function(d) MASS::polr(y ~ x, d, method = "loglog", Hess = TRUE), data)
  expect_like_refits(function(d) MASS::polr(Sat ~ Infl + Cont, d, weights = Freq), housing)
})

test_that("a likelihood that is not reproduced is left to refits", {
  set.seed(1)
  data <- ordinal_data(25)
  # MASS ends the Cauchy distribution at 100.
  model <- MASS::polr(y ~ x, data, method = "cauchit")
  expect_identical(attr(quietly(voi(model)), "voi")$method, "refit")
  expect_refused(voi(model, method = "laplace"), "reproduce")
})

test_that("a row that stands for many people is no more surprising than one of them", {
  model <- MASS::polr(Sat ~ Infl + Type + Cont, housing, weights = Freq)
  cells <- voi(model, method = "laplace")
  expect_gt(min(cells$p_value), 0.05)
  expect_match(attr(cells, "voi")$remark, "weight repeats")
  # A unit that holds a whole table holds independent people, as in the data written out.
  people <- housing[rep(seq_len(72), housing$Freq), ]
  long <- voi(MASS::polr(Sat ~ Infl + Type + Cont, people), by = ~people, method = "laplace")
  tables <- voi(model, by = ~people, method = "laplace")
  leading <- order(-long$rvsi)[1:10]
  expect_close(c(tables$rvsi[leading], tables$pvsi), c(long$rvsi[leading], long$pvsi), 0.01)
  expect_lt(mean(abs(log(tables$p_value / long$p_value))), 0.15)
})

test_that("category probabilities are the prediction target", {
  model <- MASS::polr(Sat ~ Infl + Type + Cont, housing, weights = Freq)
  new <- housing[c(1, 40), ]
  chances <- function(model) c(predict(model, new, type = "probs"))
  expect_close(as_voi_study(model)$predictor(new, "response")$value, chances(model))
  without <- MASS::polr(Sat ~ Infl + Type + Cont, housing[-10, ], weights = Freq)
  result <- voi(model, loss = loss_prediction(new), method = "laplace")
  expect_close(result$rvsi[10], sum((chances(model) - chances(without))^2), 0.05)
})

test_that("a lost coefficient or category is said, and the rest are still given", {
  set.seed(2)
  data <- ordinal_data(60, 20)
  model <- MASS::polr(y ~ x + factor(g), data)
  expect_true(all(is.na(voi(model, by = ~g, loss = loss_fit(), method = "laplace")$rvsi)))
  slope <- coef(MASS::polr(y ~ x + factor(g), droplevels(data[data$g != 0, ])))[["x"]]
  expect_close(
    voi(model, by = ~g, loss = loss_coef("x"), method = "laplace")$without[1],
    slope,
    0.002
  )
  data$y[which(as.integer(data$y) == 2)[-1]] <- levels(data$y)[1]
  result <- voi(MASS::polr(y ~ x, data), method = "laplace")
  expect_identical(which(is.na(result$rvsi)), which(as.integer(data$y) == 2))
  expect_match(result$note[is.na(result$rvsi)], "every response in a category")
})

test_that("ordinal data from the model are calibrated", {
  set.seed(3)
  data <- ordinal_data(4000, 8)
  model <- MASS::polr(y ~ x + z, data)
  expect_unsurprising(voi(model, method = "laplace"), least = 0.005)
  expect_unsurprising(voi(model, by = ~g, method = "laplace"), least = 0.02)
  expect_unsurprising(voi(model, loss = loss_coef("x"), method = "laplace"), least = 0.005)
})

test_that("a table's cells are no more fragile than such cells should be", {
  fit <- MASS::polr(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq)
  found <- voi_fragility(fit, "ContHigh")
  expect_lte(max(abs(found$size - found$expected_size)), 1)
})
