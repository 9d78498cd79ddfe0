# An unbalanced panel with singletons and two sets of firms that share no year. `treated` is
# endogenous, with instruments `z1` and `z2`.
random_panel <- function(firms = 24, years = 6, kept = 0.75) {
  d <- expand.grid(year = seq_len(years), firm = seq_len(firms))
  d <- d[stats::runif(nrow(d)) < kept, ]
  d$year <- d$year + 10 * (d$firm > 0.7 * firms)
  d <- rbind(d, data.frame(year = c(1, 2, 30), firm = c(firms + 1, firms + 2, 1)))
  n <- nrow(d)
  d <- d[sample(n), ]
  rownames(d) <- paste0("r", seq_len(n))
  error <- stats::rnorm(n)
  d[c("x1", "x2", "z1", "z2")] <- stats::rnorm(4 * n) + sin(d$firm)
  d$treated <- d$z1 + 0.7 * d$z2 + 0.5 * error + 0.5 * stats::rnorm(n)
  d$y <- 0.2 * d$x1 - d$x2 + 0.3 * d$treated + cos(d$firm) + 0.1 * d$year + error
  d$w <- stats::runif(n, 0.3, 3)
  d$region <- d$firm %/% 5
  d$batch <- sample(n) %% 9
  d
}

# The coefficients with each group less those without it, by calling `fit(data)`.
refit_changes_by <- function(fit, data, groups = seq_len(nrow(data))) {
  whole <- fit(data)
  without <- function(rows) whole - quietly(fit(data[-rows, ]))[names(whole)]
  do.call(rbind, lapply(split(seq_len(nrow(data)), groups), without))
}

# Each unit's RVSI under `loss_coef(terms)` is the squared length of these changes.
expect_changes <- function(result, changes, terms = colnames(changes), tolerance = 1e-6) {
  expected <- rowSums(changes[, terms, drop = FALSE]^2)
  expect_close(result$rvsi, expected, tolerance, floor = 1e-9 * max(expected, na.rm = TRUE))
}

# Two-stage least squares with dummy variables, from its definition: the matrix that takes the
# response to the coefficients.
two_stage_gain <- function(x, z, weights = 1) {
  predicted <- stats::lm.fit(z * sqrt(weights), x * sqrt(weights))$fitted.values
  gain <- qr.coef(qr(predicted), diag(sqrt(weights), nrow(x)))
  `rownames<-`(gain, colnames(x))
}
