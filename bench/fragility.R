# voi_fragility() against the fit, and the error rates of p-values under robust errors.
source("bench/common.R")

data <- regression_data(1e6, 20)
fit <- lm(y ~ ., data)
# A slope that takes 1,000 deletions to reverse.
loadings <- residuals(lm(X1 ~ . - y, data))
pulls <- sort(loadings * residuals(fit) / sum(loadings^2), decreasing = TRUE)
data$y <- data$y + (sum(pulls[1:1000]) - 0.00196 - coef(fit)[["X1"]]) * data$X1
fit <- lm(y ~ ., data)
peer <- seconds(lm(y ~ ., data), 3)
for (vcov in list(NULL, "HC1")) {
  ours <- seconds(result <- voi_fragility(fit, "X1", vcov = vcov), 1)
  work <- paste("fragility, 1e6 x 20,", max(result$size), "rows", vcov)
  report(work, ours, peer, "at most 10 times as long")
}

source("tests/testthat/helper-robust.R")
`%||%` <- rlang::`%||%`
cat("\nOf 100 runs: any adjusted p < 0.05 (target: at most 15), a planted outlier found (85)\n")
for (kind in misspecifications) {
  adjusted <- function(is_planted) do.call(voi, misspecified_fit(kind, is_planted))$p_adjusted
  alarms <- sum(replicate(100, min(adjusted(FALSE)) < 0.05))
  cat(sprintf("%-14s %3d %4d\n", kind, alarms, sum(replicate(100, adjusted(TRUE)[1] < 0.05))))
}
