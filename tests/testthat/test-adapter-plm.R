skip_if_not_installed("plm")

terms <- c("x1", "x2")

fit_plm <- function(data, formula = y ~ x1 + x2, ...) {
  plm::plm(formula, data, index = c("firm", "year"), ...)
}

# By the names of the data's rows, since plm sorts them.
in_data_order <- function(result, data) {
  as.data.frame(result)[match(rownames(data), result$unit), ]
}

test_that("within, pooled, differenced and between fits equal their refits", {
  set.seed(1)
  d <- random_panel(8, 5)
  settings <- list(
    list(model = "within"),
    list(model = "within", effect = "twoways"),
    list(effect = "time", formula = y ~ x1 + x2 + treated | . - treated + z1 + z2),
    list(model = "pooling"),
    list(model = "fd"),
    list(model = "fd", formula = y ~ x1 + x2 - 1),
    list(model = "between")
  )
  for (setting in settings) {
    refit <- function(data) coef(do.call(fit_plm, c(list(data), setting)))
    arguments <- modifyList(list(formula = y ~ x1 + x2, index = c("firm", "year")), setting)
    fit <- rlang::inject(plm::plm(data = d, !!!arguments))
    rows <- quietly(voi(fit, by = seq_len(nrow(d)), loss = loss_coef(terms), method = "exact"))
    expect_changes(rows, refit_changes_by(refit, d), terms)
    expect_false(anyNA(rows$pvsi))
    for (by in c("firm", "batch")) {
      result <- quietly(voi(fit, by = by, loss = loss_coef(terms), method = "exact"))
      expect_changes(result, refit_changes_by(refit, d, d[[by]]), terms)
    }
  }
})

test_that("rows carry the names that they have in unsorted data", {
  set.seed(2)
  d <- random_panel()
  result <- voi(plm::plm(y ~ x1 + x2, d, index = c("firm", "year")), method = "exact")
  expect_same_measures(
    in_data_order(result, d),
    voi(y ~ x1 + x2, d, absorb = ~firm, method = "exact")
  )
})

test_that("random effects equal generalised least squares at the fitted components", {
  data("Produc", package = "plm", envir = environment())
  effects <- list(individual = "state", twoways = c("state", "year"), nested = c("state", "region"))
  for (effect in names(effects)) {
    d <- Produc[Produc$year < 1975, ]
    # plm's nested estimator is generalised least squares only for a balanced panel.
    d <- if (effect == "nested") d else d[-c(3, 50), ]
    x <- cbind(1, d$unemp, log(d$emp))
    fit <- plm::plm(
      log(gsp) ~ unemp + log(emp),
      d,
      index = c("state", "year", "region"),
      model = "random",
      effect = effect
    )
    variances <- plm::ercomp(fit)$sigma2
    share <- function(labels, variance) variance * outer(labels, labels, `==`)
    shared <- Map(share, d[effects[[effect]]], variances[-1])
    covariance <- Reduce(`+`, shared, diag(variances[[1]], nrow(d)))
    refit <- function(data) {
      rows <- match(rownames(data), rownames(d))
      whitened <- solve(covariance[rows, rows], x[rows, ])
      c(unemp = solve(crossprod(whitened, x[rows, ]), crossprod(whitened, log(data$gsp)))[2])
    }
    result <- voi(fit, by = ~year, loss = loss_coef("unemp"), method = "laplace")
    expect_changes(result, refit_changes_by(refit, d, d$year))
    expect_true(all(result$pvsi > 0))
  }
})

test_that("EVOIR averages one for rows of differenced and between fits", {
  set.seed(3)
  d <- expand.grid(year = 1:5, firm = 1:400)
  d[c("x1", "x2", "e")] <- rnorm(3 * 2000)
  responses <- list(fd = ave(d$e, d$firm, FUN = cumsum), between = d$e + rnorm(400)[d$firm])
  for (estimator in names(responses)) {
    d$y <- d$x1 + responses[[estimator]]
    result <- voi(fit_plm(d, model = estimator), by = 1:2000, method = "exact")
    expect_lt(abs(mean(result$evoir) - 1), 0.1)
    expect_gt(ks.test(result$p_value, "punif")$p.value, 0.01)
  }
})

test_that("other estimators fall back on refits", {
  set.seed(4)
  d <- random_panel(8, 5)
  index <- c("firm", "year")
  fits <- list(
    function(d) plm::plm(y ~ x1 + log(w), d, index = index, weights = w),
    function(d) plm::plm(y ~ x1 + treated | x1 + z1, d, index = index, model = "random")
  )
  for (fit in fits) {
    result <- quietly(voi(fit(d), by = ~firm, loss = loss_coef("x1")))
    expect_identical(attr(result, "voi")$method, "refit")
    expect_changes(result, refit_changes_by(function(d) coef(fit(d)), d, d$firm), "x1")
  }
})

test_that("the scores give plm's own clustered covariance", {
  set.seed(5)
  d <- random_panel(20, 6, 1)
  d <- d[d$firm <= 20 & d$year < 30, ]
  for (estimator in c("within", "random", "fd")) {
    fit <- plm::plm(y ~ x1 + x2, d, index = c("firm", "year"), model = estimator)
    scores <- as_voi_study(fit)$scores
    changes <- rowsum(scores$values(), plm::index(fit)$firm) %*% scores$bread()
    expect_equal(crossprod(changes), plm::vcovHC(fit), ignore_attr = TRUE)
  }
})

test_that("disconnected sets keep plm's errors, and a difference from the dummy fit's is said", {
  d <- data.frame(firm = rep(1:9, each = 3), year = rep(1:3, 9) + rep(c(0, 3, 6), each = 9))
  d <- transform(d, x = sin(1:27), y = cos((1:27)^2))
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"), effect = "twoways")
  dummies <- lm(y ~ x + factor(firm) + factor(year), d)
  expect_equal(as_voi_study(fit)$vcov()[[1]], vcov(fit)[[1]])
  if (fit$df.residual != dummies$df.residual) {
    expect_warning(voi(fit, method = "exact"), "times the classical", class = "retrovoi_warning")
  }
})

test_that("estimators of whole individuals are refitted, whatever the order of the data", {
  set.seed(6)
  d <- expand.grid(year = 1:5, firm = 1:8)[sample(40), ]
  d[c("x", "y")] <- rnorm(80)
  index <- c("firm", "year")
  plm <- plm::plm
  fits <- list(
    function(d) plm::pmg(y ~ x, d, index = index),
    function(d) plm::pggls(y ~ x, d, index = index, model = "pooling"),
    # This fit keeps no environment in which to find its data.
    function(d) {
      formula <- y ~ lag(y) + x | lag(y, 2)
      rlang::inject(plm::pgmm(!!formula, !!d, index = !!index, effect = "individual"))
    }
  )
  for (fit in fits) {
    result <- quietly(expect_method(voi(fit(d), loss = loss_coef("x")), "refit"))
    expect_changes(result, refit_changes_by(function(d) coef(fit(d)), d, d$firm), "x")
  }
})

test_that("a pooled fit with a gross error equals lm()", {
  set.seed(7)
  d <- random_panel()
  d$y[4] <- 1e10
  result <- voi(plm::plm(y ~ x1, d, index = c("firm", "year"), model = "pooling"), method = "exact")
  expect_same_measures(in_data_order(result, d), voi(lm(y ~ x1, d), method = "exact"), 1e-5)
})
