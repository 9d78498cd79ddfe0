skip_if_not_installed("fixest", "0.12.0")

test_that("feols equals its refits, with instruments, weights and an offset", {
  set.seed(1)
  d <- random_panel(14, 5)
  formulas <- c(y ~ x1 + x2, y ~ x1 + x2 | firm + region^year, y ~ x1 | firm | treated ~ z1 + z2)
  for (formula in formulas) {
    fit <- function(d) {
      fixest::feols(formula, d, weights = ~w, offset = ~z2, fixef.tol = 1e-10, notes = FALSE)
    }
    result <- quietly(voi(fit(d), by = ~batch, loss = loss_coef("x1")))
    expect_identical(attr(result, "voi")$method, "exact")
    expect_changes(result, refit_changes_by(function(d) coef(fit(d)), d, d$batch), "x1", 1e-5)
  }
})

test_that("the fit's own errors are kept, from the call or from summary()", {
  set.seed(2)
  d <- random_panel()
  fit <- function(d, ...) fixest::feols(y ~ x1 | firm, d, notes = FALSE, ...)
  plain <- fixest::feols(y ~ x1 | firm, d, vcov = "iid", notes = FALSE)
  expect_null(as_voi_study(plain)$errors)
  direct <- fixest::feols(y ~ x1 | firm, d, cluster = ~region, notes = FALSE)
  for (model in list(direct, summary(plain, cluster = ~region))) {
    study <- as_voi_study(model)
    deleted <- match(study$rows[1:5], rownames(d))
    expect_match(study$errors, "clustered by region")
    expect_equal(study$clusters$region, d[study$rows, "region"])
    expect_equal(study$refit(1:5)$vcov()[1], vcov(fit(d[-deleted, ], cluster = ~region))[1])
  }
})

test_that("GLMs are close to their refits, and equal for the leading units", {
  set.seed(3)
  d <- expand.grid(year = 1:12, firm = 1:25)
  d$x <- rnorm(300)
  d$count <- rpois(300, exp(0.4 * d$x + sin(d$firm)))
  d$event <- rbinom(300, 1, plogis(0.6 * d$x))
  fits <- list(
    function(d) fixest::fepois(count ~ x | firm + year, d, vcov = "iid", notes = FALSE),
    function(d) fixest::feglm(event ~ x | firm, d, "binomial", vcov = "iid", notes = FALSE)
  )
  for (fit in fits) {
    result <- voi(fit(d), by = ~firm, loss = loss_coef("x"), method = "laplace")
    expected <- refit_changes_by(function(d) coef(fit(d)), d, d$firm)[result$unit, ]^2
    expect_close(max(result$rvsi), max(expected), 1e-3)
    expect_close(result$rvsi, expected, 0.1, floor = 0.01 * max(expected))
  }
})

test_that("a count's p-value is binomial given its level's total", {
  y <- c(0, 1, 7, 2)
  exact <- drop(dbinom(0:10, 10, 0.25) %*% outer(abs(0:10 - 2.5), abs(y - 2.5), `>=`))
  expect_equal(discrete_tails$poisson(y, rep(2.5, 4), 0.25), exact)
})

test_that("varying slopes fall back on refits, and unusable fits are refused", {
  set.seed(4)
  d <- random_panel(10, 8, 1)
  fit <- function(d) fixest::feols(y ~ x1 | firm[x2], d, vcov = "iid", notes = FALSE)
  result <- quietly(expect_method(voi(fit(d), by = ~batch, loss = loss_coef("x1")), "refit"))
  expect_changes(result, refit_changes_by(function(d) coef(fit(d)), d, d$batch), tolerance = 1e-4)
  expect_refused(voi(fixest::feols(y ~ x1, d, lean = TRUE)), "lean")
  expect_refused(voi(fixest::feols(c(y, x2) ~ x1, d)), "several")
})

data("base_did", "base_stagg", package = "fixest", envir = environment())
printed <- function(model) unclass(fixest::coeftable(model))[, 1:2, drop = FALSE]
expect_refit <- function(model, rows, expected) {
  again <- as_voi_study(model)$refit(rows)
  expect_close(cbind(again$coefficients, sqrt(diag(again$vcov()))), printed(expected), 1e-6)
}

