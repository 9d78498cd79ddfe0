formula <- Volume ~ Girth + Height
fit <- lm(formula, trees)
slopes <- loss_coef(c("Girth", "Height"), diag(c(1, 4)))
model <- black_box(formula, trees)

test_that("smoothed weights are loo's", {
  skip_if_not_installed("loo")
  set.seed(1)
  for (ln_ratios in list(rnorm(4000), 0.45 * rnorm(1000)^2, 0.01 * rexp(150), 3 * rt(2500, 4))) {
    ours <- core(rust_smooth, voi_control(), ln_ratios = ln_ratios)
    theirs <- suppressWarnings(loo::psis(ln_ratios, r_eff = 1))
    expect_equal(ours$pareto_k, loo::pareto_k_values(theirs), tolerance = 1e-8)
    expect_close(ours$values, c(weights(theirs, log = FALSE)), 1e-8)
  }
})

test_that("reweighting a black box is accurate and honest at default settings", {
  set.seed(2)
  result <- voi(model, loss = slopes, method = "reweight")
  truth <- voi(fit, loss = slopes, method = "exact")
  expect_accurate(result, truth)
  expect_lt(max(abs(result$p_value - truth$p_value)), 0.06)
  expect_named(result[9:14], c("rvsi_se", "pvsi_se", "evoir_se", "pareto_k", "refit", "shift"))
  expect_lt(sum(result$refit), 5)
})

test_that("each method estimates groups", {
  set.seed(3)
  groups <- rep_len(1:8, 31)
  truth <- voi(fit, by = groups, loss = slopes, method = "exact")
  expect_accurate(voi(fit, by = groups, loss = slopes, method = "reweight"), truth)
  blind <- black_box(formula, trees, with_likelihood = FALSE)
  expect_accurate(
    expect_method(voi(blind, by = groups, loss = slopes), "regression"),
    truth,
    0.1,
    0.3
  )
  expect_accurate(
    expect_method(
      voi(blind, by = groups, loss = slopes, control = voi_control(regression = "linear")),
      "regression"
    ),
    truth,
    0.1,
    0.3
  )
  close_enough <- function(result, tolerance) {
    expect_lt(median(abs(result$pvsi / truth$pvsi - 1)), tolerance)
  }
  close_enough(
    voi(model, by = groups, loss = slopes, control = voi_control(4000, 200), method = "reweight"),
    0.1
  )
  close_enough(voi(blind, by = groups, loss = slopes, method = "knn"), 0.35)
  close_enough(
    voi(fit, by = groups, loss = slopes, method = "nested", control = voi_control(1000, 100)),
    0.2
  )
})

test_that("functions of the draws agree with their closed forms, under each prior", {
  set.seed(4)
  target <- loss_quadratic(function(theta) theta[, c("Girth", "Height")], diag(c(1, 4)))
  for (prior in list(prior_flat(), prior_flat(3), prior_g(20))) {
    expect_accurate(
      voi(fit, loss = target, prior = prior, method = "reweight"),
      voi(fit, loss = slopes, prior = prior, method = "exact")
    )
  }
  shrunk <- function(method) {
    voi(fit, loss = loss_prediction(trees[1:2, ]), prior = prior_g(20), method = method)
  }
  expect_accurate(shrunk("reweight"), shrunk("exact"))
  truth <- voi(fit, loss = loss_hypothesis("Girth > 4.6"), method = "exact")
  # A row that can hardly move the slope has a PVSI of next to nothing, and so no relative error.
  telling <- truth$pvsi > median(truth$pvsi) / 10
  check <- function(result, median, worst) {
    expect_accurate(result[telling, ], truth[telling, ], median, worst)
    expect_lt(max(abs(result$pvsi - truth$pvsi)[!telling]), median(truth$pvsi) / 10)
  }
  check(
    voi(fit, loss = loss_hypothesis(function(theta) theta[, "Girth"] > 4.6), method = "reweight"),
    0.08,
    0.3
  )
  check(voi(fit, loss = loss_hypothesis("Girth > 4.6"), method = "regression"), 0.15, 0.5)
})

test_that("a custom squared error is the quadratic loss", {
  set.seed(5)
  custom <- loss_custom(function(a, theta) (a - theta[, "Girth"])^2, function(theta, weights) {
    sum(weights * theta[, "Girth"])
  })
  groups <- rep_len(1:4, 31)
  result <- voi(fit, by = groups, loss = custom, control = voi_control(4000), method = "reweight")
  expect_accurate(
    result,
    voi(fit, by = groups, loss = loss_coef("Girth"), method = "exact"),
    0.2,
    0.4
  )
})

test_that("a choice of two actions has the normal loss integral as its PVSI", {
  set.seed(6)
  d <- data.frame(y = c(-2, 1.2, 0.5, -0.3, 0.9, 0.1))
  result <- voi(
    y ~ 1,
    d,
    prior = prior_flat(1),
    loss = loss_action(function(theta) cbind(treat = -theta[, 1], wait = 0)),
    control = voi_control(4e4),
    method = "reweight"
  )
  rest <- (sum(d$y) - d$y) / 5
  spread <- sqrt(1 / 5 - 1 / 6)
  expect_lt(
    max(
      abs(result$pvsi - spread * dnorm(rest / spread) + abs(rest) * pnorm(-abs(rest) / spread)) /
        result$pvsi_se
    ),
    4
  )
  expect_equal(result$rvsi, mean(d$y) * (rest < 0), tolerance = 0.1)
})

