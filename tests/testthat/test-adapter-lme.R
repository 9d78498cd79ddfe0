skip_if_not_installed("nlme")

test_that("lme equals lmer for the same model", {
  skip_if_not_installed("lme4")
  sleep <- lme4::sleepstudy
  pairs <- list(
    list(
      nlme::lme(Reaction ~ Days, sleep, ~ Days | Subject),
      lme4::lmer(Reaction ~ Days + (Days | Subject), sleep),
      ~Subject
    ),
    list(
      nlme::lme(yield ~ nitro + Variety, nlme::Oats, ~ 1 | Block / Variety),
      lme4::lmer(yield ~ nitro + Variety + (1 | Block / Variety), nlme::Oats),
      ~Block
    )
  )
  for (pair in pairs) {
    for (by in list(NULL, pair[[3]])) {
      results <- lapply(pair[1:2], voi, by = by, method = "laplace")
      expect_same_measures(results[[1]], results[[2]], 5e-3)
    }
  }
  new <- data.frame(Days = c(3, 12), Subject = c("308", "new"))
  plans <- lapply(pairs[[1]][1:2], voi_plan, new, method = "laplace")
  expect_close(plans[[1]]$pvsi, plans[[2]]$pvsi, 1e-3)
})

test_that("variance functions and correlations give least squares at the fit's covariance", {
  rats <- as.data.frame(nlme::BodyWeight)
  rats$Rat <- factor(rats$Rat, ordered = FALSE, levels = unique(rats$Rat))
  x <- model.matrix(~ Time + Diet, rats)
  for (correlation in list(NULL, nlme::corExp(form = ~Time))) {
    fit <- nlme::lme(weight ~ Time + Diet, rats, ~ Time | Rat, correlation, nlme::varPower())
    covariance <- diag(176)
    for (rat in levels(rats$Rat)) {
      rows <- rats$Rat == rat
      covariance[rows, rows] <- nlme::getVarCov(fit, rat, "marginal")[[1]]
    }
    for (by in list(rats$Rat, rats$Time)) {
      truth <- by_fixed_covariance(x, rats$weight, covariance, split(1:176, by))
      expect_same_measures(
        voi(fit, by = by, loss = loss_coef(), method = "laplace", control = held_variances()),
        truth,
        1e-6
      )
    }
    truth <- by_fixed_covariance(x, rats$weight, covariance, 1:12)
    expect_close(
      voi(fit, loss = loss_coef(), method = "laplace", control = held_variances())$rvsi[1:12],
      truth$rvsi,
      1e-6
    )
    expect_refused(voi(fit, method = "reweight"), "sampler|posterior")
  }
  expect_verbs_agree(fit, "Time", by = ~Rat)
  rest <- rats[-(1:11), ]
  own <- nlme::lme(weight ~ Time + Diet, rest, ~ Time | Rat, correlation, nlme::varPower())
  expect_close(as_voi_study(fit)$refit(1:11)$coefficients, nlme::fixef(own), 1e-3)
})

test_that("lme is calibrated", {
  set.seed(1)
  analyse <- function(by) {
    data <- data.frame(x = rnorm(320), g = gl(40, 8))
    data$y <- data$x + rnorm(40)[data$g] + c(replicate(40, arima.sim(list(ar = 0.4), 8)))
    voi(nlme::lme(y ~ x, data, ~ 1 | g, nlme::corAR1()), by = by, method = "laplace")
  }
  expect_uniform_surprise(function() analyse(NULL), 3)
  expect_uniform_surprise(function() analyse(~g), 10)
})

test_that("a nonlinear mixed model is near refits, in which its variances also move", {
  pines <- function(data) {
    rlang::inject(nlme::nlme(
      height ~ SSasymp(age, top, first, rate),
      !!data,
      top + first + rate ~ 1,
      top ~ 1 | Seed,
      start = c(top = 103, first = -8.5, rate = -3.3)
    ))
  }
  fit <- pines(Loblolly)
  refit <- function(tree) nlme::fixef(pines(Loblolly[as.integer(Loblolly$Seed) != tree, ]))
  result <- voi(fit, by = ~Seed, loss = loss_coef(), method = "laplace")
  expect_like_deletion(result, nlme::fixef(fit), refit, 0.3, among = 4, others = 0.05)
  expect_true(
    all(is.finite(voi(fit, loss = loss_prediction(data.frame(age = 30)), method = "laplace")$pvsi))
  )
})

test_that("fragility's sets have lme's own test, for terms between subjects and within them", {
  data <- as.data.frame(nlme::Orthodont)
  fit <- function(d) nlme::lme(distance ~ I(age - 11) * Sex, d, ~ 1 | Subject)
  terms <- c("SexFemale", "I(age - 11):SexFemale")
  units <- list(as.character(data$Subject), rownames(data))
  for (case in 1:2) {
    test <- function(set) {
      table <- coef(summary(fit(data[!units[[case]] %in% set, ])))
      table[terms[case], c("Value", "Std.Error", "p-value")]
    }
    result <- voi_fragility(fit(data), terms[case], by = units[[case]], max_share = 0.15)
    expect_sets_refitted(result, test, 1e-4)
  }
})
