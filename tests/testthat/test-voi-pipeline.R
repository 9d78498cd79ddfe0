loop <- function(fun, data, groups = seq_len(nrow(data))) {
  sapply(split(seq_len(nrow(data)), groups), function(rows) fun(data[-rows, , drop = FALSE]))
}

without <- function(audit) suppressMessages(voi_without(audit))

jackknife <- function(values) sqrt((length(values) - 1) * mean((values - mean(values))^2))

mean_mpg <- function(d) c(mean = mean(d$mpg))

test_that("mediation has a plain loop's shifts and the jackknife's error, in every verb", {
  skip_if_not_installed("carData")
  data <- carData::Prestige[1:40, ]
  indirect <- function(d) {
    slope <- coef(lm(prestige ~ income + education, d))[["income"]]
    c(indirect = coef(lm(income ~ education, d))[[2]] * slope)
  }
  pipeline <- voi_pipeline(indirect, data)
  expected <- loop(indirect, data)
  expect_output(print(pipeline), "40 rows. Terms: indirect")
  result <- expect_method(voi(pipeline), "refit")
  expect_close(result$without, expected)
  expect_close(result$shift, (indirect(data) - expected) / jackknife(expected))
  expect_output(print(result), "jackknife")
  audit <- voi_audit(pipeline)
  expect_close(audit$std_error, jackknife(expected))
  expect_close(without(audit)$estimate, expected)
  expect_match(audit$note, "jackknife")
  rest <- function(units) data[!rownames(data) %in% units, ]
  expect_close(voi_shift(pipeline, rownames(data)[2:3])$mean_without, indirect(data[-(2:3), ]))
  sets <- voi_set(pipeline, 2)
  expect_close(
    sets$rvsi[2],
    (indirect(rest(sets$units[[2]])) - indirect(data))^2 / audit$std_error^2
  )
})

test_that("the jackknife of a mean is the t test, without any units too, at one run for each", {
  runs <- 0
  counting <- function(d) {
    runs <<- runs + 1
    mean_mpg(d)
  }
  audit <- voi_audit(voi_pipeline(counting, mtcars), null = 18)
  expect_lte(runs, 32 + 2)
  p_value <- function(d) t.test(d$mpg, mu = 18)$p.value
  expect_close(audit$p_value, p_value(mtcars))
  expect_close(without(audit)$p_value, loop(p_value, mtcars))
  found <- voi_fragility(voi_pipeline(mean_mpg, mtcars), "mean", null = 17)
  rest <- mtcars[!rownames(mtcars) %in% found$units[[1]], ]
  expect_close(found$p_value[1], t.test(rest$mpg, mu = 17)$p.value)
  grouped <- voi_audit(voi_pipeline(mean_mpg, mtcars), by = ~carb)
  expect_close(
    c(grouped$std_error, grouped$df),
    c(jackknife(loop(mean_mpg, mtcars, mtcars$carb)), 5)
  )
})

test_that("a gross outlier is named, and the jackknife without it is its own", {
  slope <- function(d) c(slope = cov(d$wt, d$mpg) / var(d$wt))
  for (size in c(12, 32)) {
    data <- mtcars[seq_len(size), ]
    data$mpg[3] <- 999
    audit <- voi_audit(voi_pipeline(slope, data))
    expect_equal(c(audit$status, audit$units[[1]]), c("outliers", "Datsun 710"))
    expect_close(without(audit)$std_error[3], jackknife(loop(slope, data[-3, ])))
  }
  expect_equal(voi_audit(voi_pipeline(slope, mtcars))$status, "stable")
})

test_that("the jackknife is doubted for a median, and not for a proportion", {
  expect_warning(voi(voi_pipeline(\(d) median(d$wt), mtcars)), "as a median does")
  expect_no_warning(voi(voi_pipeline(\(d) mean(d$am), mtcars)))
  expect_true(is.na(quietly(voi_audit(voi_pipeline(\(d) median(d$mpg), mtcars)))$status))
})

test_that("weights, matches and standardised risks are estimated again", {
  data <- MASS::birthwt[seq(1, 189, by = 5), ]
  score <- function(d) fitted(glm(smoke ~ age + lwt, binomial, d))
  weighted <- function(d) {
    d$w <- ifelse(d$smoke == 1, 1 / score(d), 1 / (1 - score(d)))
    lm(bwt ~ smoke, d, weights = w)
  }
  found <- without(voi_audit(voi_pipeline(weighted, data)))
  expected <- loop(function(d) coef(summary(weighted(d)))[2, ], data)
  expect_close(found[c("estimate", "std_error", "statistic", "p_value")], c(t(expected)))
  expect_output(print(voi_audit(weighted(data))), "weights are held")
  matched <- function(d) {
    controls <- d[d$smoke == 0, ]
    nearest <- sapply(d$lwt[d$smoke == 1], function(x) which.min(abs(controls$lwt - x)))
    t.test(d$bwt[d$smoke == 1], controls$bwt[nearest], paired = TRUE)
  }
  found <- without(voi_audit(voi_pipeline(matched, data)))
  expect_close(found$p_value, loop(function(d) matched(d)$p.value, data))
  ratio <- function(d) {
    fit <- glm(low ~ smoke + lwt, binomial, d)
    risk <- function(value) mean(predict(fit, transform(d, smoke = value), type = "response"))
    c(smoke = log(risk(1) / risk(0)))
  }
  found <- without(voi_audit(voi_pipeline(ratio, data), exponentiate = TRUE))
  expect_close(found$estimate, exp(loop(ratio, data)))
})

