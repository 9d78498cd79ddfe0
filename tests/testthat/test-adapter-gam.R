skip_if_not_installed("mgcv")
withr::local_package("mgcv")

smooth_data <- function(rows, draw) {
  data <- data.frame(x = runif(rows), z = runif(rows), g = gl(10, 1, rows))
  data$y <- draw(sin(5 * data$x) + 0.5 * data$z)
  data
}

# mgcv's own fit without some rows. A weight of zero leaves the basis as it was.
held_refit <- function(fit, data, rows) {
  kept <- replace(fit$prior.weights, rows, 0)
  sp <- fit$full.sp %||% fit$sp
  is_selected <- isTRUE(fit$call$select)
  tight <- list(epsilon = 1e-10)
  arguments <- list(weights = kept, sp = sp, control = tight, select = is_selected)
  do.call(mgcv::gam, c(list(formula(fit), fit$family, data), arguments))
}

test_that("a Gaussian gam or bam equals refits at fixed smoothing", {
  set.seed(1)
  data <- smooth_data(120, function(eta) rnorm(120, eta, 0.3))
  data$w <- replace(runif(120, 0.5, 2), 7, 0)
  new <- data.frame(x = seq(0, 1, 0.25), z = 0.5)
  fits <- list(
    gam(y ~ s(x) + s(z, k = 5), data = data, weights = w, select = TRUE),
    gam(y ~ te(x, z, k = 4) + offset(z), data = data, method = "REML"),
    bam(y ~ s(x) + z, data = data)
  )
  for (fit in fits) {
    moved <- function(rows) sum((predict(fit, new) - predict(held_refit(fit, data, rows), new))^2)
    loss <- loss_prediction(new)
    expect_close(voi(fit, loss = loss, method = "laplace")$rvsi[1:3], sapply(1:3, moved), 1e-4)
    groups <- split(1:120, data$g)[1:2]
    expect_close(
      voi(fit, by = data$g, loss = loss, method = "laplace")$rvsi[1:2],
      sapply(groups, moved),
      1e-4
    )
  }
  expect_verbs_agree(fit, "z")
  expect_close(voi(fit, method = "refit")$shift, voi(fit, method = "laplace")$shift, 1e-5)
  basis <- predict(fit, new, type = "lpmatrix")
  gain <- (basis %*% fit$Vp)[, 2]^2 / (fit$sig2 + rowSums(basis %*% fit$Vp * basis))
  expect_close(voi_plan(fit, new, loss = loss_coef("z"), method = "laplace")$pvsi, gain, 1e-6)
})

test_that("a penalty that the fit does not record is recovered", {
  set.seed(2)
  data <- smooth_data(100, function(eta) rnorm(100, eta, 0.3))
  fit <- gam(y ~ t2(x, z, k = 4), data = data)
  moved <- function(row) sum((fitted(fit) - predict(held_refit(fit, data, row), data))^2)
  expect_close(
    voi(fit, loss = loss_prediction(), method = "laplace")$rvsi[1:3],
    sapply(1:3, moved),
    1e-4
  )
})

families <- list(
  binomial = list(binomial, function(eta) rbinom(length(eta), 1, plogis(2 * eta))),
  poisson = list(poisson, function(eta) rpois(length(eta), exp(5 + eta))),
  gamma = list(function() Gamma("log"), function(eta) rgamma(length(eta), 5, 5 / exp(eta))),
  nb = list(nb, function(eta) rnbinom(length(eta), 4, mu = exp(3 + eta))),
  tweedie = list(tw, function(eta) rTweedie(exp(1 + eta), 1.5, 0.5)),
  scat = list(scat, function(eta) eta + 0.3 * rt(length(eta), 4)),
  betar = list(betar, function(eta) rbeta(length(eta), 9 * plogis(eta), 9 * plogis(-eta))),
  inverse = list(
    function() inverse.gaussian("log"),
    function(eta) rig(length(eta), exp(eta), 0.1)
  )
)

