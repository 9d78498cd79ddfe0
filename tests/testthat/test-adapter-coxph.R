skip_if_not_installed("survival")
# The formulas' specials must be found under their own names.
withr::local_package("survival")

test_that("the row that dfbeta understates gets its true shift", {
  model <- coxph(Surv(time, status) ~ ., veteran)
  row <- voi(model, method = "laplace")[106, ]
  again <- coxph(Surv(time, status) ~ ., veteran[-106, ])
  expect_identical(as.character(row$component), "diagtime")
  expect_close(row$without, coef(again)[["diagtime"]], 1e-4)
  expect_close(abs(row$shift), 1.48, 0.005)
})

test_that("coxph agrees with refits under strata, ties, weights and offsets", {
  veteran$w <- 1 + veteran$age %% 3
  expect_like_refits(
    function(d) coxph(Surv(time, status) ~ karno + age + strata(celltype), d, ties = "breslow"),
    veteran
  )
  expect_like_refits(
    function(d) coxph(Surv(time %/% 30, status) ~ karno + offset(trt / 2), d, weights = w),
    veteran,
    "celltype"
  )
  expect_like_refits(function(d) coxph(Surv(start, stop, event) ~ age + transplant, d), heart, "id")
})

test_that("units that are not refitted are close to refits too", {
  set.seed(1)
  data <- survival_data(150, 10)
  fits <- list(
    function(d) coxph(Surv(time, status) ~ x + z, d),
    function(d) coxph(Surv(ceiling(4 * time), status) ~ x + z + strata(g), d)
  )
  for (fit in fits) {
    model <- fit(data)
    target <- list(contrasts = diag(2))
    change <- as_voi_study(model)$changes$measure(list(count = 150), target, voi_control())$change
    truth <- t(vapply(1:40, function(row) coef(model) - coef(fit(data[-row, ])), numeric(2)))
    expect_lt(sqrt(sum((change[1:40, ] - truth)^2) / sum(truth^2)), 0.1)
  }
})

test_that("cluster() sets the units and the errors, and the scores are survival's", {
  model <- coxph(Surv(tstart, tstop, status) ~ treat + age + cluster(id), cgd)
  study <- as_voi_study(model)
  expect_identical(study$errors, "clustered by id")
  expect_identical(nrow(voi(model, method = "laplace")), 128L)
  expect_close(study$vcov(), vcov(model))
  dfbeta <- study$scores$values() %*% study$scores$bread()
  expect_close(dfbeta, residuals(model, "dfbeta"), 1e-6, floor = 1e-6)
})

test_that("a subject's values do not depend on how its time is split into rows", {
  set.seed(2)
  data <- survival_data(400)
  split <- survSplit(Surv(time, status) ~ ., data, cut = c(0.5, 1, 2))
  split <- split[sample(nrow(split)), ]
  whole <- voi(coxph(Surv(time, status) ~ x + z, data), method = "laplace")
  parts <- voi(coxph(Surv(tstart, time, status) ~ x + z, split, id = id), method = "laplace")
  expect_close(parts$pvsi, whole$pvsi, 0.05)
  expect_lt(sum(abs(parts$rvsi - whole$rvsi)) / sum(whole$rvsi), 0.01)
})

test_that("clogit agrees with refits, and a matched pair's p-value is its conditional chance", {
  expect_like_refits(function(d) clogit(case ~ spontaneous + strata(stratum), d), infert, "stratum")
  expect_like_refits(function(d) clogit(case ~ spontaneous + induced + strata(stratum), d), infert)
  pairs <- data.frame(pair = rep(1:500, each = 2), x = 1:0, case = c(rep(0:1, 50), rep(1:0, 450)))
  result <- voi(clogit(case ~ x + strata(pair), pairs), by = ~pair, method = "laplace")
  expect_close(result$p_value[1], 0.1, 0.25)
})

test_that("predictions are hazard ratios as survival gives them", {
  model <- coxph(Surv(time, status) ~ celltype + splines::ns(age, 2) + strata(trt), veteran)
  new <- veteran[c(1, 100), ]
  expect_close(
    as_voi_study(model)$predictor(new, "response")$value,
    predict(model, new, type = "risk", reference = "sample")
  )
})

test_that("what the partial likelihood does not cover is refitted", {
  data <- transform(ovarian, month = futime %/% 200)
  models <- list(
    coxph(Surv(futime, fustat) ~ tt(age), data, tt = function(x, t, ...) x * log(t)),
    coxph(Surv(futime, fustat) ~ ridge(age, rx, theta = 1), data),
    coxph(Surv(month, fustat) ~ age, data, ties = "exact")
  )
  for (model in models) {
    result <- quietly(voi(model))
    expect_identical(attr(result, "voi")$method, "refit")
    expect_true(all(is.finite(result$rvsi)))
  }
})

