skip_if_not_installed("Matrix")
panel <- law_panel()

club_test <- function(fit, term, cluster, type) {
  found <- clubSandwich::coef_test(fit, type, cluster = cluster, coefs = term)
  list(std_error = found$SE, df = found$df_Satt %||% found$df, p_value = found$p_Satt)
}

test_that("HC2 is sandwich's, with effects absorbed or not", {
  skip_if_not_installed("sandwich")
  fit <- lm(y ~ law + x + id + factor(time), panel, weights = w)
  expected <- sqrt(sandwich::vcovHC(fit, "HC2")["x", "x"])
  expect_equal(test_under(fit, "x", "HC2")$std_error, expected)
  absorbed <- absorbing(y ~ law + x, panel, ~ id + time, weights = w)
  expect_equal(test_under(absorbed, "x", "HC2")$std_error, expected)
})

test_that("CR2 and CR3 have clubSandwich's errors and degrees of freedom", {
  skip_if_not_installed("clubSandwich")
  skip_if_not_installed("AER")
  fits <- list(
    lm(y ~ law + x, panel),
    lm(y ~ law + x, panel, weights = w),
    glm(count ~ law + x, poisson, panel, control = list(epsilon = 1e-14)),
    glm(y > 0 ~ law + x, binomial, panel, control = list(epsilon = 1e-14)),
    glm(y ~ law + x, gaussian, panel, weights = w),
    AER::ivreg(y ~ law + x | law + z + w, data = panel),
    AER::ivreg(y ~ law + x | law + z, data = panel, weights = w)
  )
  for (fit in fits) {
    terms <- c("law", "x")
    expect_same_test(test_under(fit, terms, CR2 ~ id), club_test(fit, terms, panel$id, "CR2"), 1e-6)
    found <- test_under(fit, terms, CR3 ~ id)
    expect_same_test(found, club_test(fit, terms, panel$id, "CR3"), 1e-6)
  }
})

test_that("CR2 with absorbed effects is that of their dummies, nested or not", {
  skip_if_not_installed("clubSandwich")
  panel$row <- seq_len(nrow(panel))
  for (weights in list(rep(1, nrow(panel)), panel$w)) {
    panel$v <- weights
    fit <- lm(y ~ law + x + id + factor(time), panel, weights = v)
    absorbed <- absorbing(y ~ law + x, panel, ~ id + time, weights = v)
    for (cluster in c("id", "time", "row")) {
      expected <- club_test(fit, "law", panel[[cluster]], "CR2")
      vcov <- reformulate(cluster, "CR2")
      expect_same_test(test_under(fit, "law", vcov), expected, 1e-6)
      expect_same_test(test_under(absorbed, "law", vcov), expected, 1e-6)
    }
  }
})

test_that("a joint test under CR2 is Hotelling's", {
  skip_if_not_installed("clubSandwich")
  fit <- lm(y ~ poly(x, 3) + law, panel, weights = w)
  constraints <- clubSandwich::constrain_zero(2:4)
  expected <- clubSandwich::Wald_test(fit, constraints, "CR2", cluster = panel$id)
  expect_same_test(
    test_under(fit, "poly(x, 3)", CR2 ~ id),
    list(statistic = expected$Fstat, df = expected$df_denom, p_value = expected$p_val)
  )
})

test_that("the jackknife is its definition, even where a cluster takes the estimate with it", {
  for (treated in 1:3) {
    data <- transform(law_panel(treated), row = seq_along(y))
    fit <- lm(y ~ law + x + id + factor(time), data, weights = w)
    absorbed <- absorbing(y ~ law + x, data, ~ id + time, weights = w)
    x <- model.matrix(fit) * sqrt(data$w)
    for (cluster in c("id", "time", "row")) {
      for (term in c("law", "x")) {
        expected <- explicit_jackknife(x, data$y * sqrt(data$w), data[[cluster]], term)
        vcov <- reformulate(cluster, "jackknife")
        expect_same_test(test_under(fit, term, vcov), expected)
        expect_same_test(test_under(absorbed, term, vcov), expected)
      }
    }
  }
})

test_that("degrees of freedom are right with more clusters than columns", {
  withr::local_seed(2)
  data <- data.frame(id = rep(1:210, 2), time = rep(1:2, each = 210), x = rexp(420), y = rnorm(420))
  fit <- lm(y ~ x + factor(time), data)
  expected <- explicit_jackknife(model.matrix(fit), data$y, data$id, "x")
  expect_same_test(test_under(fit, "x", jackknife ~ id), expected)
  expect_same_test(test_under(absorbing(y ~ x, data, ~time), "x", jackknife ~ id), expected)
})

test_that("sparse loadings give the degrees of freedom of dense ones", {
  withr::local_seed(3)
  data <- transform(expand.grid(time = 1:4, id = 1:400), x = rexp(1600), y = rnorm(1600))
  data <- transform(data[-sample(1600, 100), ], pair = (id + time) %% 300)
  absorbed <- absorbing(y ~ x, data, ~ id + time)
  fit <- lm(y ~ x + factor(id) + factor(time), data)
  for (vcov in c(jackknife ~ id, CR2 ~ pair)) {
    expect_equal(test_under(absorbed, "x", vcov), test_under(fit, "x", vcov), tolerance = 1e-7)
  }
})