test_that("errors from any number of summaries reach the refits", {
  steps <- list(
    function(fit) summary(summary(fit, cluster = ~id)),
    function(fit) summary(summary(fit, cluster = ~ id + period), ssc = fixest::ssc(FALSE)),
    function(fit) summary(summary(fit, ssc = fixest::ssc(FALSE)), vcov = "hetero"),
    function(fit) summary(summary(summary(fit, vcov = "hetero"), ssc = fixest::ssc(FALSE))),
    function(fit) summary(fit, cluster = fixest::fixest_data(fit)$id)
  )
  for (step in steps) {
    for (vcov in list(NULL, ~period)) {
      fit <- function(d) step(fixest::feols(y ~ x1 | period, d, vcov = vcov))
      expect_refit(fit(base_did), 1:15, fit(base_did[-(1:15), ]))
    }
  }
  fit <- fixest::feols(y ~ x1 | period, base_did)
  expect_refused(as_voi_study(summary(fit, vcov = matrix(2)))$refit(1), "other standard errors")
})

test_that("one model of several, or of a loop, is refitted alone", {
  fit <- function(formula, d, ...) fixest::feols(formula, d, cluster = ~id, notes = FALSE, ...)
  stepwise <- fixest::feols(y ~ csw(x1, post) | id, base_did, cluster = ~id)
  expect_refit(stepwise[[1]], 1:15, fit(y ~ x1 | id, base_did[-(1:15), ]))
  samples <- fixest::feols(y ~ x1 | id, base_did, cluster = ~id, split = ~treat)
  expect_refit(samples[[1]], 1:15, fit(y ~ x1 | id, base_did[base_did$treat == 0, ][-(1:15), ]))
  looped <- list()
  for (v in c("x1", "post")) {
    looped[[v]] <- fixest::feols(y ~ .[v] | id, base_did, cluster = ~id)
  }
  expect_refit(looped$x1, 1:15, fit(y ~ x1 | id, base_did[-(1:15), ]))
})

test_that("lags keep their values in a refit", {
  d <- transform(base_did, lagged = ave(x1, id, FUN = function(x) c(NA, head(x, -1))))
  expected <- fixest::feols(y ~ lagged | period, d[d$period > 1, ][-(1:15), ], cluster = ~id)
  panel <- fixest::panel(d, ~ id + period)
  fits <- quietly(list(
    fixest::feols(y ~ l(x1) | period, d, panel.id = ~ id + period, cluster = ~id),
    fixest::feols(y ~ l(x1) | period, panel, cluster = ~id)
  ))
  for (fit in fits) expect_refit(fit, 1:15, expected)
})

test_that("data that were sorted after the fit are named as the cause", {
  d <- base_did
  fit <- fixest::feols(y ~ x1 | period, d, cluster = ~id)
  saved <- fixest::feols(y ~ x1 | period, d, cluster = ~id, data.save = TRUE)
  expected <- voi(fit, by = ~id)
  d <- d[order(d$x1), ]
  expect_refused(voi(fit), "sorted.*data.save")
  expect_same_measures(voi(saved, by = ~id), expected)
})

test_that("sunab()'s aggregates are targets, and move as in the refits", {
  d <- base_stagg[base_stagg$id %% 2 == 0 | base_stagg$id == 91, ]
  d <- d[d$year_treated != 2 | d$id == max(d$id[d$year_treated == 2]), ]
  fit <- function(d) {
    fixest::feols(y ~ x1 + sunab(year_treated, year) | id + year, d, cluster = ~id, notes = FALSE)
  }
  reported <- function(fit) c(coef(fit)["year::0"], coef(summary(fit, agg = "ATT"))["ATT"])
  model <- fit(d)
  ids <- sort(unique(d$id))
  expected <- vapply(ids, function(id) reported(quietly(fit(d[d$id != id, ]))), numeric(2))
  for (term in rownames(expected)) {
    result <- voi(model, by = ~id, loss = loss_coef(term), method = "exact")
    expect_close(result$without, expected[term, ], 1e-6)
  }
  rows <- voi(model, loss = loss_coef("ATT"), method = "exact")
  expect_close(rows$without[c(5, 200)], sapply(c(5, 200), \(i) reported(fit(d[-i, ]))[2]), 1e-6)
  expect_identical(levels(voi(model, by = ~id)$component), names(coef(model)))
  att <- summary(model, agg = "ATT")
  expect_identical(levels(voi(att, by = ~id)$component), c("x1", "ATT"))
  lone <- d$id[d$year_treated == 2][1]
  moved <- voi_shift(att, lone, by = ~id)
  again <- printed(summary(quietly(fit(d[d$id != lone, ])), agg = "ATT"))
  expect_close(moved$mean_without, again[, 1], 1e-6)
  margin <- qt(0.975, length(ids) - 2) * again[, 2]
  expect_close(moved$upper_without, again[, 1] + margin, 1e-6)
})
