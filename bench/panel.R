# Absorbed fixed effects, against a plain `lm()` that leaves the effects out.
source("bench/common.R")

formula <- y ~ X1 + X2 + X3 + X4 + X5
invisible(voi(mpg ~ wt, mtcars, absorb = ~cyl))

# The most memory that the process has held, in GB, where the system says.
peak_memory <- function() {
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  c(as.double(gsub("\\D", "", grep("^VmHWM", status, value = TRUE))) * 1024 / 1e9, NA)[[1]]
}

jobs <- regression_data(1e6, 6)
jobs$worker <- rep(1:2e5, each = 5)
jobs$firm <- sample(5000, 2e5, replace = TRUE)[jobs$worker]
jobs$firm[sample(1e6, 2e5)] <- sample(5000, 2e5, replace = TRUE)
plain <- seconds(lm(formula, jobs))
for (effects in c(~ worker + firm, ~ firm + worker)) {
  ours <- seconds(result <- voi(formula, jobs, absorb = effects, loss = loss_coef("X1")), 1)
  report(paste("10^6 rows,", deparse(effects)), ours, plain, "at most 60 times as long")
}
cat(sprintf("Peak memory of the whole process: %.2f GB  (target: under 2 GB)\n", peak_memory()))

# Alternating projections share nothing with the package's method.
estimate <- function(data) {
  values <- as.matrix(data[all.vars(formula)])
  centre <- function(values, codes) {
    values - (rowsum(values, codes) / tabulate(codes))[codes, ]
  }
  for (step in 1:40) {
    values <- centre(centre(values, data$worker), data$firm)
  }
  .lm.fit(values[, -1], values[, 1])$coefficients[[1]]
}
top <- which.max(result$rvsi)
error <- result$rvsi[top] / (estimate(jobs) - estimate(jobs[-top, ]))^2 - 1
cat(sprintf("Largest RVSI, relative error against a refit: %.1e  (target: 1e-6)\n", abs(error)))

firms <- regression_data(9e5, 6)
cells <- sort(sample(1e6, 9e5)) - 1L
firms$firm <- cells %/% 20L + 1L
firms$year <- cells %% 20L + 2001L
plain <- seconds(lm(formula, firms))
report(
  "900,000 rows, 50,000 firms x 20 years",
  seconds(voi(formula, firms, absorb = ~ firm + year)),
  plain,
  "at most 3 times as long"
)
report(
  "the same, by firm",
  seconds(voi(formula, firms, absorb = ~ firm + year, by = ~firm), 1),
  plain,
  "none"
)