for (name in names(families)) {
  test_that(paste("a gam in the family", name, "agrees with refits, and is calibrated"), {
    set.seed(3)
    simulate <- function() {
      data <<- smooth_data(400, families[[name]][[2]])
      gam(y ~ s(x, k = 8) + z, families[[name]][[1]](), data, method = "REML")
    }
    data <- NULL
    fit <- simulate()
    theta <- if (!is.null(fit$family$getTheta)) fit$family$getTheta(TRUE)
    held <- switch(
      name,
      nb = nb(theta),
      tweedie = Tweedie(theta, "log"),
      scat = scat(theta),
      betar = betar(theta),
      fit$family
    )
    # Rows are taken out of the design, since not every family allows a weight of zero.
    design <- list(y = data$y, X = predict(fit, type = "lpmatrix"))
    penalty <- diag(0, 9)
    penalty[-(1:2), -(1:2)] <- fit$smooth[[1]]$S[[1]]
    refit <- function(row) {
      rest <- lapply(design, take_rows, -row)
      coef(gam(y ~ 0 + X, held, rest, paraPen = list(X = list(penalty, sp = unname(fit$sp)))))
    }
    expect_like_deletion(
      voi(fit, loss = loss_coef(), method = "laplace"),
      coef(fit),
      refit,
      among = 4
    )
    if (name != "binomial") {
      expect_uniform_surprise(function() voi(simulate(), method = "laplace"), 3)
    }
  })
}

test_that("several linear predictors are refitted on the fit's own basis", {
  set.seed(4)
  data <- smooth_data(40, function(eta) rnorm(40, eta, 0.3))
  fit <- gam(list(y ~ x + z, ~1), gaulss(), data)
  result <- quietly(expect_method(voi(fit, by = data$g, loss = loss_coef("z")), "refit"))
  without <- coef(gam(list(y ~ x + z, ~1), gaulss(), data[data$g != 1, ]))[["z"]]
  expect_close(result$without[[1]], without, 1e-4)
  expect_true(all(is.na(result$pvsi)))
  expect_refused(voi(bam(y ~ s(x), data = data, rho = 0.5)), "autocorrelated")
})

test_that("ordered and zero-inflated families move their own parameters too", {
  set.seed(9)
  data <- likelihood_data(600)
  data$grade <- 1 + findInterval(sin(data$x) + data$z + rlogis(600), c(-1, 0, 1.5))
  rate <- exp(1 + sin(data$x) / 2)
  data$count <- rbinom(600, 1, 1 - exp(-rate / 3)) * qpois(runif(600, exp(-rate), 1), rate)
  models <- list(
    mgcv::gam(grade ~ s(x, k = 5) + z, mgcv::ocat(R = 4), data),
    mgcv::gam(grade ~ x + z, mgcv::ocat(theta = c(1, 1.5)), data),
    mgcv::gam(count ~ s(x, k = 5) + z, mgcv::ziP(), data)
  )
  for (model in models) {
    result <- voi(model, method = "laplace")
    expect_unsurprising(result, least = -1)
    moved <- voi_shift(model, result$unit[which.max(result$rvsi)], method = "laplace")
    expect_close(moved$shift, moved$mean_with - moved$refit, 0.1, floor = max(abs(moved$shift)))
  }
  predicted <- as_voi_study(models[[2]])$predictor(data[1:3, ], "response")$value
  expect_close(predicted, c(predict(models[[2]], data[1:3, ], type = "response")))
  expect_refused(voi(models[[1]], loss = loss_prediction(data[1, ])), "link")
})

test_that("a refit estimates the scale again", {
  set.seed(1)
  d <- data.frame(x = rnorm(60), z = runif(60))
  d$y <- replace(exp(1 + 0.2 * d$x + sin(3 * d$z) + rnorm(60, 0, 0.2)), 1, 200)
  for (family in list(gaussian(), Gamma("log"))) {
    fit <- mgcv::gam(y ~ x + s(z, k = 5), family, d, method = "REML")
    setup <- mgcv::gam(y ~ x + s(z, k = 5), family, d, fit = FALSE)
    own <- mgcv::gam(y ~ 0 + X, family, list(y = d$y[-1], X = setup$X[-1, ]), paraPen = list(
      X = list(rbind(0, 0, cbind(0, 0, setup$S[[1]])), sp = fit$sp)
    ))
    again <- as_voi_study(fit)$refit(1)
    expect_close(again$vcov(), own$Vp, 1e-3, floor = 1e-3 * max(own$Vp))
    expect_close(again$df, own$df.residual, 1e-4)
  }
})
