skip_if_not_installed("geepack")

visits <- function(clusters = 30) {
  d <- expand.grid(time = 1:4, id = seq_len(clusters))
  d$x <- rnorm(nrow(d))
  d$y <- 0.5 * d$x + rnorm(clusters)[d$id] + rnorm(nrow(d))
  d$count <- rpois(nrow(d), exp(0.4 * d$y))
  d$batch <- sample(nrow(d)) %% 15
  d
}

test_that("one step is generalised least squares at the working correlation", {
  set.seed(1)
  d <- visits()[-c(2, 7), ]
  for (structure in c("independence", "exchangeable", "ar1")) {
    fit <- geepack::geeglm(y ~ x, data = d, id = id, waves = time, corstr = structure)
    lags <- abs(outer(d$time, d$time, `-`))
    power <- if (structure == "ar1") lags else lags > 0
    correlation <- outer(d$id, d$id, `==`) * c(fit$geese$alpha, 0)[[1]]^power
    refit <- function(data) {
      rows <- match(rownames(data), rownames(d))
      whitened <- solve(correlation[rows, rows], cbind(1, data$x))
      c(x = solve(crossprod(whitened, cbind(1, data$x)), crossprod(whitened, data$y))[2])
    }
    study <- as_voi_study(fit)
    study$linearised$iterate <- NULL
    for (by in list(d$id, d$batch, seq_len(nrow(d)))) {
      result <- quietly(voi(study, by = by, loss = loss_coef("x"), method = "laplace"))
      expect_changes(result, refit_changes_by(refit, d, by), tolerance = 0.01)
    }
  }
})

test_that("clusters are the units, and the errors and scores are the fit's", {
  set.seed(2)
  d <- visits()
  for (structure in c("exchangeable", "unstructured")) {
    fit <- geepack::geeglm(count ~ x, poisson, d, id = id, corstr = structure)
    study <- as_voi_study(fit)
    changes <- rowsum(study$scores$values(), d$id) %*% study$scores$bread()
    expect_equal(crossprod(changes), unname(vcov(fit)), tolerance = 1e-3)
    result <- quietly(voi(fit, loss = loss_coef("x"), method = "laplace"))
    expect_identical(result$unit, as.character(1:30))
    top <- which.max(result$rvsi)
    without <- update(fit, data = d[d$id != top, ])
    expect_close(result$rvsi[top], (coef(fit) - coef(without))[[2]]^2, 1e-3)
  }
})

test_that("a row's deletion keeps the others' occasions, or is not given to geepack", {
  set.seed(3)
  d <- visits(20)
  serial <- geepack::geeglm(y ~ x, data = d, id = id, corstr = "ar1")
  expected <- coef(update(serial, data = d[-2, ], waves = time))
  expect_equal(as_voi_study(serial)$refit(2)$coefficients, expected)
  free <- update(serial, corstr = "unstructured")
  expect_refused(as_voi_study(free)$refit(2), "skips an occasion")
  expect_false(anyNA(quietly(voi(free, by = 1:80, method = "laplace"))$rvsi))
})