test_that("a test keeps its own statistic, p-value, interval, null and side", {
  tests <- list(
    function(d) t.test(qsec ~ am, d),
    function(d) t.test(d$mpg, mu = 18, alternative = "greater"),
    function(d) cor.test(d$drat, d$qsec),
    function(d) cor.test(d$hp, d$drat, method = "spearman", exact = FALSE),
    function(d) wilcox.test(hp ~ am, d, exact = FALSE)
  )
  parts <- function(test) c(test$statistic, test$p.value, (test$conf.int %||% c(NA, NA))[1:2])
  columns <- c("statistic", "p_value", "conf_low", "conf_high")
  for (test in tests) {
    pipeline <- voi_pipeline(test, mtcars)
    audit <- voi_audit(pipeline)
    expect_close(as.list(audit)[columns], parts(test(mtcars)))
    expect_close(without(audit)[columns], c(t(loop(function(d) parts(test(d)), mtcars))))
    found <- voi_fragility(pipeline, audit$term, max_share = 0.3)
    rest <- test(mtcars[!rownames(mtcars) %in% found$units[[1]], ])
    expect_close(found$p_value[1], rest$p.value)
    expect_true((rest$p.value < 0.05) != (audit$p_value < 0.05))
  }
  expect_true(is.na(audit$estimate))
  expect_output(print(audit), "The test has p = ")
  expect_output(print(found), "The statistic is")
  expect_refused(voi_audit(pipeline, null = 1), "no other null")
})

test_that("a survey statistic is audited by sampling unit", {
  skip_if_not_installed("survey")
  data("api", package = "survey", envir = environment())
  design <- survey::svydesign(~dnum, weights = ~pw, data = apiclus1, fpc = ~fpc)
  statistic <- function(d) survey::svymean(~api00, d)
  audit <- voi_audit(voi_pipeline(statistic, design))
  expected <- sapply(sort(unique(apiclus1$dnum)), function(district) {
    found <- statistic(subset(design, dnum != district))
    c(coef(found), survey::SE(found))
  })
  expect_equal(audit$by, "dnum")
  expect_close(without(audit)[c("estimate", "std_error")], c(t(expected)))
  expect_refused(voi(statistic(design)), "survey::svymean\\(~api00, d\\)")
})

test_that("a repeated-measures analysis of variance is audited by subject", {
  data <- transform(CO2, conc = factor(conc), Plant = factor(as.character(Plant)))
  analysis <- function(d) aov(uptake ~ Treatment * conc + Error(Plant), d)
  audit <- voi_audit(voi_pipeline(analysis, data), "Treatment:conc", by = ~Plant)
  p_value <- function(d) summary(analysis(d))[["Error: Within"]][[1]][2, "Pr(>F)"]
  expect_close(without(audit)$p_value, loop(p_value, data, data$Plant))
  skip_if_not_installed("afex")
  analysis <- function(d) afex::aov_ez("Plant", "uptake", d, within = "conc")
  audit <- voi_audit(voi_pipeline(analysis, data), by = ~Plant)
  expect_close(
    without(audit)$p_value,
    loop(\(d) analysis(d)$anova_table$`Pr(>F)`, data, data$Plant)
  )
  expect_refused(voi(analysis(data)), "aov_ez.*within = \"conc\".*by = ~Plant")
})

test_that("a tidy table has the tests of the fit that it came from", {
  skip_if_not_installed("broom")
  audit <- voi_audit(voi_pipeline(function(d) broom::tidy(lm(mpg ~ wt + qsec, d)), mtcars))
  direct <- voi_audit(lm(mpg ~ wt + qsec, mtcars))
  expect_close(without(audit)[test_columns], without(direct)[test_columns], 1e-6)
})

test_that("adjusted p-values are kept", {
  skip_if_not_installed("broom")
  pairs <- function(d) TukeyHSD(aov(mpg ~ factor(cyl), d))
  audit <- voi_audit(voi_pipeline(pairs, mtcars), by = ~carb)
  expect_close(audit$p_value, pairs(mtcars)[[1]][, "p adj"])
})