test_that("standard errors allow for autocorrelation, and noise is not taken for influence", {
  set.seed(7)
  sticky <- with_callback(model, sample = function(data, draws) {
    model$callbacks$sample(data, draws / 20)[rep(seq_len(draws / 20), each = 20), ]
  })
  run <- function(model) {
    quietly(voi(model, loss = slopes, control = voi_control(2000, refits = 0), method = "reweight"))
  }
  expect_gt(median(run(sticky)$pvsi_se / run(model)$pvsi_se), 2)
  # Here refitting moves the mean by noise alone, so every shift is spurious.
  wide <- bayes_model(
    data.frame(y = rnorm(20)),
    "y",
    function(data, draws) matrix(rnorm(50 * draws), draws, dimnames = list(NULL, 1:50)),
    function(theta, data) matrix(rnorm(nrow(theta) * nrow(data)), nrow(theta))
  )
  result <- expect_method(voi(wide, loss = loss_coef(), control = voi_control(1000)), "regression")
  expect_lt(mean(result$rvsi), 0.25 * 2 * 50 / 1000)
})

test_that("an outlier is refitted, or carries a note, and its p-value is not zero", {
  set.seed(8)
  odd <- black_box(formula, transform(trees, Volume = replace(Volume, 5, 150)))
  result <- quietly(voi(odd, loss = slopes, control = quick()))
  expect_true(result$refit[5] && result$pareto_k[5] > 0.7)
  expect_true(result$p_value[5] > 0 && result$p_value[5] < 0.01)
  expect_warning(
    result <- voi(odd, loss = slopes, control = quick(refits = 0)),
    "5",
    class = "retrovoi_warning"
  )
  expect_match(result$note[5], "unreliable")
  expect_false(any(result$refit))
})

test_that("a failed refit loses only its own unit", {
  set.seed(9)
  fragile <- with_callback(model, sample = function(data, draws) {
    if ("7" %in% rownames(data)) {
      model$callbacks$sample(data, draws)
    } else {
      stop("100% broken {sampler}")
    }
  })
  expect_warning(
    result <- voi(fragile, method = "regression", control = quick()),
    class = "retrovoi_warning"
  )
  expect_identical(which(is.na(result$rvsi)), 7L)
  expect_match(result$note[7], "100% broken {sampler}", fixed = TRUE)
})

test_that("a bad callback is named", {
  run <- function(..., loss = NULL) voi(with_callback(model, ...), loss = loss, control = quick())
  good <- model$callbacks
  expect_refused(run(sample = function(data, draws) matrix(0, draws, 2)), "sample")
  expect_refused(run(sample = function(data, draws) good$sample(data, draws) * NA), "sample")
  expect_refused(run(sample = function(data, draws) stop("no")), "sample")
  expect_refused(run(simulate = function(theta, data) t(good$simulate(theta, data))), "simulate")
  expect_refused(run(simulate = function(theta, data) good$simulate(theta, data) / 0), "simulate")
  expect_refused(run(log_lik = function(theta, data) rowSums(good$log_lik(theta, data))), "log_lik")
  expect_refused(run(log_lik = function(theta, data) good$log_lik(theta, data) * NaN), "log_lik")
  expect_refused(
    run(log_lik = function(theta, data) {
      good$log_lik(theta, transform(data, Girth = Girth - mean(Girth)))
    }),
    "left out"
  )
  expect_refused(
    run(log_lik = function(theta, data) good$log_lik(theta, transform(data, Volume = Height))),
    "ignores"
  )
  # This one passes the first checks, and fails while the core is waiting for it.
  fussy <- function(theta, data) if (nrow(data) > 31) stop("many") else good$log_lik(theta, data)
  expect_refused(run(log_lik = fussy), "many")
  expect_refused(run(loss = loss_quadratic(function(theta) 1)), "target")
  expect_refused(run(loss = loss_action(function(theta) theta[, 1])), "losses")
  expect_refused(run(loss = loss_hypothesis(function(theta) NA)), "loss_hypothesis")
  expect_refused(run(loss = loss_custom(function(a, theta) 1, function(theta, weights) 0)), "loss")
  expect_refused(run(loss = loss_hypothesis("Girth > 0")), "Every draw")
})

test_that("a request past the memory limit is refused before sampling", {
  untouched <- with_callback(model, sample = function(data, draws) stop("sampled"))
  expect_error(
    voi(untouched, control = voi_control(1e9)),
    "memory_limit",
    class = "retrovoi_error_memory"
  )
  expect_error(
    voi(untouched, control = voi_control(memory_limit = 1e5)),
    class = "retrovoi_error_memory"
  )
})
