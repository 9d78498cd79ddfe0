test_that("Wald tests and intervals are those of t.test(), on every side", {
  for (side in -1:1) {
    alternative <- c("less", "two.sided", "greater")[side + 2]
    own <- t.test(sleep$extra, mu = 1, alternative = alternative, conf.level = 0.9)
    ours <- wald_test(own$estimate, own$stderr, own$parameter, 1, side, 0.1)
    expect_each_near(ours[-(1:2)], own[c("statistic", "parameter", "p.value", "conf.int")])
  }
  none <- wald_test(1, c(0, NA, 1, 1), c(5, 5, 0, NA))
  expect_true(all(is.na(unlist(none[c("p_value", "conf_low", "conf_high")]))))
})

test_that("a model term is tested jointly, as its package tests it", {
  joint <- c("statistic", "df_numerator", "df", "p_value")
  fit_to <- function(d) lm(breaks ~ wool * tension, d)
  expected <- function(d) anova(fit_to(d))[3:4, ] |> with(c(`F value`[1], Df, `Pr(>F)`[1]))
  expect_each_near(own_tests(fit_to(warpbreaks), "tension:wool")[joint], expected(warpbreaks))
  rest <- own_tests(fit_to(warpbreaks), "wool:tension", 4:5)
  expect_each_near(rest[joint], expected(warpbreaks[-(4:5), ]))
  expect_identical(rest$estimate, NA_real_)
  expect_identical(rownames(own_tests(fit_to(warpbreaks), "wool")), "woolB")
  expect_true(is.na(own_tests(fit_to(warpbreaks), "tension", vcov = ~wool)$p_value))
  expect_refused(own_tests(fit_to(warpbreaks), "wool + tension"), "no coefficient")

  skip_if_not_installed("car")
  fit <- glm(low ~ factor(race) + lwt, binomial, MASS::birthwt)
  expected <- car::Anova(fit, test.statistic = "Wald")[1, c(2, 1, 3)]
  expect_each_near(own_tests(fit, "factor(race)")[joint[-3]], expected)
  d <- ChickWeight[ChickWeight$Time %in% c(0, 10, 20), ]
  fit <- nlme::lme(weight ~ Time + Diet, d, ~ 1 | Chick, method = "ML")
  expect_each_near(own_tests(fit, "Diet")[joint], anova(fit, type = "marginal")[3, c(3, 1, 2, 4)])
  fit <- metafor::rma(log(mpg), 0.1 / wt, mods = ~ factor(cyl), data = mtcars, test = "knha")
  expect_each_near(own_tests(fit, "factor(cyl)")[joint], fit[c("QM", "QMdf", "QMp")])
  skip_if_not_installed("lmerTest")
  for (formula in c(weight ~ Time + Diet + (1 | Chick), weight ~ Diet + (1 | Chick))) {
    fit <- quietly(lmerTest::lmer(formula, d))
    expect_each_near(own_tests(fit, "Diet")[joint], anova(fit)["Diet", c(5, 3, 4, 6)])
  }
})

test_that("the default claims are the coefficients that people report", {
  labels <- function(fit) vapply(new_claims(as_voi_study(fit), NULL), `[[`, "", "label")
  d <- transform(ChickWeight, Diet2 = sqrt(Time), Chick = factor(Chick, ordered = FALSE))
  expect_identical(labels(lm(weight ~ 1, d)), "(Intercept)")
  expect_identical(labels(lm(weight ~ Time + Chick, d)), "Time")
  expect_identical(labels(lm(weight ~ Diet + splines::ns(Time, 3), d)), paste0("Diet", 2:4))
  expect_identical(labels(lm(weight ~ splines::ns(Time, 3), d)), "splines::ns(Time, 3)")
  skip_if_not_installed("mgcv")
  expect_identical(labels(mgcv::gam(mpg ~ hp + s(wt, k = 4), data = mtcars)), "hp")
  expect_identical(labels(MASS::polr(education ~ age, infert, Hess = TRUE)), "age")
})

