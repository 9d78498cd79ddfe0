savings <- lm(sr ~ ., LifeCycleSavings)
audit <- voi_audit(savings)

test_that("an audit has the fit's own tests, and says which claim is borderline and why", {
  expect_identical(audit$term, c("pop15", "pop75", "dpi", "ddpi"))
  own <- cbind(coef(summary(savings)), confint(savings))[-1, ]
  columns <- c("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")
  expect_equal(as.matrix(as.data.frame(audit)[columns]), own, ignore_attr = TRUE)
  expect_identical(audit$status, c("stable", "stable", "stable", "borderline"))
  expect_identical(audit$units[[4]], "Japan")
  expect_match(printed(audit), "^Of 4 claims, 1 is borderline and 3 are stable")
  expect_match(
    printed(audit),
    "any one of 14 of the 50 rows.*Japan most.*p = 0.099.*None is an outlier"
  )
  expect_match(printed(audit), "pop15, pop75 and dpi, means that.*voi_fragility")
  expect_no_match(printed(audit), "RVSI|PVSI|prior|method", ignore.case = TRUE)
})

test_that("every deletion of a linear model is exact, under any errors", {
  fit <- function(data) lm(sr ~ ., data)
  expect_true_deletions(fit, LifeCycleSavings)
  expect_true(all(voi_without(audit)$is_exact))
  skip_if_not_installed("sandwich")
  robust <- function(covariance) {
    function(fit) {
      se <- sqrt(diag(covariance(fit)))
      cbind(coef(fit), se, 2 * pt(-abs(coef(fit) / se), df.residual(fit)))
    }
  }
  expect_true_deletions(fit, LifeCycleSavings, vcov = "HC3", table = robust(sandwich::vcovHC))
  chicks <- as.data.frame(ChickWeight)
  growth <- function(data) lm(weight ~ Time + Diet + Chick - Chick, data)
  by_chick <- robust(function(fit) sandwich::vcovCL(fit, droplevels(model.frame(fit)$Chick)))
  expect_true_deletions(growth, chicks, vcov = ~Chick, by = "Chick", table = by_chick)
  expect_identical(unique(voi_audit(growth(chicks), vcov = ~Chick)$by), "Chick")
})

test_that("a logistic model's deletions are its refits', and one row ends a significance", {
  data <- transform(MASS::birthwt, race = factor(race))
  fit <- function(data) glm(low ~ smoke + age + lwt + race + ht + ui + ptl, binomial, data)
  found <- expect_true_deletions(fit, data, term = c("lwt", "age", "ht"))
  expect_identical(found$status, c("borderline", "stable", "stable"))
  expect_false(all(voi_without(found)$is_exact))
  ratios <- voi_audit(fit(data), "lwt", exponentiate = TRUE)
  changed <- c("estimate", "conf_low", "conf_high", "estimate_without", "lowest", "highest")
  expect_equal(unlist(ratios[changed]), exp(unlist(found[1, changed])), tolerance = 1e-4)
  expect_identical(ratios$std_error, found$std_error[1])
  expect_match(printed(ratios), "odds ratio for lwt is 0.985.*one of the 189 rows.*p = 0.051")
})

test_that("Cox and mixed models' deletions are their refits', with variances estimated again", {
  skip_if_not_installed("survival")
  cox <- function(data) survival::coxph(survival::Surv(time, status) ~ karno + age, data)
  found <- expect_true_deletions(cox, survival::veteran[1:90, ])
  expect_match(printed(found), "log hazard ratio for karno")
  skip_if_not_installed("lmerTest")
  mixed <- function(data) lmerTest::lmer(extra ~ group + (1 | ID), data)
  expect_true_deletions(mixed, sleep, by = "ID")
  expect_identical(voi_audit(mixed(sleep))$by, "ID")
})

test_that("a model that can only be refitted is audited by refits", {
  fit <- function(data) MASS::rlm(stack.loss ~ ., data, maxit = 100)
  table <- function(fit) cbind(coef(summary(fit))[, 1:2], 2 * pnorm(-abs(coef(summary(fit))[, 3])))
  found <- expect_true_deletions(fit, stackloss, table = table)
  expect_true(all(is.na(found$effective_units)))
})

test_that("a joint test is the fit's own F, with and without each unit", {
  skip_if_not_installed("carData")
  p_value <- function(data) anova(lm(conformity ~ fcategory * partner.status, data))[3, 5]
  data <- carData::Moore
  found <- voi_audit(lm(conformity ~ fcategory * partner.status, data), "fcategory:partner.status")
  expect_equal(found$p_value, p_value(data))
  expect_equal(voi_without(found)$p_value, vapply(1:45, function(row) p_value(data[-row, ]), 0))
  expect_true(is.na(found$estimate))
  expect_match(printed(found), "p = 0.023.*either of two of the 45 rows")
})

