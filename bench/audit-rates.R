# How often voi_audit() raises a false alarm, and how often it names masked units.
# Arguments: a regular expression for the lines to run, and the runs for each.
source("bench/common.R")
arguments <- c(commandArgs(TRUE), NA, NA)
pattern <- if (is.na(arguments[1])) "" else arguments[1]

# Four predictors, two of which have an effect. The last is constant within groups of five rows.
predictors <- function(rows, size = 5) {
  g <- (seq_len(rows) - 1) %/% size + 1
  d <- data.frame(a = rnorm(rows), b = rnorm(rows), c = runif(rows, -2, 2), e = rnorm(max(g))[g], g)
  cbind(d, eta = (d$a + d$c) / 2, u = rnorm(max(g))[g])
}
# The formula is written where the data are, so that refits find them.
fit_four <- function(fitter, d, ...) {
  eval(bquote(fitter(y ~ a + b + c + e, data = d, ..(list(...))), splice = TRUE))
}
linear <- function(rows, noise = function(d) rnorm(nrow(d))) {
  d <- predictors(rows)
  fit_four(lm, transform(d, y = d$eta + noise(d)))
}
logistic <- function(rows) {
  d <- predictors(rows)
  fit_four(glm, transform(d, y = rbinom(rows, 1, plogis(d$eta))), family = binomial)
}
counts <- function(rows) {
  d <- predictors(rows)
  fit_four(glm, transform(d, y = rpois(rows, exp(d$eta))), family = poisson)
}
cox <- function(rows) {
  d <- predictors(rows)
  d <- cbind(d, time = rexp(rows, exp(d$eta)), limit = rexp(rows, 0.4))
  survival::coxph(survival::Surv(pmin(time, limit), time < limit) ~ a + b + c + e, d)
}
mixed <- function(rows) {
  d <- predictors(rows)
  d$y <- d$eta + d$u + rnorm(rows)
  lme4::lmer(y ~ a + b + c + e + (1 | g), d)
}
uneven <- function(d) rnorm(nrow(d)) * exp(d$a / 2)
heavy <- function(d) rt(nrow(d), 5)
clustered <- function(d) d$u + rnorm(nrow(d))
groups <- function(rows) (seq_len(rows) - 1) %/% 5

clean <- list(
  "lm, 20 rows" = function() voi_audit(linear(20)),
  "lm, 50 rows" = function() voi_audit(linear(50)),
  "lm, 200 rows" = function() voi_audit(linear(200)),
  "lm, 1,000 rows" = function() voi_audit(linear(1000)),
  "lm, 15 groups" = function() voi_audit(linear(75), by = groups(75)),
  "logistic, 100 rows" = function() voi_audit(logistic(100)),
  "logistic, 20 groups" = function() voi_audit(logistic(100), by = groups(100)),
  "Poisson, 100 rows" = function() voi_audit(counts(100)),
  "Poisson, 15 groups" = function() voi_audit(counts(75), by = groups(75)),
  "Cox, 100 rows" = function() voi_audit(cox(100)),
  "mixed, 100 rows" = function() voi_audit(mixed(100), by = list(NULL)),
  "mixed, 15 groups" = function() voi_audit(mixed(75)),
  "HC3, uneven variance, 100 rows" = function() voi_audit(linear(100, uneven), vcov = "HC3"),
  "HC3, t errors, 100 rows" = function() voi_audit(linear(100, heavy), vcov = "HC3"),
  "HC1, uneven variance, 40 rows" = function() voi_audit(linear(40, uneven), vcov = "HC1"),
  "clustered, 40 groups" = function() voi_audit(linear(200, clustered), vcov = ~g),
  "clustered, unequal groups, t effects" = function() {
    d <- predictors(400, 10)
    d <- d[runif(400) < runif(40, 0.2, 1)[d$g], ]
    voi_audit(fit_four(lm, transform(d, y = eta + rt(40, 5)[g] + rnorm(nrow(d)))), vcov = ~g)
  },
  "refitted (rlm), 50 rows" = function() {
    voi_audit(fit_four(MASS::rlm, transform(predictors(50), y = eta + rnorm(50)), maxit = 100))
  }
)

# The first six units lie together, far out in x, and away from the line of the others.
planted <- function(count) {
  x <- replace(rnorm(count), 1:6, rnorm(6, 6, 0.3))
  data.frame(x, is_planted = seq_len(count) <= 6, g = seq_len(count))
}
in_clusters <- function() {
  d <- cbind(planted(100), u = c(rnorm(6, 6, 0.3), rnorm(94)))[rep(1:100, each = 4), ]
  cbind(d, y = d$u + rnorm(400) / 2)
}
masked <- list(
  "masked, lm" = function() {
    d <- transform(planted(100), y = ifelse(is_planted, rnorm(100, 4, 0.3), rnorm(100)))
    voi_audit(lm(y ~ x, d))
  },
  "masked, logistic" = function() {
    d <- transform(planted(100), y = rbinom(100, 1, plogis(2 * x)) * !is_planted)
    voi_audit(glm(y ~ x, binomial, d))
  },
  "masked, clustered errors" = function() voi_audit(y ~ x, data = in_clusters(), vcov = ~g),
  "masked, mixed" = function() {
    d <- in_clusters()
    voi_audit(lme4::lmer(y ~ x + (1 | g), d))
  }
)

rate <- function(name, audit, event, target) {
  runs <- if (is.na(arguments[2])) 200 else as.integer(arguments[2])
  set.seed(1)
  time <- system.time(found <- replicate(runs, event(suppressWarnings(suppressMessages(audit())))))
  shares <- sprintf("%s %4.1f%%", rownames(found), 100 * rowMeans(found))
  cat(sprintf(
    "%-32s %s  (target: %s; %.2f s a run)\n",
    name,
    toString(shares),
    target,
    time[[1]] / runs
  ))
}
alarm <- function(audit) {
  c(
    outliers = "outliers" %in% audit$status,
    either = any(c("outliers", "leverage") %in% audit$status),
    unjudged = anyNA(audit$status)
  )
}
finding <- function(audit) {
  is_named <- audit$status %in% "outliers" & 1:6 %in% audit$units[[1]]
  c(some = any(is_named), "all six" = all(is_named))
}
for (name in grep(pattern, names(clean), value = TRUE)) {
  rate(name, clean[[name]], alarm, if (grepl("^HC|^clustered", name)) "15%" else "10%")
}
for (name in grep(pattern, names(masked), value = TRUE)) {
  rate(name, masked[[name]], finding, "90%")
}
