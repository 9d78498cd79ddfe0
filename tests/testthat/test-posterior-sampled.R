sampled <- function(fit, ...) voi(fit, by = ~g, ..., method = "reweight")

# For groups the sampler favours the tails, so every summary of its draws must use their weights.
test_that("groups match grid integration under each kind of loss", {
  set.seed(1)
  d <- data.frame(x = rnorm(30), g = gl(10, 3))
  d$y <- rbinom(30, 1, plogis(0.6 * d$x))
  fit <- glm(y ~ x, binomial, d)
  grid <- coefficient_grid(fit, 201, 7)
  eta <- tcrossprod(grid, model.matrix(fit))
  likelihood <- function(rows, y) exp(drop(eta[, rows] %*% y) - rowSums(log1p(exp(eta[, rows]))))
  full <- proportions(exp(-rowSums(grid^2) / 8) * likelihood(1:30, d$y))
  truth <- function(features, divergence) {
    mean_under <- function(weights) colSums(proportions(weights) * features)
    one <- function(rows) {
      rest <- proportions(full / likelihood(rows, d$y[rows]))
      gain <- function(y) divergence(mean_under(rest), mean_under(rest * likelihood(rows, y)))
      share <- function(y) sum(rest * likelihood(rows, y)) * gain(y)
      c(rvsi = gain(d$y[rows]), pvsi = sum(apply(expand.grid(0:1, 0:1, 0:1), 1, share)))
    }
    as.data.frame(t(vapply(split(1:30, d$g), one, numeric(2))))
  }
  analyse <- function(loss) sampled(fit, loss = loss, prior = prior_normal(2))

  squared <- truth(grid, function(before, after) sum((after - before)^2))
  expect_accurate(analyse(loss_coef()), squared, 0.03, 0.1)

  is_positive <- cbind(grid[, "x"] > 0, grid[, "x"] <= 0)
  tested <- analyse(loss_hypothesis(function(theta) theta[, "x"] > 0))
  entropy <- truth(is_positive, function(before, after) sum(after * log(after / before)))
  expect_accurate(tested, entropy, 0.1, 0.2)
  expect_close(sort(result_info(tested)$probabilities), sort(colSums(full * is_positive)), 0.1)

  losses <- function(theta) cbind(ignore = theta[, "x"]^2, act = (theta[, "x"] - 1)^2)
  chosen <- quietly(analyse(loss_action(losses)))
  expect_close(result_info(chosen)$expected_losses, colSums(full * losses(grid)), 0.03)
})

test_that("the posterior's own metric is that of the weighted draws", {
  set.seed(2)
  d <- data.frame(x = seq(-2, 2, length.out = 24), g = factor(rep(1:8, 3)))
  fit <- quietly(glm(x > 0 ~ x, binomial, d))
  grid <- as.matrix(expand.grid(seq(-6, 6, 0.1), seq(-2, 14, 0.1)))
  eta <- tcrossprod(grid, model.matrix(fit))
  ln_posterior <- drop(eta %*% fit$y) - rowSums(log1p(exp(eta))) - rowSums(grid^2) / 8
  precision <- solve(cov.wt(grid, exp(ln_posterior), method = "ML")$cov)
  analyse <- function(loss) quietly(sampled(fit, loss = loss, prior = prior_normal(2)))
  whitened <- analyse(loss_quadratic(unname(chol(precision))))
  expect_close(median(analyse(loss_fit())$pvsi / whitened$pvsi), 1, 0.06)
})

test_that("very few clusters are sampled without many divergences", {
  skip_if_not_installed("lme4")
  set.seed(3)
  d <- data.frame(x = rnorm(40), g = gl(4, 10))
  d$y <- d$x + c(-1, 0, 0.5, 2)[d$g] + rnorm(40)
  fit <- lme4::lmer(y ~ x + (1 | g), d)
  for (run in 1:4) {
    result <- quietly(sampled(fit, control = voi_control(20000, 100, refits = 0)))
    expect_lte(result_info(result)$convergence$divergences, 20)
  }
})
