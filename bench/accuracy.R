# The error of each Monte Carlo method on a conjugate model passed in as a black box, and where
# the Laplace method becomes as good as sampling.
source("bench/common.R")
source("tests/testthat/helper-models.R")

formula <- Volume ~ Girth + Height
model <- black_box(formula, trees)
loss <- loss_quadratic(model.matrix(formula, trees))
cat("PVSI on trees: median and worst error, share of estimates within three standard errors\n")
for (by in list(NULL, rep_len(1:8, 31))) {
  truth <- voi(formula, trees, by = by, loss = loss)
  for (method in c("reweight", "regression", "knn", "nested")) {
    runs <- if (method == "nested") 1 else 5
    run <- function(index) suppressWarnings(voi(model, by = by, loss = loss, method = method))
    time <- system.time(result <- do.call(rbind, lapply(seq_len(runs), run)))[["elapsed"]] / runs
    errors <- abs(result$pvsi / truth$pvsi - 1)
    covered <- abs(c(result$pvsi - truth$pvsi, result$rvsi - truth$rvsi)) <=
      3 * c(result$pvsi_se, result$rvsi_se)
    cat(sprintf(
      "%-7s %-11s %5.1f%% %5.1f%% %4.0f%% %6.1f s\n",
      if (is.null(by)) "rows" else "groups",
      method,
      100 * median(errors),
      100 * max(errors),
      100 * mean(covered),
      time
    ))
  }
}

# Both methods against a long run of the sampler. The units of one data set share much of their
# error, so several sets are pooled.
compare <- function(name, new_fit, by = NULL, sets = 4) {
  one <- function(index) {
    fit <- new_fit()
    run <- function(...) suppressMessages(suppressWarnings(voi(fit, by = by, ...)))
    # The long run must be several times the default, which grows as the data shrink.
    draws <- if (nobs(fit) < 300) 4e5 else 60000
    long <- run(method = "reweight", control = voi_control(draws, 2500))
    laplace <- run(method = "laplace")
    data.frame(
      laplace = laplace$pvsi / long$pvsi,
      reweight = run(method = "reweight")$pvsi / long$pvsi,
      is_noted = !is.na(laplace$note),
      is_sampled = glance(run(control = voi_control(1000, 100, refits = 0)))$method == "reweight"
    )
  }
  found <- do.call(rbind, lapply(seq_len(sets), one))
  error <- function(ratios) {
    paste(sprintf("%5.1f", 100 * quantile(abs(ratios - 1), c(0.5, 0.95))), collapse = " ")
  }
  cat(sprintf(
    "%-44s %s   %s   %3.0f%% noted, the others %s   auto samples %3.0f%%\n",
    name,
    error(found$laplace),
    error(found$reweight),
    100 * mean(found$is_noted),
    error(found$laplace[!found$is_noted]),
    100 * mean(found$is_sampled)
  ))
}
cat("\nPVSI error in %, median and 95th percentile: laplace, then reweight\n")
for (rows in c(100, 300, 1000, 3000)) {
  compare(paste("logistic, 4 coefficients,", rows), function() {
    data <- regression_data(rows, 4)
    data$y <- rbinom(rows, 1, plogis(data$X2 + data$X3))
    glm(y ~ ., binomial, data)
  })
}
compare_clusters <- function(family, clusters, rows, intercept = 0) {
  new_fit <- function() {
    data <- data.frame(x = rnorm(clusters * rows), g = gl(clusters, rows))
    eta <- intercept + data$x / 2 + rnorm(clusters, 0, 0.8)[data$g]
    data$y <- switch(
      family,
      binomial = rbinom(nrow(data), 1, plogis(eta)),
      poisson = rpois(nrow(data), exp(eta))
    )
    lme4::glmer(y ~ x + (1 | g), data, family)
  }
  name <- sprintf("%s, %d clusters of %d, intercept %d", family, clusters, rows, intercept)
  compare(name, new_fit, ~g)
}
compare_clusters("binomial", 15, 20)
compare_clusters("binomial", 50, 20)
compare_clusters("binomial", 150, 20)
compare_clusters("binomial", 300, 4)
compare_clusters("binomial", 100, 20, -2)
compare_clusters("poisson", 60, 20, 1)
