# The Laplace method on large GLMs and mixed models.
source("bench/common.R")
suppressPackageStartupMessages(library(lme4))

against_lme4 <- function(work, fit, group) {
  ours <- seconds(voi(fit, by = group, method = "laplace"), 9)
  report(work, ours, seconds(influence(fit, groups = group), 1), "100 times faster")
}
exam <- mlmRev::Exam
against_lme4(
  "Exam, by school",
  lmer(normexam ~ standLRT + sex + schgend + (standLRT | school), exam),
  "school"
)
women <- mlmRev::Contraception
against_lme4(
  "Contraception, by district",
  glmer(use ~ age + I(age^2) + urban + livch + (1 | district), women, binomial),
  "district"
)

fitting <- system.time(fit <- lmer(y ~ service + (1 | s) + (1 | d), InstEval))[["elapsed"]]
report(
  "InstEval by lecturer, against fitting it",
  seconds(voi(fit, by = ~d), 3),
  fitting,
  "no slower"
)

data <- regression_data(1e6, 20)
data$y <- rbinom(nrow(data), 1, plogis(data$y / 3))
fit <- glm(y ~ ., binomial, data)
base_route <- function(fit) {
  influence <- influence(fit, do.coef = FALSE)
  list(cooks.distance(fit, influence), rstudent(fit, influence))
}
report("logistic, 10^6 x 20", seconds(voi(fit)), seconds(base_route(fit), 3), "5 times faster")