test_that("a meta-analysis has the table of leave1out()", {
  skip_if_not_installed("metafor")
  skip_if_not_installed("metadat")
  data <- metafor::escalc(
    "OR",
    ai = ai,
    n1i = n1i,
    ci = ci,
    n2i = n2i,
    data = metadat::dat.egger2001
  )
  fit <- metafor::rma(yi, vi, data = data, slab = study)
  found <- voi_audit(fit, exponentiate = TRUE)
  own <- as.data.frame(metafor::leave1out(fit, transf = exp))
  expect_equal(
    voi_without(found)[c("estimate", "p_value", "conf_low", "conf_high", "tau2", "i2")],
    own[c("estimate", "pval", "ci.lb", "ci.ub", "tau2", "I2")],
    ignore_attr = TRUE,
    tolerance = 1e-6
  )
  expect_match(printed(found), "pooled odds ratio is 0.465.*16 studies")
})

test_that("a claim with no estimate without a unit, or with too few, rests on leverage", {
  fourth <- voi_audit(lm(y4 ~ x4, anscombe))
  expect_identical(fourth$status, "leverage")
  expect_match(printed(fourth), "no estimate without row 8")
  expect_true(is.na(voi_without(fourth)$estimate[8]))
  separated <- voi_audit(glm(am ~ wt + hp, binomial, mtcars), "wt")
  expect_match(printed(separated), "no finite estimate without Toyota Corona")
  set.seed(1)
  data <- data.frame(y = c(0.1, 0.2, rnorm(78)), rare = 1:80 < 3)
  thin <- voi_audit(lm(y ~ rare, data))
  expect_identical(thin$status, "leverage")
  expect_setequal(thin$units[[1]], c("1", "2"))
  partial <- scale(data$rare)^2
  expect_close(thin$effective_units, sum(partial)^2 / sum(partial^2), 0.02)
})

test_that("several models and groupings give one table", {
  models <- list(short = mpg ~ wt, long = mpg ~ wt + hp)
  found <- voi_audit(models, "wt", data = mtcars, by = list(NULL, ~carb))
  expect_identical(found$model, rep(c("short", "long"), each = 2))
  expect_identical(found$by, rep(c("rows", "carb"), 2))
  alone <- voi_audit(lm(mpg ~ wt + hp, mtcars), "wt", by = ~carb)
  expect_equal(voi_without(found[4, ])[-1], voi_without(alone)[-1])
  expect_identical(nrow(voi_without(found)), 76L)
  expect_identical(voi_without(alone)$unit, voi(lm(mpg ~ wt, mtcars), by = ~carb)$unit)
})

test_that("alpha and null move the test, and weight zero leaves it as it is", {
  found <- voi_audit(savings, "pop15", alpha = 0.1, null = -0.2)
  moved <- lm(sr ~ . + offset(-0.2 * pop15), LifeCycleSavings)
  expect_equal(found$p_value, coef(summary(moved))[2, 4])
  expect_equal(found$conf_low, confint(savings, level = 0.9)[2, 1])
  weighted <- voi_audit(lm(mpg ~ wt, mtcars, weights = rep(0:1, c(1, 31))))
  expect_identical(voi_without(weighted)$estimate[1], weighted$estimate)
})

test_that("a claim is not called stable when no refit can be made", {
  fit <- local({
    data <- MASS::birthwt
    fit <- glm(low ~ age, binomial, data)
    fit$call[[1]] <- quote(no_such_fitter)
    fit
  })
  found <- voi_audit(fit)
  expect_identical(found$status, NA_character_)
  expect_match(printed(found), "could not be judged.*refits failed")
})

test_that("an audit is plain data that can be filtered, tidied and saved", {
  saved <- unserialize(serialize(audit, NULL))
  expect_identical(printed(saved), printed(audit))
  expect_lt(length(serialize(audit, NULL)), 3e4)
  expect_match(printed(audit[4:3, ]), "^Of 2 claims")
  expect_identical(class(audit[c("term", "status")]), "data.frame")
  expect_identical(class(rbind(audit, audit)), "data.frame")
  expect_identical(tidy(audit)$conf.low, audit$conf_low)
  expect_identical(
    glance(audit)[c("nobs", "n.borderline")],
    data.frame(nobs = 50, n.borderline = 1L)
  )
  expect_match(printed(summary(audit)), "lowest highest")
  expect_identical(nrow(summary(audit)$suspects), 0L)
})

