# Each unit's shifts in standard errors, from explicit refits.
refitted_shifts <- function(refit, sets, estimate, se) {
  t(vapply(sets, function(rows) (estimate - refit(rows)) / se, estimate))
}

expect_largest_shifts <- function(result, shifts, estimate, se, tolerance = 1e-7) {
  most <- max.col(abs(shifts), "first")
  shift <- unname(shifts[cbind(seq_along(most), most)])
  expect_equal(result$shift, shift, tolerance = tolerance)
  expect_equal(as.character(result$component), names(estimate)[most])
  expect_equal(result$without, unname(estimate[most] - shift * se[most]), tolerance = tolerance)
}

kernel_analysis <- function(model, by = NULL, loss = NULL, method = "laplace") {
  prepare(model, list(), by, loss, NULL, method, voi_control())
}

# A model whose study is given outright.
handmade <- function(rows, coefficients, ...) {
  study <- new_study("handmade", as.character(seq_len(rows)), coefficients = coefficients, ...)
  unwrap <- function(model, ...) model$study
  registerS3method("as_voi_study", "handmade", unwrap, asNamespace("retrovoi"))
  structure(list(study = study), class = "handmade")
}

test_that("shifts of rows and groups are those of refits, in the fit's standard errors", {
  fit <- lm(mpg ~ wt + hp + qsec, mtcars, weights = gear)
  se <- sqrt(diag(vcov(fit)))
  refit <- function(rows) coef(update(fit, data = mtcars[-rows, ]))
  for (by in list(NULL, mtcars$carb)) {
    sets <- unname(split(1:32, by %||% 1:32))
    shifts <- refitted_shifts(refit, sets, coef(fit), se)
    expect_largest_shifts(voi(fit, by = by, method = "exact"), shifts, coef(fit), se)
    terms <- c("qsec", "wt")
    weighed <- voi(fit, by = by, loss = loss_coef(terms, diag(c(100, 1))), method = "exact")
    expect_largest_shifts(weighed, shifts[, terms], coef(fit)[terms], se[terms])
    every <- unit_shifts(kernel_analysis(fit, by, method = "exact"))
    expect_equal(every$shift, sweep(shifts, 2, se, `*`))
    expect_equal(every$target$shift_squares, unname(colSums(shifts^2)))
    expect_equal(every$target$se, unname(se))
    expect_equal(every$target$rvsi_per_se, sigma(fit)^2)
  }
  expect_equal(shift_without(kernel_analysis(fit, method = "exact"), 1:2)$se, unname(se))
})

test_that("a gross outlier's shift and a lost coefficient's are right", {
  data <- transform(mtcars, mpg = replace(mpg, 3, 1e13), own = seq_len(32) == 9)
  fit <- lm(mpg ~ wt + own, data)
  result <- voi(fit, loss = loss_coef("wt"), method = "exact")
  expect_equal(result$without[3], coef(update(fit, data = data[-3, ]))[["wt"]], tolerance = 1e-10)
  expect_equal(result$shift[9], 0)
  lost <- voi(fit, loss = loss_fit(), method = "exact")[9, ]
  expect_true(identical(c(lost$shift, lost$without), c(NA_real_, NA_real_)))
  expect_true(is.na(lost$component))
})

test_that("among very many predictions, the one that moves most is found", {
  set.seed(1)
  data <- data.frame(x = matrix(rnorm(25000 * 8), 25000), y = rnorm(25000), g = 1:12500)
  data$y[7] <- 1e12
  fit <- lm(y ~ . - g, data)
  se <- predict(fit, se.fit = TRUE)$se.fit
  check <- function(result, unit, rows) {
    without <- predict(update(fit, data = data[-rows, ]), data)
    shifts <- t((fitted(fit) - without) / se)
    expect_largest_shifts(result[unit, ], shifts, fitted(fit), se, 1e-4)
    without
  }
  rows <- voi(fit, loss = loss_prediction(), method = "exact")
  without <- check(rows, 7, 7)
  check(rows, 20001, 20001)
  moved <- voi_shift(
    fit,
    7,
    loss = loss_prediction(),
    control = voi_control(memory_limit = 1e8),
    method = "exact"
  )
  expect_equal(moved$mean_without, unname(without))
  interval <- predict(update(fit, data = data[-7, ]), data, interval = "confidence")
  expect_equal(moved$upper_without, unname(interval[, "upr"]))
})

