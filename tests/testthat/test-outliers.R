named <- function(model, ...) {
  audit <- voi_audit(model, ...)
  unique(audit$units[audit$status %in% "outliers"])
}

test_that("the textbook's masked sets are named", {
  skip_if_not_installed("robustbase")
  stars <- voi_audit(lm(log.light ~ log.Te, robustbase::starsCYG))
  expect_match(printed(stars), "is -0.413.*rows 11, 20, 30 and 34 are outliers.*it is 2.05")
  expect_identical(summary(stars)$suspects$unit, c("11", "20", "30", "34"))
  expect_identical(named(lm(y ~ ., robustbase::wood)), list(c("4", "6", "8", "19")))
  expect_identical(named(lm(Calls ~ Year, robustbase::telef)), list(as.character(15:20)))
  expect_identical(named(lm(Y ~ ., robustbase::hbk)), list(as.character(1:10)))
  expect_identical(named(lm(y3 ~ x3, anscombe)), list("3"))
  skip_if_not_installed("carData")
  expect_identical(named(lm(weight ~ height, carData::Davis)), list("12"))
})

test_that("data that are known to be sound have none", {
  fits <- list(lm(Fertility ~ ., swiss), lm(Employed ~ ., longley), lm(y1 ~ x1, anscombe))
  expect_identical(lengths(lapply(fits, named)), c(0L, 0L, 0L))
})

test_that("a set's surprise is the F test of its rows' own means", {
  fit <- lm(mpg ~ wt + hp, mtcars, weights = qsec)
  analysis <- prepare(fit, list(), NULL, NULL, NULL, "exact", voi_control())
  test <- mean_shift_test(analysis)
  set <- c(3L, 17L, 18L, 20L, 30L)
  own <- 1 * outer(1:32, set, `==`)
  expect_equal(exp(test$of_sets(list(set))), anova(fit, update(fit, . ~ . + own))[2, 6])
  inside <- rowSums(own)
  chow <- anova(fit, update(fit, . ~ . * inside))[2, 5] *
    3 *
    deviance(update(fit, . ~ . * inside)) /
    26
  rest <- update(fit, subset = -set)
  expected <- pf(chow / 3 / sigma(rest)^2, 3, df.residual(rest), lower.tail = FALSE)
  expect_equal(exp(test$of_designed(list(set))), expected)
  expect_equal(test$singles, 2 * pt(-abs(rstudent(fit)), 28), ignore_attr = TRUE)
})

test_that("clean linear data seldom raise an alarm, and six masked rows are named", {
  set.seed(1)
  has_alarm <- function(rows) {
    data <- data.frame(matrix(rnorm(5 * rows), rows))
    any(voi_audit(lm(X1 ~ ., data))$status %in% c("outliers", "leverage"))
  }
  expect_lte(sum(vapply(rep(c(20, 80), 20), has_alarm, NA)), 4)
  finds_all <- function() {
    data <- data.frame(x = c(rnorm(6, 6, 0.3), rnorm(94)), y = c(rnorm(6, 5, 0.3), rnorm(94)))
    all(1:6 %in% unlist(named(lm(y ~ x, data))))
  }
  expect_gte(sum(replicate(20, finds_all())), 18)
})

test_that("masked units are named in a logistic model and among clusters", {
  set.seed(2)
  x <- c(rnorm(6, 6, 0.3), rnorm(94))
  y <- rbinom(100, 1, plogis(2 * x)) * (x < 4)
  expect_true(all(1:6 %in% unlist(named(glm(y ~ x, binomial)))))
  data <- data.frame(g = 1:100, x, u = c(rnorm(6, 6, 0.3), rnorm(94)))[rep(1:100, 3), ]
  data$y <- data$u + rnorm(300) / 2
  expect_true(all(1:6 %in% unlist(named(lm(y ~ x, data), vcov = ~g))))
  skip_if_not_installed("lme4")
  expect_true(all(1:6 %in% unlist(named(lme4::lmer(y ~ x + (1 | g), data)))))
})

test_that("under robust errors a gross value hides neither behind its own error nor its twins", {
  skip_if_not_installed("AER")
  utils::data("CASchools", package = "AER", envir = environment())
  for (rows in list(260, c(20, 90, 150, 260, 300, 410))) {
    data <- CASchools
    data$english[rows] <- 999
    fit <- lm(read ~ lunch + log(income) + english, data)
    expect_identical(named(fit, "english", vcov = "HC3"), list(as.character(rows)))
  }
})

test_that("remote units that carry a claim are named even if they cannot be convicted", {
  skip_if_not_installed("robustbase")
  audit <- voi_audit(lm(log.light ~ log.Te, robustbase::starsCYG), vcov = "HC3")
  expect_match(printed(audit), "rows 11, 20, 30 and 34.*without them it is 2.05")
})

test_that("a model that fails every unit convicts none of them", {
  audit <- voi_audit(glm(breaks ~ wool + tension, poisson, warpbreaks))
  expect_false("outliers" %in% audit$status)
  expect_match(audit$note, "overdispersion")
  chicks <- voi_audit(lm(weight ~ Time + Diet, ChickWeight), by = ~Chick)
  expect_false("outliers" %in% chicks$status)
})