test_that("a long table keeps its leading units, and says so", {
  table <- voi_without(audit[4, ])
  kept <- leading_deletions(list(without = table, row = as.list(audit[4, ])), 5)
  expect_true(all(
    c(which.min(table$estimate), which.max(table$estimate)) %in% match(kept$unit, table$unit)
  ))
  short <- audit[4, ]
  attr(short, "voi")$claims[[4]]$without <- kept[-(1:3)]
  expect_message(voi_without(short), "leading units only", class = "retrovoi_message")
})

test_that("the forest plot marks the deletions that change the significance", {
  withr::local_pdf(NULL)
  drawn <- plot(audit[4, ])
  expect_identical(sum(drawn$data$kind == "Significance changes"), 14L)
  expect_match(autoplot(audit, n = 5)$labels$caption, "Only the 5\\sof 50 rows")
  ratios <- voi_audit(glm(breaks ~ wool + tension, poisson, warpbreaks), exponentiate = TRUE)
  expect_equal(ggplot2::layer_data(autoplot(ratios), 4)$xintercept, rep(0, 3))
  mixed <- voi_audit(lm(breaks ~ wool + tension, warpbreaks), c("woolB", "tension"))
  expect_silent(plot(mixed))
  expect_silent(plot(voi_audit(lm(y4 ~ x4, anscombe))))
})

test_that("bad input is refused", {
  expect_refused(voi_audit(savings, "ddp"), "ddpi")
  expect_refused(voi_audit(savings, alpha = 1), "alpha")
  expect_refused(voi_audit(list()), "empty")
  expect_refused(voi_audit(list(a = savings, a = savings)), "differ")
  expect_refused(voi_audit(savings, exponentiate = NA), "exponentiate")
  expect_refused(voi_audit(savings, trem = "ddpi"), "trem")
  expect_refused(voi_without(voi(savings)), "voi_audit")
})

test_that("an audit leaves the random seed alone, and does not depend on it", {
  set.seed(5)
  before <- .Random.seed
  expect_identical(voi_audit(savings), audit)
  expect_identical(.Random.seed, before)
})

test_that("a Stan fit's claim is significant when its interval excludes the null", {
  skip_if_not_installed("rstanarm")
  fit <- fitted_once("stan_glm")
  found <- quietly(voi_audit(fit, "wt", control = voi_control(refits = 0)))
  draws <- as.matrix(fit)[, "wt"]
  expect_close(c(found$conf_low, found$conf_high), unname(quantile(draws, c(0.025, 0.975))), 0.01)
  expect_identical(found$status, "stable")
  near <- quietly(voi_audit(
    fit,
    "wt",
    null = found$conf_high + 0.01,
    control = voi_control(refits = 0)
  ))
  expect_identical(near$status, "borderline")
  exact <- voi_without(voi_audit(lm(formula(fit), mtcars), "wt"))
  shifts <- quietly(voi_without(found))$estimate - found$estimate
  expect_lt(max(abs(shifts - (exact$estimate - mean(exact$estimate)))), 0.15 * found$std_error)
})

test_that("voi() says when one unit changes a significance, and then has something to check", {
  data <- transform(MASS::birthwt, race = factor(race))
  fit <- glm(low ~ smoke + age + lwt + race + ht + ui + ptl, binomial, data)
  said <- printed(voi(fit, term = "lwt"))
  expect_match(said, "Without row 187, lwt is no longer significant \\(p = 0.051, from 0.028\\)")
  expect_no_match(said, "nothing to check")
  expect_match(said, "voi_audit.*no test of a coefficient")
  expect_match(printed(voi(savings)), "Without Japan, ddpi is no longer significant")
  expect_identical(
    voi(fit, term = "race")$rvsi,
    voi(fit, loss = loss_coef(c("race2", "race3")))$rvsi
  )
  expect_refused(voi(fit, term = "lwt", loss = loss_fit()), "only one")
})

test_that("voi() finds a change of significance whenever there is one", {
  set.seed(1)
  for (run in 1:30) {
    rows <- sample(c(12, 40, 300), 1)
    data <- data.frame(x = rt(rows, 4), z = rnorm(rows))
    fit <- lm(y ~ x + z, transform(data, y = 2 * x / sqrt(rows) + rt(rows, 4)))
    vcov <- if (run %% 2 == 0) "HC1"
    found <- voi_audit(fit, vcov = vcov)
    changes <- result_info(voi(fit, vcov = vcov))$significance$changes
    expect_setequal(as.character(changes$term), found$term[found$n_changing > 0])
  }
})

