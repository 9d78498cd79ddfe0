# The paper's application, against lme4 and against the paper's own recipe.
# Usage: Rscript bench/eswatini.R DATA.csv [long]. `long` adds the recipe, which needs JAGS.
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
    ...
  )
}
ours <- seconds(result <- analyse())
peer <- seconds(influence(fit, groups = "clinic"), 3)
report("against lme4's influence()", ours, peer, "5 times faster")

is_long <- "long" %in% commandArgs(TRUE)
effort <- if (is_long) 4 else 1
control <- voi_control(5e5 * effort, 10000 * effort, memory_limit = 1.5e10)
long <- analyse(method = "reweight", control = control)
for (measure in c("rvsi", "pvsi")) {
  errors <- 100 * (result[[measure]] / long[[measure]] - 1)
  cat(sprintf(
    "%s against a long run: %.1f%% rms, %.1f%% at worst; the long run's own error is %.1f%% rms\n",
    toupper(measure),
    sqrt(mean(errors^2)),
    max(abs(errors)),
    100 * sqrt(mean((long[[paste0(measure, "_se")]] / long[[measure]])^2))
  ))
}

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
if (is_long) {
  rjags::load.module("glm", quiet = TRUE)
  peer <- seconds(lapply(split(seq_len(nrow(d)), d$clinic), recipe), 1)
  report("against JAGS and FNN", ours, peer, "none")
}