test_that("a run that fails or loses a term costs that unit, and is counted", {
  picky <- function(d) if ("Valiant" %in% rownames(d)) mean_mpg(d) else stop("no Valiant")
  result <- voi(voi_pipeline(picky, mtcars))
  expect_equal(result$unit[is.na(result$rvsi)], "Valiant")
  expect_match(result$note[6], "no Valiant")
  expect_output(print(result), "1\\s+row\\s+could\\s+not\\s+be\\s+measured")
  expect_match(voi_audit(voi_pipeline(picky, mtcars))$note, "1 of the refits failed")

  result <- quietly(voi(voi_pipeline(\(d) c(tapply(d$mpg, pmin(d$carb, 7), mean)), mtcars)))
  expect_equal(which(is.na(result$rvsi)), c(30, 31))

  fit <- function(d) lm(mpg ~ wt + factor(gear), d)
  found <- without(voi_audit(voi_pipeline(fit, mtcars), c("wt", "factor(gear)5"), by = ~gear))
  expect_close(found$estimate[1:3], loop(function(d) coef(fit(d))[["wt"]], mtcars, mtcars$gear))
  expect_equal(is.na(found$estimate[4:6]), c(TRUE, FALSE, TRUE))
})

test_that("a random function has one stream, and its noise accuses nobody", {
  noisy <- function(d) data.frame(term = "mean", estimate = mean(sample(d$mpg, 5)), std.error = 1)
  set.seed(1)
  before <- .Random.seed
  pipeline <- voi_pipeline(noisy, mtcars)
  expect_warning(result <- voi(pipeline), "noise")
  expect_warning(audit <- voi_audit(pipeline, null = 19), "noise")
  expect_identical(.Random.seed, before)
  expect_close(audit$estimate, noisy(mtcars)$estimate)
  expect_close(result$without, loop(function(d) withr::with_seed(1, noisy(d)$estimate), mtcars))
  expect_true(is.na(audit$status))
  expect_length(audit$units[[1]], 0)
  expect_false(any(grepl("Without", summary(result)$verdict)))
  seeded <- function(d) {
    set.seed(3)
    noisy(d)
  }
  expect_warning(voi(voi_pipeline(seeded, mtcars)), "noise")
  expect_no_warning(voi(voi_pipeline(\(d) mean(d$mpg + rnorm(nrow(d), sd = 1e-3)), mtcars)))
})

test_that("what cannot be used is shown", {
  expect_refused(voi_pipeline(function(d) "significant", mtcars), "chr \"significant\"")
  expect_refused(voi_pipeline(function(d) c(1, 2), mtcars), "name")
  expect_refused(voi_pipeline(function(d) d, mtcars), "mpg")
  expect_refused(voi_pipeline(function(d) NA_real_, mtcars), "no finite estimate")
  expect_refused(voi_pipeline(function(d) NULL, mtcars), "NULL")
  expect_refused(voi_pipeline(function(d) stop("broken"), mtcars), "broken")
  expect_refused(voi_pipeline(mtcars, mean_mpg), "must be a function")
  expect_refused(voi_pipeline(mean_mpg, 1:10), "data frame")
  expect_refused(voi(voi_pipeline(mean_mpg, mtcars), vcov = "HC1"), "inside")
  expect_refused(voi(voi_pipeline(function(d) mean(mtcars$mpg), mtcars)), "argument")
})

test_that("a refusal shows a call that works", {
  advised <- function(x, data) {
    message <- tryCatch(voi(x), retrovoi_error = conditionMessage)
    eval(str2lang(sub(".*`(voi_audit\\(voi_pipeline[^`]*)`.*", "\\1", squish(message))))
  }
  tests <- list(
    t.test(qsec ~ am, mtcars, var.equal = TRUE),
    t.test(mtcars$drat, mtcars$wt, paired = TRUE, alternative = "greater"),
    cor.test(mtcars$drat, mtcars$qsec)
  )
  for (test in tests) {
    expect_close(advised(test, mtcars)$p_value, test$p.value)
  }
  expect_refused(voi(anova(lm(mpg ~ wt, mtcars))), "voi_audit\\(fit, \"wt\"\\)")
  expect_refused(voi_audit(anova(lm(mpg ~ wt, mtcars))), "voi_pipeline")
  expect_refused(voi(loess(mpg ~ wt, mtcars)), "loess\\(formula = mpg ~ wt, data = d\\), mtcars")
  for (other in list(structure(1, class = "odd"), 1:3, mean, table(1:2))) {
    expect_refused(voi(other), "voi_pipeline")
  }
})

test_that("workers have the function's globals, packages and options", {
  skip_on_cran()
  rlang::local_bindings(
    pipeline_formula = local(mpg ~ factor(cyl), globalenv()),
    pipeline_fit = local(function(d) rlm(pipeline_formula, d), globalenv()),
    .env = globalenv()
  )
  withr::local_package("MASS")
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  pipeline <- voi_pipeline(local(function(d) pipeline_fit(d), globalenv()), mtcars)
  serial <- without(voi_audit(pipeline, by = ~carb))
  old <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(old))
  expect_equal(without(voi_audit(pipeline, by = ~carb)), serial)
  expect_false(anyNA(serial$estimate))
})
