ln_bernoulli <- function(y, eta) stats::plogis((2 * y - 1) * eta, log.p = TRUE)
ln_poisson <- function(y, eta) y * eta - exp(eta) - lgamma(y + 1)

count_fit <- function(first) {
  set.seed(1)
  d <- data.frame(x = rnorm(25))
  d$y <- replace(rpois(25, exp(1 + d$x / 2)), 1, first)
  glm(y ~ x, poisson, d)
}

test_that("the rows of a small logistic model match a grid", {
  fit <- glm(am ~ I(wt - 3), binomial, mtcars)
  result <- voi(fit, loss = loss_coef(), prior = prior_normal(3))
  truth <- grid_rows(fit, ln_bernoulli, 0:1, 3)
  expect_identical(glance(result)$method, "integrate")
  expect_accurate(result, truth, median = 0.01, worst = 0.05)
  expect_close(result$p_value, truth$p_value, 0.03)
  expect_identical(
    names(result)[9:16],
    c("rvsi_se", "pvsi_se", "evoir_se", "pareto_k", "refit", "shift", "component", "without")
  )
})

test_that("a count's p-value has no floor, on either side", {
  for (first in c(12, 22)) {
    fit <- count_fit(first)
    truth <- grid_rows(fit, ln_poisson, 0:70, 3, rows = 1:3, span = 12, points = 61)
    result <- voi(fit, loss = loss_coef(), prior = prior_normal(3), method = "integrate")[1:3, ]
    expect_accurate(result, truth, median = 0.01, worst = 0.03)
    expect_close(result$p_value, truth$p_value, 0.1)
  }
  expect_lt(truth$p_value[1], 1e-10)

  fit <- glm(y ~ 1, poisson, data.frame(y = c(0, 27, 31, 24, 35, 30, 28, 33)))
  truth <- grid_rows(fit, ln_poisson, 0:150, 5, rows = 1, span = 14, points = 141)
  expect_close(
    voi(fit, prior = prior_normal(5), method = "integrate")$p_value[1],
    truth$p_value,
    0.1
  )
})

test_that("predictions through a link, and hypotheses, match a grid", {
  fit <- count_fit(2)
  prior <- prior_normal(3)
  new <- data.frame(x = c(-1, 2))
  means <- function(theta) exp(tcrossprod(theta, cbind(1, new$x)))
  result <- voi(fit, loss = loss_prediction(new), prior = prior, method = "integrate")
  expect_accurate(result, grid_rows(fit, ln_poisson, 0:40, 3, means), median = 0.02, worst = 0.08)

  # A smooth step stands for the class, which a grid cannot resolve.
  cut <- round(coef(fit)[["x"]] - 0.2, 2)
  classes <- function(theta) stats::pnorm(outer(theta[, 2] - cut, c(1, -1)) / 0.008)
  entropy <- function(before, after) sum(after * log(after / before))
  truth <- grid_rows(fit, ln_poisson, 0:25, 3, classes, entropy, 1:8, points = 101, span = 6)
  result <- voi(fit, loss = loss_hypothesis(paste("x >", cut)), prior = prior, method = "integrate")
  expect_accurate(result[1:8, ], truth, median = 0.03, worst = 0.1)
  expect_true(all(result$probability_without > 0.5 & result$probability_without < 1))
})

test_that("a linear model's rows and groups are close to the closed forms", {
  fit <- lm(stack.loss ~ ., stackloss)
  vague <- prior_normal(sd = 1e4)
  rows <- voi(fit, prior = vague, method = "integrate")
  expect_same_measures(
    rows[c("rvsi", "pvsi", "evoir", "p_value")],
    voi(fit, method = "exact"),
    0.03
  )
  by <- rep(1:7, 3)
  groups <- voi(fit, by = by, prior = vague, method = "integrate")
  expect_accurate(groups, voi(fit, by = by, method = "exact"), median = 0.03, worst = 0.08)
  expect_close(groups$p_value, voi(fit, by = by, method = "exact")$p_value, 0.3)
})

test_that("a linear mixed model's clusters match a grid, far into the tail", {
  skip_if_not_installed("lme4")
  for (rise in c(0, 5, 12)) {
    set.seed(2)
    fit <- balanced_fit(20, rise)
    truth <- as.data.frame(t(vapply(1:2, grid_cluster, numeric(3), fit = fit)))
    result <- voi(
      fit,
      by = ~g,
      loss = loss_coef(),
      prior = grid_cluster_prior(),
      method = "integrate"
    )[1:2, ]
    expect_close(result$rvsi, truth$rvsi, 0.01)
    expect_close(result$pvsi, truth$pvsi, 0.06)
    expect_lt(max(abs(log(result$p_value / truth$p_value))), log(2))
  }
  expect_lt(truth$p_value[1], 1e-8)
})

