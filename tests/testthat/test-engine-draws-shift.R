fit <- lm(Volume ~ Girth + Height, trees)
groups <- rep_len(1:5, 31)

# Under the flat prior the posterior is a t about the least-squares fit.
posterior_sd <- function(se) se * sqrt(28 / 26)
without <- function(g) lm(Volume ~ Girth + Height, trees[groups != g, ])
changes <- t(vapply(1:5, function(g) coef(fit) - coef(without(g)), coef(fit)))
scaled <- sweep(changes, 2, posterior_sd(sqrt(diag(vcov(fit)))), `/`)

analysis_of <- function(model, method, loss = NULL, control = voi_control(20000, 40)) {
  prepare(model, list(), groups, loss, NULL, method, control)
}

test_that("every method gives the shift that refitting does", {
  set.seed(1)
  slopes <- loss_coef(c("Girth", "Height"))
  box <- black_box(Volume ~ Girth + Height, trees)
  methods <- c("reweight", "reweight", "regression", "knn")
  for (run in Map(list, list(fit, box, box, fit), methods)) {
    found <- quietly(unit_influence(analysis_of(run[[1]], run[[2]], slopes)))
    chosen <- cbind(1:5, as.integer(found$columns$component) + 1)
    expect_identical(levels(found$columns$component), c("Girth", "Height"))
    expect_lt(max(abs(found$columns$shift - scaled[chosen])), 0.06)
    expect_lt(max(apply(abs(scaled[, -1]), 1, max) - abs(scaled[chosen])), 0.06)
    expect_lt(max(abs(found$columns$without - (coef(fit)[chosen[, 2]] - changes[chosen]))), 0.02)
    expect_close(found$target$se, posterior_sd(sqrt(diag(vcov(fit))))[-1], 0.03)
    expect_close(found$target$estimate, coef(fit)[-1], 0.02)
    expect_close(found$target$shift_squares, colSums(scaled^2)[-1], 0.15)
  }
})

test_that("every unit's shift in every component needs no simulation", {
  set.seed(2)
  found <- unit_shifts(analysis_of(fit, "reweight"))
  expect_identical(colnames(found$shift), names(coef(fit)))
  expect_lt(max(abs(sweep(found$shift, 2, found$target$se, `/`) - scaled)), 0.08)
  one <- shift_without(analysis_of(fit, "reweight"), 3:4)
  expect_close(one$se, found$target$se, 0.03)
})

test_that("a hypothesis has its probability without each unit", {
  set.seed(3)
  chance <- function(g) {
    rest <- without(g)
    pt((coef(rest)[["Girth"]] - 4.6) / sqrt(vcov(rest)[2, 2]), rest$df.residual)
  }
  stated <- voi(fit, by = groups, loss = loss_hypothesis("Girth > 4.6"), method = "reweight")
  expect_lt(max(abs(stated$probability_without - vapply(1:5, chance, 0))), 0.02)
  expect_lt(max(abs(stated$shift - scaled[, "Girth"])), 0.06)
  classed <- voi(
    fit,
    by = groups,
    loss = loss_hypothesis(function(theta) theta[, "Girth"] <= 4.6),
    method = "reweight"
  )
  expect_lt(max(abs(classed$probability_without - vapply(1:5, chance, 0))), 0.02)
  expect_true(all(is.na(classed$shift)))
})

test_that("many predictions through a link shift as a few do", {
  set.seed(4)
  d <- data.frame(x = rnorm(40), g = gl(4, 10))
  d$y <- rpois(40, exp(1 + 0.5 * d$x))
  shifts <- function(x) {
    set.seed(5)
    loss <- loss_prediction(data.frame(x = x))
    control <- voi_control(4000)
    unit_shifts(prepare(glm(y ~ x, poisson, d), list(), ~g, loss, NULL, "reweight", control))
  }
  few <- shifts(c(-1, 1))
  many <- shifts(seq(-1, 1, length.out = 150))
  expect_lt(max(abs(many$shift[, c(1, 150)] - few$shift)), 0.01)
  expect_close(many$target$estimate[c(1, 150)], few$target$estimate, 1e-3)
  expect_close(many$target$se[c(1, 150)], few$target$se, 0.01)
})

test_that("many coefficients do not bias the default loss", {
  set.seed(6)
  d <- data.frame(y = rnorm(400), matrix(rnorm(400 * 99), 400))
  design <- model.matrix(y ~ ., d)
  root <- chol(crossprod(design))
  means <- function(theta, data) tcrossprod(theta, design[as.integer(data$row), , drop = FALSE])
  d$row <- 1:400
  model <- bayes_model(
    d,
    "y",
    function(data, draws) {
      noise <- backsolve(root, matrix(rnorm(100 * draws), 100))
      `colnames<-`(t(noise + qr.solve(design, data$y)), colnames(design))
    },
    function(theta, data) means(theta, data) + rnorm(nrow(theta) * nrow(data)),
    function(theta, data) -(rep(data$y, each = nrow(theta)) - means(theta, data))^2 / 2
  )
  result <- quietly(voi(model, control = voi_control(500, refits = 0), method = "reweight"))
  leverage <- hat(design, FALSE)
  truth <- leverage * (qr.resid(qr(design), d$y) / (1 - leverage))^2
  calm <- truth < 0.5
  expect_close(sum(result$rvsi[calm]) / sum(truth[calm]), 1, 0.05)
})

test_that("a residual standard deviation moves as its inverse-gamma posterior says", {
  set.seed(7)
  log_sigma <- function(fit) (log(deviance(fit) / 2) - digamma(fit$df.residual / 2)) / 2
  expected <- vapply(1:5, function(g) log_sigma(without(g)), 0)
  result <- voi(fit, by = groups, loss = loss_variance(), method = "reweight")
  expect_lt(max(abs(result$without - expected)), 0.01)
  expect_lt(max(abs(sqrt(result$rvsi) - abs(log_sigma(fit) - expected))), 0.01)
})