test_that("a hypothesis has its probability without each unit, and logs when it is certain", {
  fit <- lm(mpg ~ wt + hp, mtcars)
  chance <- function(rows, bound, log = FALSE) {
    rest <- update(fit, data = mtcars[-rows, ])
    pt((coef(rest)[["wt"]] - bound) / sqrt(vcov(rest)[2, 2]), df.residual(rest), log.p = log)
  }
  for (by in list(NULL, mtcars$carb)) {
    result <- voi(fit, by = by, loss = loss_hypothesis("wt > -3.5"), method = "exact")
    sets <- unname(split(1:32, by %||% 1:32))
    expect_equal(result$probability_without, vapply(sets, chance, 0, -3.5))
    expect_null(result$log_rvsi)
  }
  certain <- voi(fit, loss = loss_hypothesis("wt > 1e13"), method = "exact")
  rest <- vapply(1:32, chance, 0, 1e13, TRUE)
  ratio <- chance(99, 1e13, TRUE) - rest
  expect_equal(certain$log_rvsi, rest + log(1 + exp(ratio) * (ratio - 1)))
  expect_equal(exp(certain$log_rvsi - certain$log_pvsi), certain$evoir)
})

test_that("several working rows can stand for one observation, in every verb", {
  fit <- lm(mpg ~ wt + hp, mtcars)
  pair <- rep(1:16, 2)
  candidates <- function(newdata, weights) {
    x <- model.matrix(~ wt + hp, rbind(newdata, newdata * 2))
    list(working_x = x, observation = rep(1:3, 2))
  }
  linearised <- linearisation(
    coef(fit),
    model.matrix(fit),
    resid(fit),
    dispersion = sigma(fit)^2,
    df = 29,
    observation = pair
  )
  model <- handmade(16, coef(fit), linearised = linearised, candidates = candidates)
  same <- c("rvsi", "pvsi", "p_value", "shift", "without")
  expect_equal(
    voi(model, method = "laplace")[same],
    voi(fit, by = pair, method = "exact")[same],
    ignore_attr = TRUE
  )
  grouped <- voi(fit, by = rep(1:4, 8), method = "exact")
  expect_equal(
    voi(model, by = rep(1:4, 4), method = "laplace")[same],
    grouped[same],
    ignore_attr = TRUE
  )
  expect_equal(
    voi_set(model, 3, method = "laplace")$rvsi,
    voi_set(fit, 3, by = pair, method = "exact")$rvsi
  )
  expect_equal(
    voi_shift(model, 2:3, method = "laplace")$upper_without,
    voi_shift(fit, 2:3, by = pair, method = "exact")$upper_without
  )
  new <- mtcars[1:3, ]
  expect_equal(
    voi_plan(model, new, method = "laplace")$pvsi,
    voi_plan(fit, rbind(new, new * 2), by = rep(1:3, 2), method = "exact")$pvsi
  )
})

