# Under each family of GLM and mixed model, EVOIR averages one and p-values are uniform. The other
# classes are simulated in their own adapters' tests.
expect_uniform <- function(fit_one, ..., runs = 1, is_discrete = FALSE) {
  results <- lapply(seq_len(runs), function(run) as.data.frame(quietly(voi(fit_one(), ...))))
  found <- do.call(rbind, results)
  error <- function(values) 3.5 * sd(values) / sqrt(length(values))
  testthat::expect_lt(abs(mean(found$evoir) - 1), min(0.2, 0.02 + error(found$evoir)))
  for (level in c(0.01, 0.05, 0.25)) {
    share <- mean(found$p_value < level)
    margin <- 3.5 * sqrt(level * (1 - level) / nrow(found))
    testthat::expect_lt(share, level + margin)
    # A discrete response cannot reach every level, so its p-values are conservative.
    testthat::expect_gt(share, (if (is_discrete) 0.4 else 1) * level - margin)
  }
}

simulators <- list(
  gaussian = function(mean) rnorm(length(mean), mean, 0.5),
  binomial = function(mean) rbinom(length(mean), 30, mean) / 30,
  poisson = function(mean) rpois(length(mean), mean),
  negative_binomial = function(mean) rnbinom(length(mean), 3, mu = mean),
  gamma = function(mean) rgamma(length(mean), 4, 4 / mean),
  inverse_gaussian = function(mean) statmod::rinvgauss(length(mean), mean, 30),
  tweedie = function(mean) rgamma(length(mean), rpois(length(mean), 2 * sqrt(mean)), 2 / sqrt(mean))
)

simulate_glm <- function(kind, family, centre, rows, clusters = 0) {
  d <- data.frame(x = runif(rows, -1, 1), g = gl(max(clusters, 1), 1, rows), trials = 30)
  effects <- if (clusters > 0) rnorm(clusters, 0, 0.4)[d$g] else 0
  slope <- 0.3 * min(1, abs(family$linkfun(centre)))
  d$y <- simulators[[kind]](family$linkinv(family$linkfun(centre) + slope * d$x + effects))
  d$weight <- if (kind == "binomial") 30 else 1
  d
}

glm_cases <- list(
  list("gaussian", gaussian(), 5),
  list("gaussian", gaussian("log"), 5),
  list("binomial", binomial(), 0.3),
  list("binomial", binomial("probit"), 0.3),
  list("binomial", binomial("cloglog"), 0.3),
  list("poisson", poisson(), 6),
  list("poisson", poisson(power(1 / 3)), 6),
  list("poisson", quasipoisson(), 30),
  list("negative_binomial", MASS::negative.binomial(3), 6),
  list("gamma", Gamma(), 2),
  list("gamma", Gamma(power(0.25)), 2),
  list("inverse_gaussian", inverse.gaussian("log"), 5)
)

test_that("rows of every family of GLM are calibrated", {
  skip_if_not_installed("statmod")
  set.seed(1)
  for (case in c(glm_cases, list(list("tweedie", statmod::tweedie(1.5, 0), 3)))) {
    fit <- function() {
      glm(y ~ x, case[[2]], simulate_glm(case[[1]], case[[2]], case[[3]], 2000), weights = weight)
    }
    is_discrete <- case[[1]] %in% c("binomial", "poisson", "negative_binomial")
    expect_uniform(fit, method = "laplace", control = held_variances(), is_discrete = is_discrete)
  }
})

test_that("clusters of every family of mixed model are calibrated", {
  skip_if_not_installed("glmmTMB")
  skip_on_cran()
  set.seed(1)
  cases <- list(
    list("gaussian", gaussian(), 5, function(formula, d, family, ...) lme4::lmer(formula, d)),
    list("binomial", binomial(), 0.3, lme4::glmer),
    list("poisson", poisson(), 6, lme4::glmer),
    list("gamma", Gamma("log"), 5, lme4::glmer),
    list("gamma", Gamma("log"), 5, glmmTMB::glmmTMB),
    list("negative_binomial", glmmTMB::nbinom2(), 6, glmmTMB::glmmTMB)
  )
  for (case in cases) {
    fit <- function() {
      d <- simulate_glm(case[[1]], case[[2]], case[[3]], 1600, 200)
      case[[4]](y ~ x + (1 | g), d, family = case[[2]], weights = weight)
    }
    expect_uniform(fit, by = ~g, method = "integrate", runs = 2)
  }
})
