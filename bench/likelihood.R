# Survival, ordinal and zero-inflated models, against fitting them.
source("bench/common.R")
library(survival)

latent_data <- function(rows) {
  data <- regression_data(rows, 11)
  data$eta <- drop(as.matrix(data[-1]) %*% seq(0, 0.3, length.out = 10))
  data
}
on_predictors <- function(response) reformulate(paste0("X", 1:10), response)

against_fit <- function(work, fit, target, runs = 3) {
  fitting <- seconds(model <<- fit(), runs)
  report(work, seconds(voi(model), 3), fitting, target)
}

for (rows in c(1e4, 1e5, 4e5)) {
  data <- latent_data(rows)
  time <- rexp(rows, exp(data$eta))
  limit <- runif(rows, 0, 3)
  data$y <- Surv(pmin(time, limit), time < limit)
  against_fit(
    sprintf("coxph, %s rows x 10", format(rows, big.mark = ",", scientific = FALSE)),
    function() coxph(on_predictors("y"), data),
    "at most 3 times as long, growing as n log n",
    runs = if (rows > 1e5) 1 else 3
  )
}

data <- latent_data(1e5)
data$y <- cut(data$eta + rlogis(1e5), c(-Inf, -1.5, -0.5, 0.5, 1.5, Inf))
against_fit("polr, 100,000 rows x 10", \() MASS::polr(on_predictors("y"), data), "no slower", 1)
against_fit("clm, the same", \() ordinal::clm(on_predictors("y"), data = data), "no slower")
data$y <- rbinom(1e5, 1, plogis(1 + data$X1)) * rnbinom(1e5, 3, mu = exp(1 + data$eta))
for (dist in c("poisson", "negbin")) {
  against_fit(
    sprintf("zeroinfl (%s), 100,000 rows x 10", dist),
    function() pscl::zeroinfl(y ~ . - eta | X1, data, dist = dist),
    "no slower",
    runs = 1
  )
}

salamanders <- function(data) {
  glmmTMB::glmmTMB(count ~ spp + mined + (1 | site), data, poisson, ziformula = ~mined)
}
data <- glmmTMB::Salamanders
model <- salamanders(data)
report(
  "Zero-inflated glmmTMB, Salamanders by site",
  seconds(voi(model, by = ~site)),
  seconds(for (left in levels(data$site)) salamanders(data[data$site != left, ]), 1),
  "20 times faster than a refit per site"
)
