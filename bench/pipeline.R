# voi_pipeline(): its overhead over a plain loop, its gain from two workers, and the audit's alarms.
# Usage: Rscript bench/pipeline.R [ROWS] [SIMULATIONS]
source("bench/common.R")
settings <- replace(c(200, 200), seq_along(commandArgs(TRUE)), as.integer(commandArgs(TRUE)))

busy <- function(time) {
  until <- Sys.time() + time
  while (Sys.time() < until) {
    next
  }
}
taking <- function(time, analysis) {
  force(time)
  force(analysis)
  function(d) {
    started <- Sys.time()
    result <- analysis(d)
    busy(time - as.double(Sys.time() - started, units = "secs"))
    result
  }
}
analyses <- list(
  number = function(d) c(slope = cov(d$x, d$y) / var(d$x)),
  test = function(d) t.test(d$y),
  fit = function(d) lm(y ~ x, d)
)
data <- regression_data(settings[1], 2)
for (name in names(analyses)) {
  fun <- taking(0.01, analyses[[name]])
  loop <- seconds(lapply(seq_len(nrow(data)), function(row) fun(data[-row, ])), 3)
  for (verb in c("voi", "voi_audit")) {
    ours <- seconds(match.fun(verb)(voi_pipeline(fun, data)), 3)
    report(paste0(verb, "(), a ", name, " in 10 ms"), ours, loop, "at most 1.2 times as long")
  }
}

slow <- voi_pipeline(taking(0.2, analyses$number), data[seq_len(settings[1] %/% 2), ])
one <- seconds(voi_audit(slow), 1)
future::plan(future::multisession, workers = 2)
two <- seconds(voi_audit(slow), 1)
future::plan(future::sequential)
report("two workers against one, 200 ms", two, one, "1.6 times faster")

# An alarm is the status "outliers". The gross value is 30 standard deviations out.
alarms <- list(
  mean = function(d) mean(d$y),
  slope = function(d) cov(d$x, d$y) / var(d$x),
  correlation = function(d) cor.test(d$x, d$y),
  mediation = function(d) {
    cov(d$x, d$m) / var(d$x) * .lm.fit(cbind(1, d$m, d$x), d$y)$coefficients[2]
  },
  weighting = function(d) {
    score <- glm.fit(cbind(1, d$x), d$treated, family = binomial())$fitted.values
    weighted.mean(d$y, d$treated / score) - weighted.mean(d$y, (1 - d$treated) / (1 - score))
  }
)
simulate <- function(rows) {
  x <- rnorm(rows)
  m <- 0.4 * x + rnorm(rows)
  data.frame(x, m, treated = rbinom(rows, 1, plogis(x / 2)), y = 0.3 * m + rnorm(rows))
}
for (name in names(alarms)) {
  for (rows in c(12, 30, 80)) {
    audit <- function(d) suppressWarnings(voi_audit(voi_pipeline(alarms[[name]], d)))
    clean <- replicate(settings[2], audit(simulate(rows))$status %in% "outliers")
    named <- replicate(ceiling(settings[2] / 4), {
      found <- audit(`[<-`(simulate(rows), 1, c("x", "m", "y"), list(1, 1.5, -30)))
      found$status %in% "outliers" && identical(found$units[[1]], "1")
    })
    cat(sprintf(
      "%-12s %3d rows: alarms in %4.1f%% of clean runs (target: 10%%), outlier named in %3.0f%%\n",
      name,
      rows,
      100 * mean(clean),
      100 * mean(named)
    ))
  }
}
