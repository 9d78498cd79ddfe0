# The paper's application, against lme4 and against the paper's own recipe.
# Usage: Rscript bench/eswatini.R DATA.csv
source("bench/common.R")
d <- read.csv(commandArgs(TRUE)[1])
fit <- lme4::glmer(
  cbind(positive, tested - positive) ~ region + splines::bs(year, df = 3) + (1 | clinic),
  d,
  binomial
)
grid <- expand.grid(region = unique(d$region), year = unique(d$year))
analyse <- function(...) {
  voi(
    fit,
    by = ~clinic,
    loss = loss_prediction(grid, "response"),
    prior = prior_normal(sd = 10, variance = c(0.1, 0.1)),
    control = voi_control(...)
  )
}
# The two are close, so they take turns and share any drift in the machine's speed.
times <- replicate(15, c(seconds(analyse(), 1), seconds(influence(fit, groups = "clinic"), 1)))
ours <- median(times[1, ])
report("against lme4's influence()", ours, median(times[2, ]), "no slower")

# A JAGS refit per clinic with 10,000 draws, then 1,000 nearest neighbours of each simulation.
code <- "model {
  for (j in 1:p) { beta[j] ~ dnorm(0, 0.01) }
  precision ~ dgamma(0.1, 0.1)
  for (s in 1:17) { effect[s] ~ dnorm(0, precision) }
  for (i in 1:length(n)) { y[i] ~ dbin(ilogit(inprod(x[i, ], beta) + effect[clinic[i]]), n[i]) }
}"
x <- lme4::getME(fit, "X")
design <- unique(x)
recipe <- function(rows) {
  data <- list(
    x = x,
    p = ncol(x),
    n = d$tested,
    y = replace(d$positive, rows, NA),
    clinic = as.integer(factor(d$clinic))
  )
  model <- rjags::jags.model(textConnection(code), data, n.adapt = 1000, quiet = TRUE)
  draws <- as.matrix(rjags::coda.samples(model, c("beta", "y"), 1e4, progress.bar = "none"))
  prevalence <- plogis(tcrossprod(draws[, seq_len(ncol(x))], design))
  simulated <- draws[, paste0("y[", rows, "]")]
  means <- apply(FNN::knnx.index(simulated, simulated, 1000), 1, function(near) {
    colMeans(prevalence[near, ])
  })
  mean(colSums((means - colMeans(prevalence))^2))
}
rjags::load.module("glm", quiet = TRUE)
report(
  "against JAGS and FNN",
  ours,
  seconds(lapply(split(seq_len(nrow(d)), d$clinic), recipe), 1),
  "none"
)

long <- analyse(draws = 2e6, simulations = 30000, memory_limit = 1.5e10)
errors <- 100 * replicate(200, suppressWarnings(analyse())$pvsi / long$pvsi - 1)
worst <- apply(abs(errors), 2, max)
cat(sprintf(
  "PVSI error in 200 runs: %.1f%% rms, and %.1f%% for the noisiest clinic\n",
  sqrt(mean(errors^2)),
  sqrt(max(rowMeans(errors^2)))
))
cat(sprintf(
  "A run's worst clinic (target: 10%%): median %.1f%%, largest %.1f%%, over it in %d runs\n",
  median(worst),
  max(worst),
  sum(worst > 10)
))
