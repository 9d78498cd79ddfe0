# Deleting each study of a meta-analysis, with the heterogeneity estimated again.
source("bench/common.R")

studies <- data.frame(x = rnorm(300), vi = runif(300, 0.02, 0.3))
studies$yi <- 0.3 + 0.2 * studies$x + rnorm(300, sd = sqrt(studies$vi + 0.1))
fit <- metafor::rma(yi, vi, mods = ~x, data = studies)
report(
  "rma, 300 studies, against influence()",
  seconds(voi(fit)),
  seconds(influence(fit), runs = 1),
  "100 times faster"
)