test_that("random slopes and crossed effects match the sampler", {
  skip_on_cran()
  skip_if_not_installed("lme4")
  compare <- function(fit, by) {
    result <- voi(fit, by = by, method = "integrate")
    control <- voi_control(draws = 8000, refits = 0, progress = FALSE)
    sampled <- quietly(voi(fit, by = by, method = "reweight", control = control))
    expect_identical(glance(result)$method, "integrate")
    # The units share most of the sampler's error, which is a fifth for the crossed effects.
    noise <- median(sampled$pvsi_se / sampled$pvsi)
    expect_lt(abs(median(result$pvsi / sampled$pvsi) - 1), min(2 * noise, 0.3))
    expect_lt(median(abs(result$rvsi - sampled$rvsi) / sampled$rvsi_se), 1.5)
  }
  set.seed(3)
  compare(lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy), ~Subject)
  compare(lme4::lmer(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin), ~plate)
})

test_that("clusters of counts and of rare events match a grid", {
  skip_if_not_installed("lme4")
  set.seed(6)
  for (fit in list(clustered_fit("poisson", 15, 6, 1), clustered_fit("binomial", 20, 15, -2))) {
    metric <- solve(as.matrix(vcov(fit)))
    truth <- grid_clusters(fit, 1:4, metric, 20000)
    result <- voi(fit, by = ~g, loss = loss_coef(Q = metric), method = "integrate")[1:4, ]
    expect_accurate(result, truth, median = 0.04, worst = 0.1)
    expect_lt(max(abs(log(result$p_value / truth$p_value))), log(2))
  }
})

test_that("a gross outlier that inflates the dispersion is still found", {
  skip_if_not_installed("MASS")
  data <- transform(warpbreaks, breaks = replace(breaks, 3, 5000))
  counts <- quietly(MASS::glm.nb(breaks ~ wool + tension, data))
  for (fit in list(counts, glm(breaks ~ wool + tension, Gamma("log"), data))) {
    rows <- voi(fit, method = "integrate")
    expect_lt(rows$p_value[3], 1e-20)
    expect_true(rows$refit[3])
    expect_lt(voi(fit, by = rep(1:18, 3), method = "integrate")$p_value[3], 1e-10)
  }
  unrefitted <- voi(counts, method = "integrate", control = voi_control(refits = 0))
  expect_match(unrefitted$note[3], "Allow more refits")
})

test_that("results depend on neither the seed nor the threads", {
  skip_if_not_installed("lme4")
  set.seed(4)
  fit <- clustered_fit("binomial", 10, 10)
  first <- voi(fit, by = ~g, control = voi_control(threads = 1))
  expect_identical(voi(fit, by = ~g, control = voi_control(threads = 3)), first)
})

test_that("voi(), voi_set() and voi_shift() give one answer", {
  skip_if_not_installed("robustbase")
  fit <- glm(Y ~ log(Volume) + log(Rate), binomial, robustbase::vaso)
  rows <- voi(fit, loss = loss_coef(), method = "integrate")
  sets <- voi_set(fit, 2, loss = loss_coef())
  moved <- voi_shift(fit, 4, loss = loss_coef(), method = "integrate")
  expect_identical(result_info(sets)$method, "integrate")
  expect_equal(sets$rvsi[1], max(rows$rvsi))
  expect_setequal(sets$units[[2]], c("4", "18"))
  expect_equal(sum(moved$shift^2), rows$rvsi[4])
  expect_equal(moved$mean_without[as.integer(rows$component[4])], rows$without[4])
  expect_true(all(moved$lower_with < moved$mean_with & moved$mean_with < moved$upper_with))
  every <- voi_shift(fit, loss = loss_coef(), method = "integrate")
  expect_equal(every$shift[every$unit == "4"], moved$shift)
})

test_that("a unit that holds a whole level is noted", {
  fit <- glm(count ~ spray, poisson, InsectSprays[-(2:12), ])
  result <- voi(fit, loss = loss_coef())
  expect_match(result$note[1], "prior alone")
  expect_true(all(is.na(result$note[-1])))
})

test_that("the rows of an empty cell are noted, and a row that cannot matter has no EVOIR", {
  set.seed(7)
  d <- data.frame(f = gl(25, 3), y = replace(rpois(75, 8), 1:3, 0))
  result <- quietly(voi(glm(y ~ f, poisson, d), loss = loss_coef(), method = "integrate"))
  expect_match(result$note[1:3], "error of integration|far from normal")

  d <- data.frame(x = c(0, rnorm(19)), y = rpois(20, 1))
  result <- voi(glm(y ~ x - 1, poisson, d))
  expect_match(result$note[1], "cannot move")
  expect_true(all(result$pvsi[-1] > 0))
})

test_that("auto samples a posterior that is far from normal, and integrate notes it", {
  set.seed(5)
  d <- data.frame(x = c(0, 0, 0, rep(1, 12)), y = c(0, 1, 0, rpois(12, 4)))
  fit <- glm(y ~ x, poisson("identity"), d)
  expect_identical(glance(quietly(voi(fit, control = quick())))$method, "reweight")
  expect_identical(result_info(quietly(voi_shift(fit, 2, control = quick())))$method, "reweight")
  expect_match(voi(fit, method = "integrate")$note, "too far from normal")
  expect_refused(voi(fit, method = "integrate", prior = prior_flat()), "proper prior")
})
