skip_if_not_installed("AER")

test_that("deletion is exact through both stages", {
  set.seed(1)
  d <- random_panel(12, 5)
  formulas <- c(
    y ~ treated + x1 | z1 + x1,
    y ~ treated + x1 + x2 + factor(region) | z1 + z2 + I(z1 * z2) + x1 + x2 + factor(region)
  )
  terms <- c("treated", "x1")
  for (formula in formulas) {
    refit <- function(data) coef(AER::ivreg(formula, data = data, weights = w))
    fit <- AER::ivreg(formula, data = d, weights = w)
    expect_changes(
      voi(fit, loss = loss_coef(terms), method = "exact"),
      refit_changes_by(refit, d),
      terms
    )
    for (by in list(d$batch, d$region)) {
      result <- quietly(voi(fit, by = by, loss = loss_coef(terms), method = "exact"))
      expect_changes(result, refit_changes_by(refit, d, by), terms)
    }
  }
})

test_that("PVSI and p-values are those of the structural errors, with the rest's variance", {
  set.seed(2)
  d <- random_panel(10, 5)
  fit <- AER::ivreg(y ~ treated + x1 + x2 | z1 + z2 + x1 + x2, data = d)
  x <- model.matrix(fit, "regressors")
  z <- model.matrix(fit, "instruments")
  one <- function(rows) {
    gain <- two_stage_gain(x, z)
    gain[, -rows] <- gain[, -rows] - two_stage_gain(x[-rows, ], z[-rows, ])
    rest <- update(fit, data = d[-rows, ])
    rvsi <- sum((gain[2:3, ] %*% d$y)^2)
    weights <- svd(gain[2:3, ])$d^2
    df <- rest$df.residual
    pvsi <- sum(weights) * rest$sigma^2 * df / (df - 2)
    c(rvsi = rvsi, pvsi = pvsi, p_value = imhof(weights, df, rvsi / rest$sigma^2))
  }
  for (by in list(seq_len(nrow(d)), d$batch)) {
    expected <- as.data.frame(do.call(rbind, lapply(split(seq_len(nrow(d)), by), one)))
    expect_same_measures(
      voi(fit, by = by, loss = loss_coef(c("treated", "x1")), method = "exact"),
      expected,
      1e-4
    )
  }
})

test_that("a hypothesis's probability without a unit is the refit's", {
  set.seed(3)
  d <- random_panel(10, 5)
  fit <- AER::ivreg(y ~ treated + x1 | z1 + z2 + x1, data = d)
  chance <- function(fit) pt((coef(fit)[[2]] - 0.2) / sqrt(vcov(fit)[2, 2]), fit$df.residual)
  without <- vapply(0:8, function(batch) chance(update(fit, data = d[d$batch != batch, ])), 0)
  result <- voi(fit, by = ~batch, loss = loss_hypothesis("treated > 0.2"), method = "exact")
  with <- chance(fit)
  expect_close(result$probability_without, without)
  divergence <- with * log(with / without) + (1 - with) * log((1 - with) / (1 - without))
  expect_close(result$rvsi, divergence, 1e-6)
})

test_that("p-values are uniform and EVOIR averages one with strong instruments", {
  set.seed(4)
  results <- lapply(1:12, function(run) {
    d <- random_panel(60, 6)
    d$y <- d$y - cos(d$firm) - 0.1 * d$year
    fit <- AER::ivreg(y ~ treated + x1 + x2 | z1 + z2 + x1 + x2, data = d)
    lapply(
      list(NULL, ~firm),
      function(by) voi(fit, by = by, loss = loss_coef("treated"), method = "exact")
    )
  })
  for (kind in 1:2) {
    pooled <- function(name) unlist(lapply(results, function(result) result[[kind]][[name]]))
    expect_gt(ks.test(pooled("p_value"), "punif")$p.value, 0.01)
    expect_lt(abs(mean(pooled("evoir")) - 1), 0.15)
  }
})

test_that("weak instruments are pointed out, with the first stage's F", {
  set.seed(5)
  d <- transform(random_panel(), noise = rnorm(length(y)))
  fit <- AER::ivreg(y ~ treated + x1 | noise + x1, data = d)
  statistic <- summary(fit, diagnostics = TRUE)$diagnostics[1, "statistic"]
  expect_warning(voi(fit), sprintf("F = %.2g", statistic), class = "retrovoi_warning")
})

test_that("a fit without its frame, and predictions, work", {
  set.seed(6)
  d <- random_panel()
  fit <- AER::ivreg(y ~ treated + x1 | z1 + x1, data = d, subset = batch > 1)
  expect_same_measures(
    voi(update(fit, model = FALSE), by = ~firm, method = "exact"),
    voi(fit, by = ~firm, method = "exact")
  )
  expect_same_measures(
    voi(fit, loss = loss_prediction(data.frame(treated = 2, x1 = 1)), method = "exact"),
    voi(fit, loss = loss_quadratic(rbind(c(1, 2, 1))), method = "exact")
  )
})
