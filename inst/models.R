# A small fit of each kind of model. The table in vignette("models") is made from these, and the
# tests hold each to its row. Each gives the package that it needs, the fit, and a grouping.
example <- function(package, fit, by = NULL) {
  code <- substitute(fit)
  fit <- function() suppressMessages(suppressWarnings(eval(code, new.env(parent = globalenv()))))
  list(package = package, fit = fit, by = by)
}

list(
  "lm, aov" = example("stats", lm(mpg ~ wt + hp, mtcars), ~carb),
  "mlm" = example("stats", lm(cbind(mpg, qsec) ~ wt, mtcars), ~carb),
  "glm, glm.nb" = example("stats", glm(breaks ~ wool, poisson, warpbreaks), ~ tension + wool),
  "glm, other families" = example("stats", glm(mpg ~ wt, inverse.gaussian, mtcars), ~carb),
  "nls" = example("stats", nls(mpg ~ a + b / wt, mtcars, c(a = 1, b = 10)), ~carb),
  "gam, bam" = example("mgcv", mgcv::gam(mpg ~ s(wt, k = 4), data = mtcars), ~carb),
  "lmer" = example("lme4", lme4::lmer(distance ~ age + (1 | Subject), nlme::Orthodont), ~Subject),
  "glmer" = example(
    "lme4",
    lme4::glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial),
    ~herd
  ),
  "glmmTMB, standard families" = example(
    "glmmTMB",
    glmmTMB::glmmTMB(distance ~ age + (1 | Subject), nlme::Orthodont),
    ~Subject
  ),
  "glmmTMB, other models" = example(
    "glmmTMB",
    glmmTMB::glmmTMB(Days ~ Eth, MASS::quine, glmmTMB::nbinom1),
    ~ Age + Sex
  ),
  "lme" = example("nlme", nlme::lme(distance ~ age, nlme::Orthodont, ~ 1 | Subject), ~Subject),
  "gls" = example(
    "nlme",
    nlme::gls(distance ~ age, nlme::Orthodont, nlme::corAR1(form = ~ 1 | Subject)),
    ~Subject
  ),
  "rma.uni, rma.mv" = example(
    "metafor",
    metafor::rma(log(mpg), 0.1 / wt, mods = ~wt, data = mtcars),
    ~carb
  ),
  "trimfill" = example(
    "metafor",
    metafor::trimfill(metafor::rma(log(mpg), 0.1 / wt, data = mtcars[1:12, ])),
    rep(1:4, 3)
  ),
  "coxph, clogit" = example(
    "survival",
    survival::coxph(survival::Surv(time, status) ~ karno, survival::veteran),
    ~ celltype + trt
  ),
  "survreg, tobit" = example(
    "survival",
    survival::survreg(survival::Surv(time, status) ~ karno, survival::veteran),
    ~ celltype + trt
  ),
  "polr" = example("MASS", MASS::polr(factor(education) ~ age, infert, Hess = TRUE), ~parity),
  "clm" = example("ordinal", ordinal::clm(rating ~ temp, data = ordinal::wine), ~judge),
  "clmm" = example("ordinal", ordinal::clmm(rating ~ temp + (1 | judge), ordinal::wine), ~judge),
  "multinom" = example("nnet", nnet::multinom(Age ~ Days, MASS::quine, trace = FALSE), ~ Eth + Sex),
  "zeroinfl, hurdle" = example("pscl", pscl::hurdle(Days ~ Eth, MASS::quine), ~ Age + Sex),
  "plm" = example(
    "plm",
    plm::plm(weight ~ I(Time^2), as.data.frame(ChickWeight), index = "Chick"),
    ~Chick
  ),
  "lm_robust, iv_robust" = example("estimatr", estimatr::lm_robust(mpg ~ wt, mtcars), ~carb),
  "feols, feglm, fepois" = example("fixest", fixest::feols(mpg ~ wt | cyl, mtcars), ~carb),
  "sunab" = example(
    "fixest",
    fixest::feols(y ~ sunab(year_treated, year) | id + year, fixest::base_stagg),
    ~id
  ),
  "ivreg" = example("AER", AER::ivreg(mpg ~ wt | disp, data = mtcars), ~carb),
  "geeglm" = example(
    "geepack",
    geepack::geeglm(distance ~ age, data = nlme::Orthodont, id = Subject, corstr = "exchangeable"),
    ~Subject
  ),
  "svyglm" = example(
    "survey",
    survey::svyglm(mpg ~ wt, survey::svydesign(~1, weights = ~qsec, data = mtcars)),
    ~carb
  ),
  "svycoxph, svyolr" = example(
    "survey",
    survey::svyolr(factor(gear) ~ wt, survey::svydesign(~1, weights = ~qsec, data = mtcars)),
    ~carb
  ),
  "ols, lrm, orm, cph, psm" = example(
    "rms",
    rms::robcov(rms::ols(mpg ~ wt, mtcars, x = TRUE, y = TRUE)),
    ~carb
  ),
  "rlm, lmrob, rq and any other" = example("MASS", MASS::rlm(mpg ~ wt, mtcars), ~carb),
  "rstanarm, brms" = example(
    "rstanarm",
    rstanarm::stan_glm(mpg ~ wt, data = mtcars, chains = 2, refresh = 0, seed = 1),
    ~carb
  )
)