test_that("fixest's trends, effects and GLMs give the errors of their dummies", {
  skip_if_not_installed("fixest")
  pairs <- list(
    list(
      fixest::feols(y ~ law + x | id[time] + time, panel, fixef.tol = 1e-10),
      lm(y ~ law + x + id + factor(time) + id:time, panel)
    ),
    list(
      fixest::feols(y ~ law + x | time + id[[z]], panel, weights = ~w, fixef.tol = 1e-10),
      lm(y ~ law + x + factor(time) + id:z, panel, weights = w)
    ),
    list(
      fixest::fepois(count ~ law + x | id + time, panel, glm.tol = 1e-12),
      glm(count ~ law + x + id + factor(time), poisson, panel, control = list(epsilon = 1e-14))
    ),
    list(
      fixest::fepois(count ~ law + x | id[time], panel, glm.tol = 1e-12, fixef.tol = 1e-10),
      glm(count ~ law + x + id * time, poisson, panel, control = list(epsilon = 1e-14))
    )
  )
  for (pair in pairs) {
    by_rows <- lapply(pair, function(fit) test_under(fit, "law", "HC2")$std_error)
    expect_equal(by_rows[[1]], by_rows[[2]], tolerance = 1e-5)
    for (vcov in c(CR2 ~ id, CR3 ~ id, jackknife ~ id, CR2 ~ time)) {
      expected <- test_under(pair[[2]], "law", vcov)[c("std_error", "df")]
      expect_same_test(test_under(pair[[1]], "law", vcov), as.list(expected), 1e-5)
    }
  }
})

test_that("a formula of clusters gives fixest's own test, in the fit and its refits", {
  skip_if_not_installed("fixest")
  own <- function(fit) {
    table <- fixest::coeftable(fit)
    list(std_error = table["x", 2], p_value = table["x", 4])
  }
  fit <- fixest::feols(y ~ x | id + time, panel, vcov = "iid")
  for (vcov in c(~id, ~ id + time)) {
    expect_same_test(test_under(fit, "x", vcov), own(summary(fit, cluster = vcov)))
  }
  table <- voi_without(voi_audit(fit, "x", vcov = ~id))
  again <- fixest::feols(y ~ x | id + time, panel[panel$id != "B", ], cluster = ~id)
  expect_same_test(table[table$unit == "B", ], own(again))
})

test_that("every verb takes each kind of errors, and refits keep them", {
  skip_if_not_installed("sandwich")
  fit <- lm(y ~ law + x, panel, weights = w)
  clustered <- function(fit) sandwich::vcovCL(fit, cluster = ~id)
  expect_equal(test_under(fit, "x", clustered), test_under(fit, "x", ~id))
  for (vcov in list("HC2", CR2 ~ id, CR3 ~ id, jackknife ~ id, clustered)) {
    without <- function(ids, term) {
      rest <- panel[!panel$id %in% ids, ]
      as.list(test_under(lm(y ~ law + x, rest, weights = w), term, vcov)[c("std_error", "p_value")])
    }
    with <- test_under(fit, "x", vcov)
    found <- voi(fit, by = ~id, loss = loss_coef("x"), vcov = vcov)
    expect_equal(found$shift, (with$estimate - found$without) / with$std_error)
    table <- suppressMessages(voi_without(voi_audit(fit, "x", by = ~id, vcov = vcov)))
    expect_same_test(table[table$unit == "B", ], without("B", "x"))
    shift <- voi_shift(fit, "B", by = ~id, loss = loss_coef(c("law", "x")), vcov = vcov)
    expect_equal(shift$upper_with, test_under(fit, c("law", "x"), vcov)$conf_high)
    fragility <- voi_fragility(fit, "x", by = ~id, vcov = vcov, max_share = 0.2, null = 0.5)
    expect_equal(result_info(fragility)$test$se, with$std_error)
    sets <- voi_set(fit, 2, by = ~id, loss = loss_hypothesis("x > 1"), vcov = vcov)
    expect_true(all(is.finite(sets$rvsi)))
  }
})

test_that("errors that cannot be given are refused", {
  fit <- lm(y ~ x, panel)
  expect_error(voi(fit, vcov = CR4 ~ id), "must be", class = "retrovoi_error")
  expect_error(voi(fit, vcov = CR2 ~ id + time), "one way", class = "retrovoi_error")
  expect_error(voi(fit, vcov = function(fit) 1:3), "vcov", class = "retrovoi_error")
  expect_error(voi(fit, vcov = function(fit) stop("no")), "vcov", class = "retrovoi_error")
  skip_if_not_installed("lme4")
  mixed <- lme4::lmer(y ~ x + (1 | id), panel)
  expect_error(voi(mixed, vcov = CR2 ~ id), "leverages", class = "retrovoi_error")
  expect_equal(test_under(mixed, "x", CR3 ~ id), test_under(mixed, "x", "HC3"))
})