test_that("survival times from the model are calibrated", {
  set.seed(3)
  data <- survival_data(6000, 4)
  model <- coxph(Surv(time, status) ~ x + z, data)
  expect_unsurprising(voi(model, method = "laplace"))
  expect_unsurprising(voi(model, by = ~g, method = "laplace"))
  # Within small strata PVSI is given the risk sets, which raises the mean of the ratio a little.
  small <- coxph(Surv(time, status) ~ x + z + strata(g %/% 3), data)
  expect_unsurprising(voi(small, by = ~g, method = "laplace"), slack = 0.2)
})

test_that("clustered and matched fits can be refitted", {
  clustered <- coxph(Surv(tstart, tstop, status) ~ treat + cluster(id), cgd)
  matched <- clogit(case ~ induced + strata(stratum), infert)
  for (model in list(clustered, matched)) {
    study <- as_voi_study(model)
    quick <- study$changes$iterate(1:3, voi_control())
    expect_close(refit_estimates(study, 1:3)$coefficients, quick, 1e-4)
  }
})

test_that("groups within small and middling strata are calibrated", {
  set.seed(11)
  for (size in c(12, 40)) {
    data <- transform(survival_data(3600, 4), stratum = (id - 1) %/% size)
    fit <- survival::coxph(survival::Surv(time, status) ~ x + z + strata(stratum), data)
    expect_unsurprising(voi(fit, by = ~g, method = "laplace"))
  }
})

test_that("a row without which a hazard ratio is zero leads, and says so", {
  data <- transform(survival::lung, rare = seq_along(age) %in% c(1, 3, 6))
  result <- voi(survival::coxph(survival::Surv(time, status) ~ age + rare, data))
  expect_identical(which.max(result$rvsi), 1L)
  expect_identical(which(!is.na(result$note)), 1L)
  expect_match(verdict(result)[2], "Without row 1, rareTRUE has no finite estimate")
})

test_that("a new subject is worth what such subjects add to the information", {
  set.seed(12)
  recruit <- function(x, arm) {
    time <- rexp(length(x), arm * exp(0.7 * x))
    limit <- runif(length(x), 0, 2)
    data.frame(x, arm, time = pmin(time, limit), status = time < limit)
  }
  fit <- function(d) survival::coxph(survival::Surv(time, status) ~ x + strata(arm), d)
  data <- recruit(rnorm(20000), rep(1:2, 10000))
  model <- fit(data)
  new <- data.frame(x = c(-2, 2, 2), arm = c(1, 1, 2))
  resolved <- function(x, arm) {
    c(vcov(model) - vcov(fit(rbind(data, recruit(rep(x, 200), arm))))) / 200
  }
  expect_close(
    voi_plan(model, new, loss = loss_coef(), method = "laplace")$pvsi,
    mapply(resolved, new$x, new$arm),
    0.25
  )
  expect_refused(voi_plan(model, data.frame(x = 0, arm = 3)), "stratum")
  heart <- survival::coxph(survival::Surv(start, stop, event) ~ age, survival::heart)
  expect_refused(voi_plan(heart, data.frame(age = 1)), "start-stop")
})

test_that("data that were sorted after the fit keep their order, if their names show it", {
  for (fitter in c(survival::coxph, survival::survreg)) {
    data <- survival::lung[1:100, ]
    fit <- fitter(survival::Surv(time, status) ~ age + sex, data)
    groups <- data$inst
    before <- voi(fit, by = groups, method = "laplace")
    data <- data[order(data$age), ]
    expect_close(voi(fit, by = groups, method = "laplace")$rvsi, before$rvsi)
    expect_close(voi(fit, by = ~inst, method = "laplace")$rvsi, before$rvsi)
    rownames(data) <- NULL
    expect_refused(voi(fit), "changed")
  }
})

test_that("fragility's sets have coxph's own test, for rows and for clusters", {
  data <- na.omit(lung[c("time", "status", "age", "sex", "inst")])[1:120, ]
  fits <- list(
    function(d) coxph(Surv(time, status) ~ age + strata(sex), d),
    function(d) coxph(Surv(time, status) ~ age + sex, d, cluster = inst)
  )
  units <- list(rownames(data), data$inst)
  for (case in 1:2) {
    test <- function(set) {
      table <- coef(summary(fits[[case]](data[!units[[case]] %in% set, ])))
      table["age", c("coef", c("se(coef)", "robust se")[case], "Pr(>|z|)")]
    }
    result <- voi_fragility(fits[[case]](data), "age", by = units[[case]], max_share = 0.3)
    expect_sets_refitted(result, test, 1e-5)
  }
})
