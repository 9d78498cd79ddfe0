best_by_refits <- function(fit, size, groups = seq_len(nobs(fit))) {
  x <- model.matrix(fit)
  y <- model.response(model.frame(fit))
  max(combn(unique(groups), size, function(set) {
    kept <- !groups %in% set
    sum((x %*% (coef(fit) - .lm.fit(x[kept, ], y[kept])$coefficients))^2)
  }))
}

test_that("it matches exhaustive search on classic data", {
  for (fit in list(lm(stack.loss ~ ., stackloss), lm(Employed ~ ., longley))) {
    result <- voi_set(fit, 4, method = "exact")
    expect_close(result$rvsi, vapply(1:4, best_by_refits, 0, fit = fit), 1e-7)
    afresh <- voi(fit, by = names(fit$residuals) %in% result$units[[4]], method = "exact")[2, ]
    expect_same_measures(result[4, ], as.data.frame(afresh)[c("rvsi", "pvsi", "evoir")])
  }
  expect_named(result, c("size", "units", "rvsi", "pvsi", "evoir", "note"))
  fit <- lm(weight ~ Time, ChickWeight, subset = Diet == 1)
  expect_close(
    voi_set(fit, 3, by = ~Chick, method = "exact")$rvsi[3],
    best_by_refits(fit, 3, as.integer(ChickWeight$Chick[ChickWeight$Diet == 1]))
  )
})

test_that("it unmasks the Hawkins-Bradu-Kass outliers", {
  skip_if_not_installed("robustbase")
  fit <- lm(Y ~ ., robustbase::hbk)
  result <- voi_set(fit, 10, method = "exact")
  expect_gte(
    result$rvsi[10],
    voi(fit, by = seq_len(75) <= 10, method = "exact")$rvsi[2] * (1 - 1e-9)
  )
})

test_that("it finds a masked cluster among many rows", {
  set.seed(1)
  d <- random_regression(6000, 4)
  d[1:12, c("x1", "y")] <- cbind(rnorm(12, 150, 0.1), rnorm(12, -30, 0.1))
  fit <- lm(y ~ x1 + x2 + x3 + x4, d)
  expect_setequal(voi_set(fit, 12)$units[[12]], as.character(1:12))
})

test_that("sets of clusters with their own coefficients are found", {
  set.seed(2)
  d <- random_regression(40, groups = 8)
  fit <- lm(y ~ x1 + g, d)
  shift <- function(set) (coef(lm(y ~ x1 + g, d, !g %in% set))[["x1"]] - coef(fit)[["x1"]])^2
  expect_close(
    voi_set(fit, 3, by = ~g, loss = loss_coef("x1"), method = "exact")$rvsi[3],
    max(combn(8, 3, shift))
  )
  expect_refused(voi_set(fit, 2, by = ~g, loss = loss_fit()), "unidentified")
})

test_that("it says how few units overturn a hypothesis", {
  fit <- lm(stack.loss ~ ., stackloss)
  chance <- function(set) {
    rest <- lm(stack.loss ~ ., stackloss[-as.integer(set), ])
    pt((coef(rest)[[3]] - 0.5) / sqrt(vcov(rest)[3, 3]), rest$df.residual)
  }
  result <- voi_set(fit, 3, loss = loss_hypothesis("Water.Temp > 0.5"), method = "exact")
  expect_close(result$probability, vapply(result$units, chance, 0))
  expect_close(
    result$adverse_probability,
    vapply(1:3, function(size) min(combn(21, size, chance)), 0)
  )
  expect_identical(result$overturns, c(FALSE, FALSE, TRUE))
  expect_output(print(result), "Deleting 3 rows overturns")
})

test_that("mixed models and draws find the sets that refits do", {
  set.seed(3)
  fit <- lm(stack.loss ~ ., stackloss)
  sampled <- voi_set(fit, 2, method = "reweight")
  expect_identical(sampled$units[[1]], "21")
  expect_close(
    sampled$rvsi[2],
    voi(fit, by = 1:21 %in% sampled$units[[2]], method = "exact")$rvsi[2],
    0.1
  )
  expect_match(sampled$note[2], "may have missed")
  skip_if_not_installed("lme4")
  d <- lme4::Penicillin[1:48, ]
  fit <- lme4::lmer(diameter ~ 1 + (1 | plate) + (1 | sample), d)
  pairs <- combn(unique(as.character(d$plate)), 2, function(set) {
    by_gls(fit, d$plate %in% set)$rvsi[2]
  })
  expect_close(
    voi_set(fit, 2, by = ~plate, method = "laplace", control = held_variances())$rvsi[2],
    max(pairs),
    1e-7
  )
})

test_that("a bad size is named", {
  for (size in list(0, 1.5, 32, NA, "2")) {
    expect_refused(voi_set(mpg ~ wt, size, data = mtcars), "size")
  }
})

test_that("a mistyped value leads every set", {
  for (column in c("wt", "mpg")) {
    d <- mtcars
    d[1, column] <- 1e9
    fit <- lm(mpg ~ wt, d)
    expect_close(voi_set(fit, 3, method = "exact")$rvsi, vapply(1:3, best_by_refits, 0, fit = fit))
  }
  d <- transform(mtcars, wt = replace(wt, 1, 1e9))
  expect_true(
    all(
      voi_set(mpg ~ wt, 2, data = d, loss = loss_hypothesis("wt < -1"), method = "exact")$overturns
    )
  )
})

test_that("the sets beside a gross outlier are the best", {
  for (seed in 1:20) {
    set.seed(seed)
    x <- rnorm(600)
    y <- replace(x + rnorm(600), 300, 999999)
    fit <- lm(y ~ x)
    result <- voi_set(fit, 4, method = "exact")
    expect_true(all(vapply(result$units, function(set) "300" %in% set, NA)))
    # So far from the fit, the other units' parts add up, and the strongest few hold the best set.
    design <- cbind(1, x)
    rvsi <- function(set) {
      rows <- -c(300, set)
      sum((design %*% (coef(fit) - .lm.fit(design[rows, ], y[rows])$coefficients))^2)
    }
    rest <- lm(y ~ x, subset = -300)
    pull <- dfbeta(rest) %*% crossprod(design) %*% (coef(fit) - coef(rest))
    strongest <- seq_len(600)[-300][order(-pull)[1:7]]
    best <- vapply(1:3, function(size) max(combn(strongest, size, rvsi)), 0)
    expect_close(result$rvsi, c(rvsi(NULL), best), 1e-9)
  }
})
