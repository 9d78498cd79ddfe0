skip_if_not_installed("metafor")

bcg <- metafor::escalc(
  "RR",
  ai = tpos,
  bi = tneg,
  ci = cpos,
  di = cneg,
  data = metadat::dat.bcg,
  slab = paste(author, year)
)

test_that("every estimator of the heterogeneity is followed when a study goes", {
  for (method in c("REML", "ML", "DL", "HE", "HS", "HSk", "SJ", "PM", "EB", "FE")) {
    tight <- list(threshold = 1e-10, tol = 1e-10)
    fit <- metafor::rma(yi, vi, mods = ~ablat, data = bcg, method = method, control = tight)
    result <- voi(fit, loss = loss_coef(), method = "laplace")
    refit <- function(row) coef(update(fit, subset = -row))
    expect_like_deletion(result, coef(fit), refit, 1e-4, among = 4)
    expect_false(anyNA(result$pvsi))
  }
  expect_identical(result$unit, paste(bcg$author, bcg$year))
})

test_that("rows and groups agree with metafor's deletion, with gaps and subsets", {
  bcg$yi[[2]] <- NA
  fit <- quietly(metafor::rma(yi, vi, data = bcg, subset = trial != 5, test = "knha"))
  result <- voi(fit, loss = loss_coef(), method = "laplace")
  expect_close(result$without, metafor::leave1out(fit)$estimate, 1e-4)
  used <- bcg[-c(2, 5), ]
  refit <- function(kind) coef(metafor::rma(yi, vi, data = used[used$alloc != kind, ]))
  groups <- voi(fit, by = ~alloc, loss = loss_coef(), method = "laplace")
  expect_close(groups$without, sapply(groups$unit, refit), 1e-4)
  expect_close(voi(fit, loss = loss_coef(), method = "refit")$without, result$without, 1e-4)
  expect_verbs_agree(fit, "intrcpt")
})

test_that("a study that alone has its moderator leaves the other coefficients identified", {
  bcg$is_first <- as.double(bcg$trial == 1)
  fit <- metafor::rma(yi, vi, mods = ~ ablat + is_first, data = bcg)
  expect_identical(
    which(is.na(voi(fit, loss = loss_coef("is_first"), method = "laplace")$rvsi)),
    1L
  )
  expect_lt(voi(fit, loss = loss_coef("ablat"), method = "laplace")$rvsi[[1]], 1e-15)
  at <- voi(fit, loss = loss_prediction(data.frame(ablat = 30, is_first = 0)), method = "laplace")
  expect_close(
    at$rvsi[-1],
    voi(fit, loss = loss_quadratic(c(1, 30, 0)), method = "laplace")$rvsi[-1]
  )
})

test_that("weights of the user's own, and pooled tables, are refitted", {
  fit <- metafor::rma(yi, vi, weights = 1 / sqrt(vi), data = bcg)
  expect_close(
    quietly(expect_method(voi(fit), "refit"))$without,
    metafor::leave1out(fit)$estimate,
    1e-4
  )
  fit <- metafor::rma.mh(ai = tpos, bi = tneg, ci = cpos, di = cneg, data = bcg)
  expect_close(quietly(expect_method(voi(fit), "refit"))$without, metafor::leave1out(fit)$estimate)
})

test_that("rma.uni is calibrated", {
  set.seed(1)
  analyse <- function(by = NULL) {
    data <- data.frame(x = rnorm(60), vi = rexp(60, 8) + 0.01)
    data$yi <- 0.2 * data$x + rnorm(60, sd = sqrt(data$vi + 0.1))
    voi(metafor::rma(yi, vi, mods = ~x, data = data), by = by, method = "laplace")
  }
  expect_uniform_surprise(analyse, 15)
  expect_uniform_surprise(function() analyse(rep(1:30, 2)), 15)
})

test_that("rma.mv agrees with metafor's deletion, in which the variances move", {
  schools <- metadat::dat.konstantopoulos2011
  fit <- metafor::rma.mv(yi, vi, random = ~ 1 | district / school, data = schools)
  refit <- function(rows) coef(update(fit, subset = -rows))
  result <- voi(fit, loss = loss_coef(), method = "laplace")
  # The variances stay as they are for the schools that matter least.
  expect_like_deletion(result, coef(fit), refit, 0.01, among = 6, others = 0.025)
  districts <- split(1:56, schools$district)
  result <- voi(fit, by = ~district, loss = loss_coef(), method = "laplace")
  expect_like_deletion(result, coef(fit), function(unit) refit(districts[[unit]]), 0.01)
})

test_that("rma.mv with known covariances is generalised least squares, and is calibrated", {
  set.seed(2)
  covariance <- kronecker(diag(runif(50, 0.5, 2)), 0.5 + diag(0.5, 3))
  x <- cbind(1, rnorm(150))
  simulate <- function() {
    metafor::rma.mv(drop(rnorm(150) %*% chol(covariance)), covariance, mods = x[, 2])
  }
  fit <- simulate()
  sets <- split(1:150, rep(1:10, 15))
  expect_same_measures(
    voi(fit, by = rep(1:10, 15), loss = loss_coef(), method = "laplace"),
    by_fixed_covariance(x, c(fit$yi), covariance, sets)
  )
  expect_uniform_surprise(function() voi(simulate(), method = "laplace"), 10)
})

test_that("robust() is applied again to every refit", {
  d <- metadat::dat.konstantopoulos2011
  plain <- list(
    function(d) metafor::rma(yi, vi, mods = ~year, data = d),
    function(d) metafor::rma.mv(yi, vi, random = ~ 1 | district, data = d)
  )
  settings <- list(list(), list(adjust = FALSE), list(clubSandwich = TRUE))
  for (setting in settings[c(TRUE, TRUE, rlang::is_installed("clubSandwich"))]) {
    for (fit in plain) {
      robust <- function(d) do.call(metafor::robust, c(list(fit(d), d$district), setting))
      study <- as_voi_study(robust(d))
      expect_match(study$errors, "clustered by cluster \\(11\\)")
      again <- study$refit(which(d$district == 12))
      expected <- robust(d[d$district != 12, ])
      expect_close(again$vcov(), expected$vb, 1e-5)
      expect_close(again$df, min(expected$ddf), 1e-5)
    }
  }
  fit <- metafor::robust(plain[[1]](d), d$district)
  result <- voi(fit, by = ~district, loss = loss_coef("year"), method = "laplace")
  without <- function(unit) coef(plain[[1]](d[d$district != unit, ]))[["year"]]
  expect_close(result$without, vapply(result$unit, without, 0), 1e-2)
})

test_that("each refit of trimfill() is trimmed and filled again", {
  d <- metafor::escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg)
  for (setting in list(list(), list(side = "left"), list(estimator = "R0"))) {
    fit <- function(d) rlang::inject(metafor::trimfill(metafor::rma(yi, vi, data = d), !!!setting))
    result <- voi(fit(d), method = "refit")
    expect_close(result$without, vapply(1:13, function(row) coef(fit(d[-row, ])), 0), 1e-6)
  }
})