test_that("rows with correlated errors are deleted given the rest", {
  x <- model.matrix(~ wt + hp, mtcars)
  errors <- 0.6^abs(outer(1:32, 1:32, `-`))
  estimate <- function(rows) {
    weighted <- t(solve(errors[-rows, -rows], x[-rows, ]))
    drop(solve(weighted %*% x[-rows, ], weighted %*% mtcars$mpg[-rows]))
  }
  full <- estimate(99)
  both <- cbind(x, mtcars$mpg - x %*% full)
  given_rest <- function(sets) {
    precision <- solve(errors)
    whiten <- function(set) {
      backsolve(chol(precision[set, set]), precision[set, ] %*% both, transpose = TRUE)
    }
    rows <- do.call(rbind, lapply(sets, whiten))
    sets <- split(seq_len(nrow(rows)), rep(seq_along(sets), lengths(sets)))
    list(x = rows[, 1:3, drop = FALSE], residuals = rows[, 4], sets = sets)
  }
  white <- backsolve(chol(errors), both, transpose = TRUE)
  linearised <- linearisation(full, white[, 1:3], white[, 4], given_rest = given_rest)
  model <- handmade(32, full, linearised = linearised)
  se <- sqrt(diag(solve(crossprod(white[, 1:3]))))
  for (by in list(NULL, mtcars$carb)) {
    shifts <- refitted_shifts(estimate, split(1:32, by %||% 1:32), full, se)
    expect_largest_shifts(voi(model, by = by, method = "laplace"), shifts, full, se)
  }
  expect_equal(voi_shift(model, 4:5, method = "laplace")$mean_without, unname(estimate(4:5)))
  sets <- voi_set(model, 2, loss = loss_coef("wt"), method = "laplace")
  expect_equal(sets$rvsi[2], (full - estimate(as.integer(sets$units[[2]])))[["wt"]]^2)
})

test_that("random effects on working rows give the mixed model", {
  skip_if_not_installed("lme4")
  data <- lme4::sleepstudy[-1, ]
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), data)
  x <- model.matrix(fit)
  term <- list(codes = as.integer(data$Subject), z = x, covariance = lme4::VarCorr(fit)$Subject)
  candidates <- function(newdata, weights) {
    new <- cbind(1, newdata$Days)
    list(working_x = new, random = list(list(codes = c(1, 19), z = new)))
  }
  beta <- lme4::fixef(fit)
  linearised <- linearisation(beta, x, resid(fit), random = list(term), dispersion = sigma(fit)^2)
  model <- handmade(179, beta, linearised = linearised, candidates = candidates)
  same <- c("rvsi", "pvsi", "shift")
  expected <- voi(fit, method = "laplace", control = held_variances())
  expect_equal(
    voi(model, method = "laplace")[same],
    expected[same],
    ignore_attr = TRUE,
    tolerance = 1e-6
  )
  new <- data.frame(Days = c(0, 12), Subject = c("308", "new"))
  expect_equal(
    voi_plan(model, new, method = "laplace")$pvsi,
    voi_plan(fit, new, method = "laplace")$pvsi
  )
})

test_that("a study's own iteration and revision are used, and units left at one step are noted", {
  fit <- glm(breaks ~ wool * tension, poisson, warpbreaks, control = list(epsilon = 1e-13))
  refit <- function(rows) update(fit, data = warpbreaks[-rows, ])
  iterate <- function(rows, control) {
    if (!identical(rows, 9L)) structure(coef(refit(rows)), vcov = vcov(refit(rows)))
  }
  revise <- function(sets, columns, target) list(pvsi = 2 * columns$pvsi)
  rows <- model.matrix(fit) * sqrt(fitted(fit))
  build <- function(...) {
    handmade(54, coef(fit), linearised = linearisation(coef(fit), rows, resid(fit, "pearson"), ...))
  }
  plain <- voi(build(), method = "laplace")
  model <- build(iterate = iterate, revise = revise, iterate_seconds = 0.05)
  result <- voi(model, method = "laplace")
  expect_equal(result$rvsi[5], sum((rows %*% (coef(fit) - coef(refit(5))))^2))
  expect_equal(result$evoir, result$rvsi / plain$pvsi / 2)
  is_left <- abs(plain$shift) > 0.25 & result$rvsi == plain$rvsi
  expect_equal(!is.na(result$note), is_left)
  expect_true(is_left[9])
  expect_equal(
    voi_shift(model, 5, method = "laplace")$lower_without,
    unname(confint.default(refit(5))[, 1])
  )
  chance <- function(fit) pnorm(-0.5, coef(fit)[[2]], sqrt(vcov(fit)[2, 2]))
  chances <- c(chance(fit), chance(refit(5)))
  classes <- voi(model, loss = loss_hypothesis("woolB < -0.5"), method = "laplace")
  expect_equal(classes$probability_without[5], chances[2])
  both <- rbind(chances, 1 - chances)
  expect_equal(classes$rvsi[5], sum(both[, 1] * log(both[, 1] / both[, 2])))
})
