# Each case gives its package, its data, how to fit them, and the estimate, standard error and
# p-value that the package prints. Where it prints no p-value, the test is a z test.
case <- function(package, data, fit, table = function(fit) coef(summary(fit)), columns = c(1, 2, 4),
                 rows = c(2, 7), tolerance = 1e-5) {
  list(
    package = package, data = function() data, fit = fit, table = \(fit) table(fit),
    columns = columns, rows = rows, tolerance = tolerance
  )
}
with_z <- function(table) cbind(table[, 1:3], 2 * pnorm(-abs(table[, 1] / table[, 2])))
z_table <- function(fit) with_z(coef(summary(fit)))
stacked <- function(fit) do.call(rbind, coef(summary(fit)))
from_package <- function(name, package) {
  get(utils::data(list = name, package = package, envir = environment()))
}
growth <- function() as.data.frame(nlme::Orthodont)[-c(1, 14, 15, 70), ]
districts <- function() as.data.frame(metadat::dat.konstantopoulos2011)
rma_table <- function(fit) cbind(fit$beta, fit$se, fit$zval, fit$pval)
surv <- quote(survival::Surv(time, status) ~ karno + trt)

cases <- list(
  lm = case("stats", mtcars, \(d) lm(mpg ~ wt + hp, d, weights = carb)),
  mlm = case("stats", mtcars, \(d) lm(cbind(mpg, qsec) ~ wt, d), stacked),
  glm = case("stats", warpbreaks, \(d) glm(breaks ~ wool, poisson, d)),
  inverse_gaussian = case("stats", mtcars, \(d) glm(mpg ~ wt, inverse.gaussian, d)),
  glm.nb = case("MASS", MASS::quine, \(d) MASS::glm.nb(Days ~ Eth, d)),
  known_size = case("MASS", MASS::quine, \(d) glm(Days ~ Eth, MASS::negative.binomial(2), d)),
  nls = case("stats", mtcars, \(d) nls(mpg ~ a + b / wt, d, c(a = 1, b = 10))),
  lmer = case("lme4", growth(), \(d) lme4::lmer(distance ~ age + (1 | Subject), d), z_table),
  lmerTest = case(
    "lmerTest", sleep, \(d) lmerTest::lmer(extra ~ group + (1 | ID), d),
    columns = c(1, 2, 5)
  ),
  glmer = case("lme4", lme4::cbpp, function(d) {
    lme4::glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), d, binomial)
  }, tolerance = 1e-3),
  glmmTMB = case(
    "glmmTMB", growth(), \(d) glmmTMB::glmmTMB(distance ~ Sex + (1 | Subject), d), stacked,
    tolerance = 1e-3
  ),
  gaussian_glmmTMB = case("glmmTMB", mtcars, \(d) glmmTMB::glmmTMB(qsec ~ wt, d), stacked),
  nbinom1 = case(
    "glmmTMB", MASS::quine, \(d) glmmTMB::glmmTMB(Days ~ Eth, d, glmmTMB::nbinom1), stacked
  ),
  lme = case(
    "nlme", growth(), \(d) nlme::lme(distance ~ age + Sex, d, ~ 1 | Subject, method = "ML"),
    columns = c(1, 2, 5)
  ),
  gls = case("nlme", growth(), function(d) {
    nlme::gls(distance ~ age, d, nlme::corCompSymm(form = ~ 1 | Subject), method = "ML")
  }),
  rma.uni = case(
    "metafor", districts(), \(d) metafor::rma(yi, vi, mods = ~year, data = d, test = "knha"),
    rma_table
  ),
  rma.mv = case("metafor", transform(districts(), level = district %% 7), function(d) {
    metafor::rma.mv(
      yi, vi,
      mods = ~ school + level, random = ~ 1 | district, data = d, test = "t", dfs = "contain"
    )
  }, rma_table),
  coxph = case(
    "survival", survival::veteran, \(d) survival::coxph(eval(surv), d),
    columns = c(1, 3, 5)
  ),
  robust_coxph = case(
    "survival", survival::veteran, \(d) survival::coxph(eval(surv), d, robust = TRUE),
    columns = c(1, 4, 6)
  ),
  survreg = case(
    "survival", survival::veteran, \(d) survival::survreg(eval(surv), d), \(f) summary(f)$table
  ),
  polr = case("MASS", infert, \(d) MASS::polr(education ~ age, d, Hess = TRUE), z_table),
  clm = case("ordinal", ordinal::wine, \(d) ordinal::clm(rating ~ temp, data = d)),
  clmm = case("ordinal", ordinal::wine, \(d) ordinal::clmm(rating ~ temp + (1 | judge), d)),
  multinom = case(
    "nnet", MASS::quine, \(d) nnet::multinom(Age ~ Days, d, trace = FALSE),
    \(f) with_z(cbind(c(t(coef(f))), c(t(summary(f)$standard.errors)), NA))
  ),
  hurdle = case("pscl", MASS::quine, \(d) pscl::hurdle(Days ~ Eth, d), stacked),
  plm = case("plm", from_package("Grunfeld", "plm"), \(d) plm::plm(inv ~ value + capital, d)),
  random_plm = case(
    "plm", from_package("Grunfeld", "plm"), \(d) plm::plm(inv ~ value, d, model = "random")
  ),
  pgmm = case("plm", from_package("EmplUK", "plm")[1:420, ], function(d) {
    plm <- plm::plm
    formula <- log(emp) ~ lag(log(emp)) + log(wage) | lag(log(emp), 2:3)
    eval(bquote(plm::pgmm(.(formula), .(d), effect = "individual")))
  }, rows = 1:7),
  lm_robust = case("estimatr", mtcars, \(d) estimatr::lm_robust(mpg ~ wt, d, clusters = carb)),
  feols = case("fixest", mtcars, \(d) fixest::feols(mpg ~ wt | cyl, d), fixest::coeftable),
  clustered_feols = case(
    "fixest", mtcars, \(d) fixest::feols(mpg ~ wt | cyl, d, cluster = ~carb), fixest::coeftable
  ),
  unadjusted_feols = case("fixest", mtcars, function(d) {
    fixest::feols(mpg ~ wt | cyl + gear, d, vcov = "iid", ssc = fixest::ssc(FALSE))
  }, fixest::coeftable),
  fepois = case("fixest", mtcars, \(d) fixest::fepois(carb ~ wt | cyl, d), fixest::coeftable),
  ivreg = case("AER", mtcars, \(d) AER::ivreg(mpg ~ wt | disp, data = d)),
  geeglm = case("geepack", growth(), function(d) {
    geepack::geeglm(distance ~ Sex, data = d, id = Subject, corstr = "exchangeable")
  }),
  svyglm = case("survey", mtcars, function(d) {
    design <- survey::svydesign(~carb, weights = ~qsec, data = mtcars)
    survey::svyglm(mpg ~ wt, design[rownames(mtcars) %in% rownames(d), ])
  }),
  betareg = case("betareg", mtcars, \(d) betareg::betareg(I(mpg / 40) ~ qsec, d), stacked,
    tolerance = 1e-3
  ),
  gam = case(
    "mgcv", mtcars, \(d) mgcv::gam(mpg ~ qsec + wt, data = d), \(f) summary(f)$p.table
  ),
  ols = case("rms", mtcars, \(d) rms::ols(mpg ~ qsec, d), \(f) coef(summary.lm(f))),
  rlm = case("MASS", mtcars, \(d) MASS::rlm(mpg ~ wt, d), z_table),
  lmrob = case("robustbase", mtcars, \(d) robustbase::lmrob(mpg ~ wt, d), tolerance = 1e-3),
  rq = case(
    "quantreg", trees, \(d) quantreg::rq(Volume ~ Height, data = d),
    \(f) coef(summary(f, covariance = TRUE))
  )
)

