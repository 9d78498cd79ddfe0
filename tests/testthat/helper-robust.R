uneven_data <- function(rows = 60, groups = 20) {
  d <- random_regression(rows, groups = groups)
  d$year <- sample(rep_len(1:6, rows))
  d$y <- d$y + d$x1 * stats::rnorm(rows) + stats::rnorm(groups)[d$g]
  d$count <- stats::rpois(rows, exp(0.5 + 0.3 * d$y))
  d
}

by_sandwich <- function(fit, vcov) {
  if (is.null(vcov)) {
    stats::vcov(fit)
  } else if (is.character(vcov)) {
    sandwich::vcovHC(fit, type = vcov)
  } else {
    labels <- fit$clusters[all.vars(vcov)]
    sandwich::vcovCL(fit, cluster = lapply(labels, function(label) as.integer(factor(label))))
  }
}

# `fit_to(data)` without some rows, keeping the data for `by_sandwich()`.
fit_without <- function(fit_to, data, rows = integer()) {
  rest <- data[!seq_len(nrow(data)) %in% rows, ]
  fit <- fit_to(rest)
  fit$clusters <- rest
  fit
}

test_of_fit <- function(fit, term, vcov = NULL) {
  se <- sqrt(by_sandwich(fit, vcov)[term, term])
  df <- if (inherits(fit, "glm")) Inf else fit$df.residual
  estimate <- stats::coef(fit)[[term]]
  c(estimate = estimate, se = se, df = df, p = 2 * stats::pt(-abs(estimate / se), df))
}

# Which of `voi_fragility()`'s changes take the test `before` to the test `after`.
changes_made <- function(before, after, alpha = 0.05) {
  is_same_sign <- before[["estimate"]] * after[["estimate"]] > 0
  is_significant <- after[["p"]] < alpha
  c(
    (is_same_sign && is_significant) != (before[["p"]] < alpha),
    !is_same_sign,
    !is_same_sign && is_significant
  )
}

reference_data <- function(file) {
  path <- file.path(Sys.getenv("RETROVOI_DATA"), file)
  testthat::skip_if_not(file.exists(path), "RETROVOI_DATA does not hold the reference data")
  utils::read.csv(path)
}

# Clean data of kinds that break a linear or Poisson model's variances. With `is_planted`, the first
# unit is moved by 20 standard deviations of its error, or 10 if it is a cluster.
misspecified_fit <- function(kind, is_planted = FALSE, rows = 500) {
  d <- data.frame(x = stats::rnorm(rows), z = stats::rnorm(rows), g = rep(1:50, each = rows / 50))
  spread <- if (kind == "uneven") exp(0.6 * d$x) else 1
  errors <- switch(
    kind,
    t5 = stats::rt(rows, 5) / sqrt(5 / 3),
    clustered = (stats::rnorm(rows) + stats::rnorm(50)[d$g]) / sqrt(2),
    serial = c(stats::arima.sim(list(ar = 0.7), rows, sd = sqrt(0.51))),
    stats::rnorm(rows)
  )
  by <- if (kind %in% c("clustered", "serial")) ~g
  errors <- errors + is_planted * if (is.null(by)) 20 * (seq_len(rows) == 1) else 10 * (d$g == 1)
  if (kind != "overdispersed") {
    d$y <- d$x + d$z / 2 + spread * errors
    return(list(model = stats::lm(y ~ x + z, d), by = by, vcov = by %||% "HC3"))
  }
  mean <- exp(1.5 + d$x / 2)
  d$y <- stats::rnbinom(rows, mu = mean, size = 2)
  d$y[1] <- d$y[1] + is_planted * round(20 * sqrt(mean[1] + mean[1]^2 / 2))
  list(model = stats::glm(y ~ x + z, stats::poisson, d), vcov = "HC3")
}

misspecifications <- c("normal", "uneven", "t5", "clustered", "serial", "overdispersed")

# Each set that `voi_fragility()` found makes its change, and has the model's own test without it.
# `test(units)` refits without those units, and gives the estimate, its error and its p-value.
expect_sets_refitted <- function(result, test, tolerance) {
  named <- function(units) stats::setNames(test(units), c("estimate", "se", "p"))
  testthat::expect_false(is.na(result$size[1]))
  for (row in which(!is.na(result$size))) {
    after <- named(result$units[[row]])
    expect_close(result[row, c("estimate", "std_error", "p_value")], after, tolerance)
    testthat::expect_true(changes_made(named(NULL), after)[row])
  }
}
