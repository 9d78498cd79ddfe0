# A logistic stan_glm with 4,000 draws on the wells data, against loo.
source("bench/common.R")

fit <- wells_fit(1)
report("3,020 rows", seconds(voi(fit)), seconds(loo::loo(fit, cores = 2), 3), "5 times faster")
fit <- wells_fit(10)
report("30,200 rows", seconds(voi(fit), 3), seconds(loo::loo(fit, cores = 2), 1), "none")
