test_that("chosen targets match refits, for each prior and kind of unit", {
  set.seed(1)
  d <- random_regression(36, 3)
  fit <- lm(y ~ x1 + x2 + x3, d)
  slopes <- rbind(c(1, -2, 0), c(0, 1, 1))
  q <- rbind(c(2, 1), c(1, 3))
  cases <- list(
    list(loss_coef("x2"), rbind(c(0, 1, 0))),
    list(loss_coef(c("x3", "x1"), q), chol(q) %*% diag(3)[c(3, 1), ]),
    list(loss_coef(c("x1", "x2"), tcrossprod(c(1, 2))), rbind(c(1, 2, 0))),
    list(loss_quadratic(cbind(0, slopes), q), chol(q) %*% slopes),
    list(loss_quadratic(c(x2 = 1, x1 = -1)), rbind(c(-1, 1, 0)))
  )
  for (case in cases) {
    for (groups in list(NULL, d$g)) {
      run <- function(prior) {
        voi(fit, by = groups, loss = case[[1]], prior = prior, method = "exact")
      }
      expect_same_measures(run(prior_flat()), by_refits(fit, groups, cbind(0, case[[2]])), 1e-6)
      expect_same_measures(
        run(prior_flat(2)),
        by_refits(fit, groups, cbind(0, case[[2]]), sigma = 2, p_values = FALSE)
      )
      expect_same_measures(run(prior_g(4)), by_refits(fit, groups, case[[2]], g = 4), 1e-6)
    }
  }
})

test_that("new data goes through the model's own terms", {
  set.seed(2)
  d <- random_regression(40, groups = 3)
  fit <- lm(
    y ~ splines::ns(x1, 3) + scale(x2) + g + offset(w),
    d,
    contrasts = list(g = "contr.sum")
  )
  new <- data.frame(d[c(3, 9), c("x1", "x2", "w")], g = as.character(d$g[c(3, 9)]))
  expect_same_measures(
    voi(fit, loss = loss_prediction(new), method = "exact"),
    by_refits(fit, map = model.matrix(fit)[c(3, 9), ])
  )
  expect_same_measures(
    voi(fit, loss = loss_prediction(), method = "exact"),
    voi(fit, method = "exact")
  )
  expect_same_measures(
    voi(fit, loss = loss_prediction(), prior = prior_g(2), method = "exact"),
    voi(fit, prior = prior_g(2), method = "exact")
  )
  expect_close(
    voi_shift(fit, 1, loss = loss_prediction(new), method = "exact")$mean_with,
    predict(fit, new)
  )
})

test_that("a row that cannot move the target has zeros and a note", {
  d <- data.frame(x = c(-2:2, -2:2), y = sin(1:10))
  result <- voi(lm(y ~ x, d), loss = loss_coef("x"))
  expect_identical(c(result$rvsi[3], result$pvsi[3], result$evoir[3]), c(0, 0, NA))
  expect_match(result$note[3], "cannot move")
})

test_that("a bad target is named", {
  d <- transform(mtcars, tons = wt / 2, cyl = factor(cyl))
  fit <- lm(mpg ~ wt + tons + cyl, d)
  run <- function(loss, ...) voi(fit, loss = loss, ...)
  expect_refused(run(loss_coef("wgt")), "Did you mean \"wt\"")
  expect_refused(run(loss_coef("tons")), "aliased")
  expect_refused(run(loss_hypothesis("tons > 0")), "aliased")
  expect_refused(run(loss_coef("(Intercept)"), prior = prior_g(1)), "intercept")
  expect_refused(run(loss_coef("wt", diag(2))), "1 component")
  expect_refused(loss_coef(Q = diag(c(1, -1))), "semidefinite")
  expect_refused(loss_coef(Q = rbind(1:2, 3:4)), "symmetric")
  expect_refused(loss_coef(Q = 1:2), "square")
  expect_refused(run(loss_quadratic(diag(2))), "columns")
  expect_refused(run(loss_prediction(data.frame(wt = 1, tons = 0.5, cyl = "5"))), "new level")
  expect_refused(run(loss_prediction(data.frame(wt = 1, tons = 3, cyl = "4"))), "aliased")
  expect_refused(run(loss_prediction(data.frame(wt = NA_real_, tons = 3, cyl = "4"))), "finite")
  expect_refused(run(loss_prediction(data.frame(wt = 1))), "tons")
})

test_that("constants come from the formula's environment, and columns never do", {
  x <- 1:10
  y <- sin(x)
  expect_refused(voi(lm(y ~ log(x)), loss = loss_prediction(data.frame(z = 1:10))), "no column")
  settings <- list(degree = 2)
  fit <- lm(mpg ~ poly(wt, settings$degree) + C(factor(cyl), contr.sum), mtcars)
  expect_same_measures(
    voi(fit, loss = loss_prediction(mtcars), method = "exact"),
    voi(fit, method = "exact")
  )
})