test_that("few clusters are found in either way, whatever the units and beside an outlier", {
  skip_if_not_installed("AER")
  guns <- get(utils::data("Guns", package = "AER", envir = environment()))
  guns$law <- as.numeric(guns$state == "Ohio" & as.numeric(as.character(guns$year)) >= 1988)
  audit <- function(formula, ...) voi_audit(formula, data = guns, absorb = ~ state + year, ...)
  both <- audit(log(violent) ~ law, vcov = ~ state + year)
  expect_identical(both$by, c("state", "year"))
  expect_identical(both$status, c("leverage", NA))
  expect_match(printed(both), "By state, the .* no estimate without Ohio")
  years <- audit(log(violent) ~ law, vcov = ~state, by = ~year)
  expect_match(years$note, "very few clusters")
  expect_match(printed(audit(murder ~ law, vcov = ~state)), "no estimate without Ohio")

  d <- transform(cars, last = seq_along(dist) == 25)
  d$dist[20] <- 600
  slipped <- voi_audit(lm(dist ~ speed + last, d), "lastTRUE")
  expect_match(printed(slipped), "no estimate without row 25")
})

test_that("under robust errors, a gross slip at the edge of the design is an outlier", {
  for (slip in list(c(50, 850), c(50, 8500), c(1, 2000))) {
    d <- cars
    d$dist[slip[1]] <- slip[2]
    audit <- voi_audit(lm(dist ~ speed, d), vcov = "HC3")
    expect_identical(audit$status, "outliers")
    expect_identical(audit$units[[1]], as.character(slip[1]))
  }
})

test_that("emmeans's tests keep their adjustment and their labels", {
  skip_if_not_installed("emmeans")
  fit <- function(d) lm(log(breaks) ~ wool * tension, d)
  for (adjust in c("tukey", "bonferroni", "sidak")) {
    ratios <- function(fit) {
      pairs(emmeans::emmeans(fit, ~ tension | wool, type = "response"), adjust = adjust)
    }
    own <- function(d) summary(ratios(fit(d)), infer = TRUE)
    audit <- voi_audit(fit(warpbreaks), ratios(fit(warpbreaks)))
    shown <- c("ratio", "lower.CL", "upper.CL", "p.value")
    ours <- c("estimate", "conf_low", "conf_high", "p_value")
    expect_each_near(as.list(audit)[ours], as.list(own(warpbreaks))[shown], 1e-5)
    expect_match(audit$term[1], "L / M")
    expect_true(all(is.na(audit$note)))
    without <- voi_without(audit)
    without <- without[without$unit == "5", ours]
    expect_each_near(as.list(without), as.list(own(warpbreaks[-5, ]))[shown], 1e-5)
  }
  stepwise <- pairs(emmeans::emmeans(fit(warpbreaks), ~ tension | wool), adjust = "holm")
  expect_match(voi_audit(fit(warpbreaks), stepwise)$note, "not adjusted")
})

test_that("two or three groups are thin evidence, and none is an outlier", {
  expect_identical(voi_audit(lm(len ~ dose, ToothGrowth), by = ~supp)$status, "leverage")
  expect_identical(voi_audit(lm(mpg ~ wt, mtcars), by = ~am)$status, "leverage")
  expect_identical(voi_audit(lm(mpg ~ wt, mtcars), by = ~cyl)$status, "leverage")
  expect_identical(
    unique(voi_audit(lm(breaks ~ tension, warpbreaks), by = ~wool)$status),
    "leverage"
  )
})

test_that("the print says what was tested, on which rows, and what was held", {
  expect_match(printed(voi_audit(lm(mpg ~ wt, mtcars), null = -5)), "tested against -5")
  expect_match(printed(voi_audit(lm(mpg ~ scale(hp) + wt, mtcars))), "scale\\(hp\\) are not worked")
  weighted <- voi_audit(lm(mpg ~ wt, mtcars, weights = rep(c(1, 1, 1, 0), 8)))
  expect_match(printed(weighted), "of the 24 rows")
  models <- list(a = lm(mpg ~ wt, mtcars), b = lm(mpg ~ wt + hp, mtcars))
  expect_error(voi_audit(models, "hp"), "a: There is no", class = "retrovoi_error")
  exact <- data.frame(x = 1:12, y = 2 * (1:12) + 1, z = sin(1:12))
  expect_match(quietly(voi_audit(lm(y ~ x + z, exact)))$note, "fits perfectly")
})
