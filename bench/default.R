# Default calls on GLMs and mixed models, against the tools that they replace.
# Usage: Rscript bench/default.R
source("bench/common.R")
suppressMessages(library(lme4))

# A second run, under another seed, must give the same answer.
run <- function(work, call, peer, target, runs = 3) {
  call <- substitute(call)
  set.seed(1)
  result <- suppressWarnings(eval(call, globalenv()))
  set.seed(2)
  time <- seconds(again <- eval(call, globalenv()), runs)
  report(work, time, peer, target)
  cat(sprintf(
    "    %s; %d of %d noted; two seeds differ by %.1f%%; significant: %s\n",
    glance(result)$method,
    sum(!is.na(result$note)),
    nrow(result),
    100 * max(abs(c(again$rvsi / result$rvsi, again$pvsi / result$pvsi) - 1), na.rm = TRUE),
    toString(result$unit[which(result$p_adjusted < 0.05)], 40)
  ))
}

sleep <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
peer <- seconds(influence(sleep, groups = "Subject"), 3)
run("sleepstudy by subject, against influence()", voi(sleep, by = ~Subject), peer, "3 times faster")
peer <- seconds(influence(sleep), 1)
run("sleepstudy by row, against influence()", voi(sleep), peer, "10 times faster")

herds <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)
peer <- seconds(influence(herds, groups = "herd"), 3)
run("cbpp by herd, against influence()", voi(herds, by = ~herd), peer, "3 times faster")

data("RecreationDemand", package = "AER")
peer <- seconds(trips <- MASS::glm.nb(trips ~ ., RecreationDemand))
run("RecreationDemand, against glm.nb()", voi(trips), peer, "15 times as long")

formula <- TICKS ~ YEAR + cHEIGHT + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)
peer <- seconds(ticks <- glmer(formula, grouseticks, poisson), 3)
run("grouseticks by location, against glmer()", voi(ticks, by = ~LOCATION), peer, "no slower")

formula <- r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)
peer <- seconds(anger <- glmer(formula, VerbAgg, binomial), 1)
run("VerbAgg by id, against glmer()", voi(anger, by = ~id), peer, "no slower", runs = 1)

status <- transform(
  as.data.frame(occupationalStatus),
  diagonal = factor(as.integer(origin) * (origin == destination)),
  association = as.integer(origin) * as.integer(destination)
)
small <- list(
  housing = glm(Freq ~ Infl * Type * Cont + Sat, poisson, MASS::housing),
  occupationalStatus = glm(Freq ~ origin + destination + diagonal + association, poisson, status),
  esoph = glm(cbind(ncases, ncontrols) ~ agegp + tobgp * alcgp, binomial, esoph)
)
for (name in names(small)) {
  fit <- small[[name]]
  peer <- seconds(voi(fit, method = "reweight"), 1)
  run(paste0(name, ", against \"reweight\""), voi(fit), peer, "10 times faster")
}
