# How often the usual clustered test and the adjusted jackknife reject a law that was never passed.
# An argument gives the runs for each cell. It needs AER and fixest.
source("bench/common.R")
runs <- as.integer(c(commandArgs(TRUE), 400)[1])
data("Guns", package = "AER")
guns <- transform(Guns, time = as.integer(year) + 1976, y = log(violent))
states <- levels(guns$state)

with_placebo <- function(data, treated, effect = 0) {
  data$D <- as.double(data$state %in% sample(states, treated) & data$time >= 1988)
  data$y <- data$y + effect * data$D
  data
}

# Each fits a model with a placebo `D`.
linear <- function(data, cluster = ~state, ...) {
  fixest::feols(y ~ D | state + year, data, cluster = cluster, data.save = TRUE, ...)
}
generalised <- function(formula, data, family) {
  fixest::feglm(formula, data, family, cluster = ~state, data.save = TRUE, notes = FALSE)
}
designs <- list(
  linear = linear,
  unequal = function(data) {
    # States keep from 4 to all 23 of their years, about 1988.
    reach <- sample(rep_len(c(2, 2, 3, 5, 12), 51))[data$state]
    linear(data[abs(data$time - 1987.5) < reach, ])
  },
  weighted = function(data) linear(data, weights = ~population),
  instrumented = function(data) {
    data$offer <- data$D
    data$D <- data$offer * runif(nrow(data), 0.5, 1) + 0.1 * rnorm(nrow(data))
    fixest::feols(y ~ 1 | state + year | D ~ offer, data, cluster = ~state, data.save = TRUE)
  },
  logistic = function(data) {
    data$is_high <- rbinom(nrow(data), 1, plogis(5 * resid(linear(transform(data, D = income)))))
    generalised(is_high ~ D | state + year, data, "binomial")
  },
  poisson = function(data) generalised(round(violent) ~ D | state + year, data, "poisson"),
  two_way = function(data) linear(data, ~ state + year)
)

p_values <- function(fit) {
  study <- as_voi_study(fit)
  errors <- retrovoi:::choose_errors(study, NULL)
  claims <- retrovoi:::new_claims(study, "D")
  control <- retrovoi:::recording_limits(voi_control(threads = 1))
  shares <- retrovoi:::claim_shares(study, claims[[1]], errors$clusters[[1]])
  c(
    usual = retrovoi:::test_claims(study, errors, claims)$p_value,
    jackknife = retrovoi:::jackknife_tests(study, errors, claims, control)[[1]]$p_value,
    effective = 1 / sum(shares^2)
  )
}

cell <- function(treated, design, effect = 0) {
  run <- function() p_values(design(with_placebo(guns, treated, effect)))
  found <- suppressMessages(suppressWarnings(replicate(runs, run())))
  c(100 * rowMeans(found[1:2, ] < 0.05, na.rm = TRUE), effective = quantile(found[3, ], 0:2 / 2))
}

treated <- c(1, 2, 3, 5, 10, 25)
for (name in names(designs)) {
  cat("\n", name, ": % rejected, by the number of treated states\n", sep = "")
  print(round(sapply(setNames(treated, treated), cell, designs[[name]]), 1))
}
cat("\nPower with 25 treated states, at an effect of 0.15\n")
print(round(cell(25, linear, 0.15), 1))
