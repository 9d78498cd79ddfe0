local_brms()

size <- 9
# Latent values add noise to the weights.
count <- 8000

# x is normal about its mean and y has slope one on it, so both are normal about the coefficients.
both <- cbind(rep(0:1, each = size), 1)

test_that("a predictor measured with error is deleted and simulated with its row", {
  set.seed(1)
  truth <- rnorm(size)
  d <- data.frame(x = rnorm(size, truth, 0.5), y = rnorm(size, truth), error = 0.5)
  x <- `colnames<-`(both, c("b_Intercept", "meanme_mex"))
  covariance <- kronecker(matrix(c(1.25, 1, 1, 2), 2), diag(size))
  sets <- lapply(seq_len(size), `+`, c(0, size))
  known <- by_known_covariance(x, c(d$x, d$y), covariance, sets, target = 1, count = count)
  residuals <- residual_draws(c(d$x, d$y), x, known$draws)
  loadings <- rbind(diag(size), diag(size))
  latent <- latent_draws(residuals, diag(size), loadings, rep(c(0.25, 1), each = size))
  colnames(latent) <- sprintf("Xme_mex[%d]", seq_len(size))
  values <- cbind(known$draws, bsp_mexerror = 1, sdme_mex = 1, sigma = 1)
  fit <- drawn_brms(cbind(values, latent + known$draws[, 2]), y ~ me(x, error), d)
  expect_weighed(fit, known$truth, loss = loss_coef("Intercept"))
  expect_refused(voi(drawn_brms(values, y ~ me(x, error), d)), "latent = TRUE")

  measured <- list(names = "mex", values = cbind(2), errors = cbind(0.5))
  fresh <- measurement_law(measured, cbind(meanme_mex = numeric(9999), sdme_mex = 1), 1)$fresh()
  expect_close(c(mean(fresh), var(fresh)), c(1.6, 0.2), 0.05)
})

test_that("an imputed predictor is a response where it was recorded, and latent where not", {
  set.seed(2)
  d <- data.frame(x = rnorm(size))
  d$y <- rnorm(size, d$x, 2)
  d$x[3] <- NA
  x <- `colnames<-`(both, c("b_y_Intercept", "b_x_Intercept"))[-3, ]
  covariance <- kronecker(matrix(c(1, 1, 1, 5), 2), diag(size))[-3, -3]
  sets <- split(seq_len(2 * size - 1), rep(seq_len(size), 2)[-3])
  known <- by_known_covariance(x, c(d$x, d$y)[-3], covariance, sets, count = count)
  centre <- 0.8 * known$draws[, 2] + 0.2 * (d$y[3] - known$draws[, 1])
  imputed <- rnorm(length(centre), centre, sqrt(0.8))
  values <- cbind(known$draws, bsp_y_mix = 1, sigma_y = 2, sigma_x = 1, `Ymi_x[3]` = imputed)
  fit <- drawn_brms(values, bf(y ~ mi(x)) + bf(x | mi() ~ 1) + set_rescor(FALSE), d)
  loss <- loss_coef(c("y_Intercept", "x_Intercept"))
  result <- expect_weighed(fit, known$truth, loss = loss)
  expect_lt(abs(result$rvsi[3] - known$truth$rvsi[3]), 3 * result$rvsi_se[3])
})

test_that("a row is deleted from an exact Gaussian process", {
  set.seed(3)
  d <- data.frame(time = seq_len(size), x = rnorm(size))
  prior <- 0.5^2 * exp(-outer(d$time, d$time, `-`)^2 / (2 * 1.5^2))
  d$y <- drop(rnorm(size) %*% chol(prior + diag(size)))
  x <- cbind(b_Intercept = 1, b_x = d$x)
  known <- by_known_covariance(x, d$y, prior + diag(size), seq_len(size), count = count)
  latent <- latent_draws(residual_draws(d$y, x, known$draws), diag(size), t(chol(prior)), 1)
  colnames(latent) <- sprintf("zgp_gptime[%d]", seq_len(size))
  values <- cbind(known$draws, sdgp_gptime = 0.5, lscale_gptime = 1.5, sigma = 1, latent)
  expect_weighed(drawn_brms(values, y ~ x + gp(time, scale = FALSE), d), known$truth)
})
