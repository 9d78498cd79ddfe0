# The speed of the jackknife, CR2 and CR3. Each time includes reading the fit, and all ten tests.
source("bench/common.R")

clustered_data <- function(rows, clusters = 50) {
  transform(regression_data(rows, 11), g = sample(clusters, rows, TRUE))
}

tests <- function(fit, vcov) {
  study <- as_voi_study(fit)
  errors <- retrovoi:::choose_errors(study, vcov)
  retrovoi:::test_claims(study, errors, retrovoi:::new_claims(study, NULL))
}

formula <- reformulate(paste0("X", 1:10), "y")
data <- clustered_data(1e5)
fit <- lm(formula, data)
report(
  "Jackknife: 1e5 x 10, 50 clusters",
  seconds(tests(fit, jackknife ~ g)),
  seconds(lm(formula, data)),
  "at most 5 times as long as lm()"
)

data <- clustered_data(2e4)
fit <- lm(formula, data)
for (type in c("CR2", "CR3")) {
  report(
    paste0(type, ": 2e4 x 10, 50 clusters"),
    seconds(tests(fit, reformulate("g", type))),
    seconds(clubSandwich::coef_test(fit, type, cluster = data$g), runs = 1),
    "50 times faster than clubSandwich"
  )
}

# One block of the hat matrix would take 80 GB.
data <- transform(clustered_data(5e5, 5), year = sample(20, 5e5, TRUE))
arguments <- rlang::quos(data = data, absorb = ~ g + year)
study <- retrovoi:::read_model(y ~ X1 + X2, arguments, voi_control())
cat(sprintf(
  "CR2: 5 clusters of 1e5 rows, with two effects: %.1f s\n",
  seconds(tests(study, CR2 ~ g), 1)
))