test_that("a claim that is lost is told from a refit that fails", {
  rows <- which(mtcars$cyl == 6)
  for (family in c("gaussian", "quasipoisson")) {
    fit <- glm(mpg ~ wt + factor(cyl), family, mtcars)
    found <- own_tests(fit, c("wt", "factor(cyl)6", "factor(cyl)"), rows)
    expect_identical(found$failure, c(NA, "NoEstimate", "NoEstimate"))
    expect_each_near(found$p_value[1], coef(summary(update(fit, data = mtcars[-rows, ])))[2, 4])
    found <- own_tests(glm(mpg ~ factor(am), family, mtcars), rows = which(mtcars$am == 1))
    expect_identical(found$failure, "NoEstimate")
  }
  study <- as_voi_study(glm(am ~ wt, binomial, mtcars))
  study$refit <- function(rows) stop("out of luck")
  found <- own_tests(study, rows = 1)
  expect_identical(c(found$failure, found$message), c("RefitFailed", "out of luck"))
  d <- data.frame(x = 1:8, y = c(0, 0, 0, 1, 0, 1, 1, 1))
  expect_identical(own_tests(glm(y ~ x, binomial, d), rows = 4)$failure, "Separated")
})

test_that("with absorbed effects, a claim is lost only with the units that identify it", {
  skip_if_not_installed("fixest")
  d <- transform(mtcars, treated = (cyl == 6) * am)
  rows <- which(d$cyl == 6)
  for (vcov in list("iid", ~carb)) {
    found <- own_tests(fixest::feols(mpg ~ treated | cyl, d, vcov = vcov), rows = rows)
    expect_identical(found$failure, "NoEstimate")
    for (fitter in c(fixest::feols, fixest::fepois)) {
      fit <- eval(bquote(.(fitter)(carb ~ treated + wt | cyl, d, vcov = .(vcov))))
      found <- own_tests(fit, rows = rows)
      expect_identical(found$failure, c("NoEstimate", NA))
      rest <- fitter(carb ~ wt | cyl, d[-rows, ], vcov = vcov)
      expect_each_near(found$p_value[2], fixest::pvalue(rest), 1e-5)
    }
  }
})

test_that("a survey with no degrees of freedom left has no test", {
  skip_if_not_installed("survey")
  fit <- survey::svyglm(mpg ~ wt + hp, survey::svydesign(~cyl, weights = ~qsec, data = mtcars))
  expect_identical(own_tests(fit)$p_value, c(NA_real_, NA_real_))
})

test_that("an emmeans or multcomp object keeps its own test", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("multcomp")
  shown <- c("estimate", "std_error", "df", "p_value")
  check <- function(fit_to, d, estimates, rows = c(2, 30), tolerance = 1e-6) {
    table <- function(d) {
      found <- summary(estimates(fit_to(d)), infer = c(FALSE, TRUE), adjust = "none", type = "link")
      as.list(found)[c(attr(found, "estName"), "SE", "df", "p.value")]
    }
    fit <- fit_to(d)
    expect_each_near(own_tests(fit, estimates(fit))[shown], table(d))
    expect_each_near(own_tests(fit, estimates(fit), rows)[shown], table(d[-rows, ]), tolerance)
  }
  means <- function(fit, ...) emmeans::emmeans(fit, ~tension, ...)
  linear <- function(d) lm(breaks ~ tension + wool, d)
  check(linear, warpbreaks, \(fit) update(means(fit), null = 25, side = ">"))
  check(linear, warpbreaks, \(fit) pairs(means(fit, df = 7)))
  check(linear, warpbreaks[-1, ], \(fit) pairs(means(fit, vcov. = sandwich::vcovHC(fit, "HC2"))))
  counts <- function(d) glm(breaks ~ tension, poisson, d)
  ratios <- function(fit) pairs(means(fit, type = "response"))
  check(counts, warpbreaks, ratios)
  claim <- new_claims(as_voi_study(counts(warpbreaks)), ratios(counts(warpbreaks)))[[2]]
  expect_identical(claim$transform(0:1), exp(0:1))
  roots <- lm(sqrt(breaks + 1) ~ tension, warpbreaks)
  claim <- new_claims(as_voi_study(roots), means(roots, type = "response"))[[2]]
  expect_equal(claim$transform(c(2, 3)), c(3, 8))
  d <- as.data.frame(nlme::Orthodont)[-c(1, 14, 15, 70), ]
  mixed <- function(d) lme4::lmer(distance ~ age + Sex + (1 | Subject), d)
  for (mode in c("asymptotic", "kenward-roger"[rlang::is_installed("pbkrtest")])) {
    check(mixed, d, \(fit) pairs(emmeans::emmeans(fit, ~Sex, lmer.df = mode)), tolerance = 1e-4)
  }
  test <- function(d) multcomp::glht(linear(d), "tensionH - tensionM >= -2")
  own <- summary(test(warpbreaks[-3, ]))$test[c("coefficients", "sigma", "pvalues")]
  expect_each_near(own_tests(linear(warpbreaks), test(warpbreaks), 3)[shown[-3]], own)
})

