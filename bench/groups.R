# Groups, hypotheses and sets in a linear model with 10^5 rows and 20 coefficients.
source("bench/common.R")

data <- regression_data(1e5, 20)
formula <- reformulate(names(data)[-1], "y")
data$group <- sample(1000, nrow(data), replace = TRUE)
fit <- lm(formula, data)
fitting <- seconds(lm(formula, data), 9)

x <- model.matrix(fit)
dimnames(x) <- NULL
refits <- seconds(
  for (g in 1:1000) {
    lm.fit(x[data$group != g, ], data$y[data$group != g])
  },
  1
)
report(
  "1,000 groups, against 1,000 refits",
  seconds(voi(fit, by = ~group), 9),
  refits,
  "1,000 times faster"
)

hypotheses <- list(
  "an open hypothesis" = "X1 < 0",
  "a settled hypothesis" = "X19 < 0",
  "three classes" = c("X1 < -0.003", "X1 > 0.003")
)
for (name in names(hypotheses)) {
  ours <- seconds(voi(fit, loss = loss_hypothesis(hypotheses[[name]])))
  report(paste0(name, ", against lm()"), ours, fitting, "at most 5 times as long")
}
report("a set of 50, against lm()", seconds(voi_set(fit, 50)), fitting, "at most 10 times as long")

large <- lm(y ~ ., regression_data(1e6, 20))
for (rows_per_group in c(100, NA)) {
  labels <- function(rows) {
    sample(if (is.na(rows_per_group)) 4 else rows / rows_per_group, rows, replace = TRUE)
  }
  few <- labels(1e5)
  many <- labels(1e6)
  work <- if (is.na(rows_per_group)) "4 groups" else "groups of 100"
  report(
    paste0(work, ", 10^6 rows against 10^5"),
    seconds(voi(large, by = many)),
    seconds(voi(fit, by = few)),
    "linear"
  )
}
