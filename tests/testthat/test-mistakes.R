schools <- function(change = identity) {
  skip_if_not_installed("AER")
  d <- change(get(utils::data("CASchools", package = "AER", envir = environment())))
  lm(read ~ I(students / teachers) + lunch + log(income) + english + expenditure, d)
}

with_english <- function(rows, value) {
  schools(function(d) transform(d, english = replace(d$english, rows, value)))
}

test_that("clean data are not searched", {
  analysis <- prepare(schools(), list(), NULL, NULL, NULL, "auto", voi_control())
  expect_false(is_gross_suspected(analysis$study$residuals(), unit_influence(analysis), analysis))
  expect_identical(summary(voi(schools()))$suspects, no_suspects)
})

test_that("suspects are named under a loss with no components", {
  set.seed(3)
  d <- transform(cars, speed = replace(speed, 1:2, 999))
  loss <- loss_action(function(theta) cbind(theta[, "speed"], -theta[, "speed"]))
  result <- voi(lm(dist ~ speed, d), loss = loss)
  expect_setequal(summary(result)$suspects$unit, c("1", "2"))
})

test_that("a code is named, and the model is not blamed for it", {
  for (vcov in list(NULL, "HC3")) {
    result <- voi(with_english(260, -99), vcov = vcov)
    said <- summary(result)
    expect_length(said$misfit, 0)
    expect_identical(unname(unlist(said$suspects[1:3])), c("260", "english", "-99"))
    expect_no_match(said$verdict, "as expected")
  }
  expect_no_match(verdict(result[1:100, ]), "260")
})

test_that("twins are named together, with the refit without them", {
  rows <- c(3, 50, 111, 260, 300, 400)
  fit <- with_english(rows, 999)
  result <- voi(fit)
  expect_length(summary(result)$misfit, 0)
  expect_setequal(summary(result)$suspects$unit, as.character(rows))
  without <- coef(schools(function(d) d[-rows, ]))[["english"]]
  expect_close(result_info(result)$without_suspects$without, without)
  expect_match(verdict(result), "Without them, english falls from .* to -0.253", all = FALSE)
})

test_that("a gross error is not measured by the robust error that it inflated", {
  skip_if_not_installed("sandwich")
  fit <- with_english(260, 999)
  rest <- schools(function(d) d[-260, ])
  quoted <- result_info(voi(fit, vcov = "HC3"))$refits
  shifts <- (coef(fit) - coef(rest)) / sqrt(diag(sandwich::vcovHC(rest, "HC3")))
  expect_close(quoted$shift[quoted$unit == "260"], shifts[["english"]])
})

test_that("different slips are all named", {
  fit <- schools(function(d) {
    d$income[9] <- 1000 * d$income[9]
    d$teachers[30] <- d$teachers[30] / 10
    d$lunch[40] <- -d$lunch[40]
    d$expenditure[77] <- 10 * d$expenditure[77]
    d$read[200] <- d$read[200] + 90
    d$english[260] <- -99
    d
  })
  suspects <- summary(voi(fit))$suspects
  expect_identical(
    suspects$variable[order(as.integer(suspects$unit))],
    c("income", "teachers", "lunch", "expenditure", "read", "english")
  )
})

test_that("a remote value that agrees with the model is no suspect", {
  set.seed(1)
  x <- c(rlnorm(199), 25)
  expect_identical(summary(voi(lm(x + rnorm(200) ~ x)))$suspects, no_suspects)
})

test_that("misfit that leaves the standard errors right is not called a fault", {
  set.seed(2)
  x <- rep(0:1, 500)
  misfit <- summary(voi(lm((1 + 2 * x) * rnorm(1000) ~ x), term = "x"))$misfit
  expect_match(misfit, "^The data show uneven variance")
  expect_no_match(misfit, "fault|mend")
})
