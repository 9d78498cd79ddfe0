# Accuracy by model class, against refits on real data. With the argument "calibration", EVOIR and
# p-values on data from the model.
source("bench/common.R")
library(survival)
is_calibration <- "calibration" %in% commandArgs(TRUE)

dataset <- function(name, package) get(utils::data(list = name, package = package))
quiet <- function(code) suppressMessages(suppressWarnings(code))

# For the leading units and for four of each of three bands further down, the worst error in `shift`
# or in the root of RVSI, and the median move, all in standard errors. The refits are the package's
# "refit" method, which runs the model's own call.
refit_errors <- function(fit, by = NULL) {
  study <- quiet(as_voi_study(fit))
  covariance <- study$vcov()
  precision <- solve(covariance)
  found <- quiet(voi(study, by = by, loss = loss_coef(Q = precision), method = "laplace"))
  band <- function(from, to) {
    unique(pmax(4, ceiling(seq(from, to, length.out = 4) * nrow(found))))
  }
  compare <- function(unit) {
    change <- quiet(voi_shift(study, found$unit[unit], by = by, method = "refit"))$shift
    move <- sqrt(drop(change %*% precision %*% change))
    shift <- (change / sqrt(diag(covariance)))[as.integer(found$component[unit])]
    c(error = max(abs(sqrt(found$rvsi[unit]) - move), abs(found$shift[unit] - shift)), move = move)
  }
  describe <- function(ranks) {
    compared <- vapply(order(-found$rvsi)[ranks], compare, c(error = 0, move = 0))
    sprintf("%.3f (%.2f)", max(compared["error", ]), median(compared["move", ]))
  }
  vapply(list(1:3, band(0.03, 0.2), band(0.4, 0.6), band(0.8, 1)), describe, "")
}

# 80 groups of 5 rows. `u` is a group's own effect, and `z` is the same within a group.
simulated_data <- function() {
  g <- rep(1:80, each = 5)
  data.frame(g = factor(g), x = rnorm(400), z = rnorm(80)[g], u = rnorm(80)[g])
}

calibration <- function(simulate, runs = 20) {
  one <- function(run) {
    data <- simulated_data()
    fit <- quiet(simulate(data))
    summarise <- function(found) c(mean(found$evoir), mean(found$p_value < 0.05))
    analyse <- function(by) summarise(quiet(voi(fit, by = by, method = "laplace")))
    c(analyse(NULL), analyse(data$g))
  }
  found <- rowMeans(vapply(seq_len(runs), one, numeric(4)), na.rm = TRUE)
  c(
    sprintf("%.2f, %.2f", found[1], found[3]),
    sprintf("%.1f%%, %.1f%%", 100 * found[2], 100 * found[4])
  )
}

show <- function(class, data, fit, simulate, by = NULL) {
  set.seed(1)
  cells <- if (is_calibration) calibration(simulate) else c(data, refit_errors(fit, by))
  cat("|", paste(c(class, cells), collapse = " | "), "|\n")
}

censored <- function(d) {
  time <- rweibull(400, 1.5, exp(d$x / 2))
  limit <- runif(400, 0, 3)
  transform(d, time = pmin(time, limit), status = time < limit)
}
graded <- function(d, effects = 0) {
  transform(d, y = factor(findInterval(d$x + effects + rlogis(400), c(-1.5, 0, 1.5))))
}
inflated <- function(d, effects = 0) {
  transform(d, y = rbinom(400, 1, 0.75) * rnbinom(400, 3, mu = exp(1 + d$x / 2 + effects)))
}
articles <- dataset("bioChemists", "pscl")
affairs <- dataset("Affairs", "AER")
tmb <- glmmTMB::glmmTMB

show("`coxph`", "`veteran`", coxph(Surv(time, status) ~ ., veteran), function(d) {
  coxph(Surv(time, status) ~ x + z, censored(d), model = TRUE)
})
show("`survreg`", "`lung`", survreg(Surv(time, status) ~ age + sex, lung), function(d) {
  survreg(Surv(time, status) ~ x + z, censored(d), model = TRUE)
})
show("`tobit`", "`Affairs`", AER::tobit(affairs ~ age + rating, data = affairs), function(d) {
  d$y <- pmax(d$x + rnorm(400), 0)
  AER::tobit(y ~ x + z, data = d)
})
show("`clm`", "`wine`", ordinal::clm(rating ~ temp + contact, data = ordinal::wine), function(d) {
  ordinal::clm(y ~ x + z, data = graded(d))
})
show(
  "`clmm`",
  "`soup`, by respondent",
  ordinal::clmm(SURENESS ~ PROD + (1 | RESP), data = ordinal::soup),
  function(d) ordinal::clmm(y ~ x + z + (1 | g), data = graded(d, d$u)),
  by = ~RESP
)
show(
  "`multinom`",
  "`Womenlf`",
  nnet::multinom(partic ~ hincome + children, carData::Womenlf, trace = FALSE),
  function(d) {
    d$y <- factor(max.col(cbind(0, d$x, d$z) - log(rexp(1200))))
    nnet::multinom(y ~ x + z, d, trace = FALSE)
  }
)
show("`zeroinfl`", "`bioChemists`", pscl::zeroinfl(art ~ . | ment, articles), function(d) {
  pscl::zeroinfl(y ~ x + z | 1, inflated(d), dist = "negbin")
})
show(
  "glmmTMB, zero-inflated",
  "`Salamanders`, by site",
  tmb(count ~ spp + mined + (1 | site), glmmTMB::Salamanders, poisson, ~mined),
  function(d) tmb(y ~ x + z + (1 | g), inflated(d, d$u / 2), glmmTMB::nbinom2, ~1),
  by = ~site
)
show(
  "glmmTMB, dispersion model",
  "`sleepstudy`, by subject",
  tmb(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, dispformula = ~Days),
  function(d) {
    d$y <- d$x + d$u + rnorm(400, 0, exp(d$x / 2))
    tmb(y ~ x + z + (1 | g), d, dispformula = ~x)
  },
  by = ~Subject
)
show(
  "`glm`, Tweedie",
  "`Affairs`",
  glm(affairs ~ age + rating, statmod::tweedie(1.5, 0), affairs),
  function(d) {
    d$y <- mgcv::rTweedie(exp(d$x), 1.5, 2)
    glm(y ~ x + z, statmod::tweedie(1.5, 0), d)
  }
)
show(
  "`gam`, inverse Gaussian",
  "`trees`, smoothing held",
  mgcv::gam(Volume ~ s(Girth, k = 4) + Height, inverse.gaussian("log"), trees),
  function(d) {
    d$y <- statmod::rinvgauss(400, exp(sin(d$x) / 2), 3)
    mgcv::gam(y ~ s(x) + z, inverse.gaussian("log"), d)
  }
)
