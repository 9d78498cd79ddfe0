test_that("Longley reproduces the paper's table", {
  paper <- data.frame(
    rvsi = c(92, 26, 2, 159, 399, 58, 51, 0, 0, 153, 0, 2, 23, 3, 111, 304) / 1000,
    pvsi = c(88, 177, 79, 56, 157, 72, 126, 142, 117, 43, 78, 130, 80, 41, 64, 258) / 1000,
    evoir = c(105, 15, 2, 283, 255, 80, 41, 0, 0, 353, 0, 2, 29, 7, 172, 118) / 100
  )
  result <- voi(lm(Employed ~ ., longley), method = "exact")
  expect_identical(result$unit, as.character(1947:1962))
  shift_names <- c("shift", "component", "without")
  expect_named(result, c("unit", "n", measure_names, "p_adjusted", "note", shift_names))
  expect_lt(max(abs(result$rvsi - paper$rvsi), abs(result$pvsi - paper$pvsi)), 0.001)
  expect_lt(max(abs(result$evoir - paper$evoir)), 0.01)
  expect_equal(result$p_adjusted, pmin(1, 16 * result$p_value))
  shrunk <- voi(lm(Employed ~ ., longley), prior = prior_g(10), method = "exact")
  expect_close(shrunk[4, c("rvsi", "pvsi")], c(0.27769, 0.42992), 2e-5)
})

test_that("rows match refits for models as people write them, under each prior", {
  set.seed(1)
  d <- transform(random_regression(30), twice = 2 * x1, o = rnorm(30))
  fits <- list(
    lm(y ~ x1 + x2, d),
    lm(y ~ x1 + g, d, weights = w),
    lm(y ~ x1 + twice + x2, d),
    aov(y ~ g + x1, d),
    lm(y ~ poly(x1, 3) + offset(o), d, subset = x2 > -1),
    lm(y ~ x1, d, offset = o),
    glm(y ~ x1, data = d)
  )
  for (fit in fits) {
    expect_same_measures(voi(fit, method = "exact"), by_refits(fit))
    expect_same_measures(
      voi(fit, prior = prior_flat(0.7), method = "exact"),
      by_refits(fit, sigma = 0.7)
    )
    expect_same_measures(voi(fit, prior = prior_g(3), method = "exact"), by_refits(fit, g = 3))
  }
  expect_same_measures(
    voi(lm(y ~ x1, d, w > 1, w, qr = FALSE), method = "exact"),
    voi(lm(y ~ x1, d, w > 1, w), method = "exact")
  )
  for (fit in list(lm(y ~ 0 + x1, d), lm(y ~ 1, d))) {
    expect_same_measures(voi(fit, method = "exact"), by_refits(fit))
  }
})

test_that("random designs agree with base R, across block boundaries", {
  set.seed(2)
  for (shape in list(c(7, 1), c(257, 3), c(4100, 9), c(600, 60))) {
    fit <- lm(y ~ . - g - w, random_regression(shape[1], shape[2]), weights = w)
    result <- voi(fit, method = "exact")
    expect_close(result$rvsi, cooks.distance(fit) * fit$rank * sigma(fit)^2)
    expect_close(result$p_value, 2 * pt(-abs(rstudent(fit)), fit$df.residual - 1), 1e-10)
  }
})

test_that("p-values keep their relative accuracy in the far tail", {
  set.seed(3)
  for (rows in c(12, 400, 20000)) {
    d <- random_regression(rows)
    d$y[1] <- 30
    fit <- lm(y ~ x1, d)
    expect_close(
      voi(fit, method = "exact")$p_value[1],
      2 * pt(-abs(rstudent(fit)[1]), rows - 3),
      1e-8
    )
  }
})

test_that("zero weights stay, omitted rows go, and excluded rows are padded", {
  set.seed(4)
  d <- random_regression(20)
  d$w[c(2, 5)] <- 0
  d$x1[c(3, 9)] <- NA
  fit <- lm(y ~ x1, d, weights = w)
  omitted <- voi(fit, method = "exact")
  expect_identical(omitted$unit, as.character(setdiff(1:20, c(3, 9))))
  idle <- omitted$unit %in% c("2", "5")
  expect_identical(c(omitted$rvsi[idle], omitted$pvsi[idle]), numeric(4))
  expect_same_measures(omitted[!idle, ], by_refits(fit))
  expect_equal(omitted$p_adjusted, pmin(1, 16 * omitted$p_value))
  padded <- voi(update(fit, na.action = na.exclude), method = "exact")
  expect_identical(padded$unit, as.character(1:20))
  expect_identical(padded$rvsi[-c(3, 9)], omitted$rvsi)
  expect_match(padded$note[c(3, 9)], "missing values")
})