for (name in names(cases)) {
  test_that(paste(name, "has the tests that its package prints, with and without some rows"), {
    with(cases[[name]], {
      skip_if_not_installed(package)
      d <- data()
      model <- quietly(fit(d))
      terms <- names(estimated(as_voi_study(model)))
      shown <- c("estimate", "std_error", "p_value")
      printed <- function(model) as.matrix(quietly(table(model)))[, columns]
      expect_each_near(own_tests(model, terms)[shown], printed(model))
      expect_each_near(
        own_tests(model, terms, rows)[shown], printed(quietly(fit(d[-rows, ]))), tolerance
      )
    })
  })
}

test_that("a class that was never seen has the tests in its coefficient table", {
  # Its errors are not those of its `vcov()`, and its degrees of freedom show only in its p-values.
  odd <- function(formula, data, subset) {
    fit <- lm(formula, if (missing(subset)) data else data[subset, ])
    structure(list(fit = fit, call = match.call(), coefficients = coef(fit)), class = "odd_fit")
  }
  table <- function(model) {
    se <- 1:2 * sqrt(diag(vcov(model$fit)))
    p <- 2 * pt(-abs(coef(model) / se), nobs(model$fit) / 7)
    cbind(Value = coef(model), S.E. = se, p.value = p)
  }
  registerS3method("summary", "odd_fit", function(object, ...) list(results = table(object)))
  registerS3method("vcov", "odd_fit", function(object, ...) vcov(object$fit))
  registerS3method("model.frame", "odd_fit", function(formula, ...) model.frame(formula$fit))
  fit <- odd(mpg ~ wt, mtcars)
  shown <- c("estimate", "std_error", "p_value")
  terms <- names(coef(fit))
  expect_each_near(own_tests(fit, terms)[shown], table(fit), 1e-5)
  expect_each_near(own_tests(fit, terms, 1:3)[shown], table(odd(mpg ~ wt, mtcars[-(1:3), ])), 1e-5)
  expect_each_near(own_tests(voi_study(fit), terms)[shown], table(fit), 1e-5)
  expect_each_near(own_tests(voi_study(fit, df = 3))$df, 3)
})

test_that("shifts are in the standard errors that the package prints", {
  for (name in c("glmer", "glmmTMB", "lme", "unadjusted_feols", "rq")) {
    with(cases[[name]], if (rlang::is_installed(package)) {
      model <- quietly(fit(data()))
      printed <- as.matrix(quietly(table(model)))
      term <- utils::tail(rownames(printed), 1)
      method <- if (name == "rq") "refit" else "laplace"
      result <- quietly(voi(model, loss = loss_coef(term), method = method))
      moves <- printed[term, 1] - result$without
      expect_close(result$shift * printed[term, 2], moves, 1e-5)
    })
  }
})
