# A logistic stan_glm on the wells data, against loo.
source("bench/common.R")
suppressPackageStartupMessages(library(rstanarm))

fit_to <- function(data) {
  stan_glm(
    switch ~ I(dist / 100) + arsenic + assoc + educ,
    binomial,
    data,
    cores = 2,
    refresh = 0,
    seed = 1
  )
}
fit <- fit_to(wells)
invisible(voi(fit))
peak <- peak_megabytes(voi(fit))
report(
  "3,020 rows, 4,000 draws",
  seconds(voi(fit)),
  seconds(loo(fit, cores = 2), 3),
  "5 times faster"
)
cat(sprintf("  peak memory %.0f MB; draws x rows would be 97 MB\n", peak))

fit <- fit_to(wells[rep(seq_len(nrow(wells)), 10), ])
peak <- peak_megabytes(voi(fit))
report("30,200 rows, 4,000 draws", seconds(voi(fit), 3), seconds(loo(fit, cores = 2), 1), "none")
cat(sprintf("  peak memory %.0f MB; draws x rows would be 966 MB\n", peak))