test_that("odd names, tibbles and vanished data make no difference", {
  expected <- voi(lm(mpg ~ wt, mtcars), method = "exact")
  d <- setNames(mtcars[c("mpg", "wt")], c("fuel use", "w\u00e4ight %s {x}"))
  fit <- lm(`fuel use` ~ ., d)
  expect_same_measures(voi(fit, method = "exact"), expected)
  expect_same_measures(voi(fit, loss = loss_prediction(d), method = "exact"), expected)
  vanished <- local({
    gone <- mtcars
    fit <- lm(mpg ~ wt, gone, model = FALSE)
    rm(gone)
    fit
  })
  expect_same_measures(voi(vanished, method = "exact"), expected)
  expect_refused(voi(vanished, by = ~cyl), "cannot be found")
  skip_if_not_installed("tibble")
  expect_same_measures(voi(mpg ~ wt, tibble::as_tibble(mtcars), method = "exact"), expected)
})

test_that("an ill-conditioned design gives the values of its orthogonal twin", {
  set.seed(5)
  d <- data.frame(t = 1990:2029, y = rnorm(40))
  expected <- voi(lm(y ~ poly(t, 2), d), method = "exact")
  expect_same_measures(voi(lm(y ~ t + I(t^2), d), method = "exact"), expected, 1e-7)
  expect_same_measures(voi(y ~ t + I(t^2), d, method = "exact"), expected, 1e-7)
})

test_that("a mistyped response or predictor gets the refit's values", {
  set.seed(6)
  for (size in c(1e4, 1e9, 1e15)) {
    d <- random_regression(25)
    for (column in c("y", "x1")) {
      wrong <- replace(d, column, list(replace(d[[column]], 7, size)))
      fit <- lm(y ~ x1 + x2, wrong)
      rest <- lm(y ~ x1 + x2, wrong[-7, ])
      predicted <- predict(rest, wrong[7, ], se.fit = TRUE)
      t <- (wrong$y[7] - predicted$fit) / sqrt(predicted$se.fit^2 + sigma(rest)^2)
      rvsi <- sum((model.matrix(fit) %*% (coef(fit) - coef(rest)))^2)
      for (result in list(voi(fit, method = "exact"), voi(y ~ x1 + x2, wrong, method = "exact"))) {
        expect_close(
          result[7, c("rvsi", "evoir", "p_value")],
          c(rvsi, t^2 * 19 / 21, 2 * pt(-abs(t), 21)),
          1e-7
        )
        expect_identical(result$note[7], NA_character_)
      }
      expect_close(
        voi(fit, loss = loss_coef("x2"), method = "exact")$rvsi[7],
        (coef(fit) - coef(rest))[["x2"]]^2,
        1e-6
      )
    }
  }
})

test_that("a mistyped value that cannot be refitted says so", {
  d <- data.frame(x = 1:10, y = c(1e14, sin(2:10)))
  fit <- lm(y ~ x, d, model = FALSE)
  rm(d)
  expect_match(voi(fit)$note[1], "rounding error")
  expect_identical(voi(fit)$pvsi[1], NA_real_)
})

test_that("a row of leverage one is missing and leaves the others alone", {
  d <- transform(mtcars, own = seq_len(32) == 4)
  result <- voi(lm(mpg ~ wt + own, d), method = "exact")
  expect_identical(unlist(result[4, measure_names], use.names = FALSE), rep(NA_real_, 4))
  expect_match(result$note[4], "loss_coef")
  expect_same_measures(
    voi(lm(mpg ~ wt + own, d), loss = loss_coef("wt"), method = "exact")[-4, ],
    voi(lm(mpg ~ wt, d[-4, ]), loss = loss_coef("wt"), method = "exact")
  )
})

test_that("perfect and tiny fits have notes and no made-up numbers", {
  d <- data.frame(x = 1:10 / 7, y = 3 + 1:10 / 3)
  perfect <- voi(lm(y ~ x, d), method = "exact")
  expect_identical(c(perfect$rvsi, perfect$pvsi, perfect$evoir), rep(c(0, 0, NA), each = 10))
  expect_match(perfect$note, "perfect")
  d$y[3] <- 9
  expect_match(voi(lm(y ~ x, d))$note[3], "fit exactly")
  few <- lm(mpg ~ wt, mtcars[1:5, ])
  expect_same_measures(voi(few, method = "exact"), by_refits(few)[c("rvsi", "p_value")])
  expect_identical(voi(few, method = "exact")$pvsi, rep(NA_real_, 5))
  expect_match(voi(lm(mpg ~ wt, mtcars[2:4, ]))$note, "degrees of freedom")
  expect_match(voi(lm(mpg ~ wt, mtcars[2:3, ]))$note, "unidentified")
})

test_that("a subclass is never treated as its parent", {
  expect_refused(voi(lm(mpg ~ 0, mtcars)), "no coefficient")
  skip_if_not_installed("MASS")
  expect_equal(result_info(voi(MASS::rlm(mpg ~ wt, mtcars)))$method, "refit")
})