test_that("a marginaleffects object keeps its own test", {
  skip_if_not_installed("marginaleffects")
  # The covariates that are averaged over stay as they are, so these do not depend on them.
  check <- function(fit_to, estimates, rows = c(2, 30)) {
    fit <- fit_to(mtcars)
    transform <- new_claims(as_voi_study(fit), estimates(fit))[[1]]$transform %||% identity
    for (deleted in list(NULL, rows)) {
      ours <- own_tests(fit, estimates(fit), deleted)
      theirs <- estimates(fit_to(mtcars[!1:32 %in% deleted, ]))
      expect_each_near(ours$p_value, theirs$p.value, 1e-4)
      expect_each_near(transform(ours$estimate), theirs$estimate, 1e-5)
    }
  }
  logit <- function(d) glm(am ~ vs, binomial, d)
  linear <- function(d) lm(mpg ~ vs, d)
  compare <- function(...) \(fit) do.call(marginaleffects::avg_comparisons, list(fit, ...))
  check(logit, compare(comparison = "lnratioavg", transform = exp))
  check(logit, compare(comparison = "ratioavg", hypothesis = 1))
  check(logit, compare(hypothesis = ">= 0.3", df = 7, vcov = "HC3"))
  check(logit, \(fit) marginaleffects::predictions(fit, newdata = data.frame(vs = 0)))
  check(linear, compare())
  check(linear, compare(vcov = ~carb, df = "residual"))
  check(linear, compare(vcov = "HC4"))
  fit <- lm(mpg ~ factor(cyl), mtcars)
  expect_refused(own_tests(fit, marginaleffects::hypotheses(fit, joint = "cyl")), "model term")
  # A covariance that cannot be found again is right with all the data, and is said to be scaled.
  given <- compare(vcov = 2 * vcov(fit))(fit)
  expect_each_near(own_tests(fit, given)$p_value, given$p.value, 1e-4)
  expect_match(new_claims(as_voi_study(fit), given)[[1]]$remark, "keep its ratio")
})

test_that("a gam's smoothness is chosen again, or is said to be held", {
  skip_if_not_installed("mgcv")
  # With these knots, the basis does not depend on the rows.
  fits <- list(
    function(d) mgcv::gam(mpg ~ qsec + s(wt, bs = "cr", k = 4), data = d, knots = list(wt = 2:5)),
    function(d) {
      mgcv::gam(hp ~ qsec + s(wt, bs = "cr", k = 4), mgcv::nb(), d, knots = list(wt = 2:5))
    }
  )
  for (fit_to in fits) {
    found <- own_tests(fit_to(mtcars), "qsec", 16:17)
    expected <- summary(fit_to(mtcars[-(16:17), ]))$p.table["qsec", -3]
    expect_each_near(found[c("estimate", "std_error", "p_value")], expected, 1e-3)
    expect_identical(found$message, NA_character_)
  }
  expect_match(own_tests(mgcv::bam(mpg ~ qsec + s(wt), data = mtcars), "qsec", 16)$message, "held")
})
