# The error of each Monte Carlo method on a conjugate model passed in as a black box, and of each
# method for GLMs and mixed models against sums on grids.
# Usage: Rscript bench/accuracy.R [long]. `long` pools more runs, and adds the "nested" method.
source("bench/common.R")
source("tests/testthat/helper-models.R")
source("tests/testthat/helper-grids.R")
is_long <- "long" %in% commandArgs(TRUE)

formula <- Volume ~ Girth + Height
model <- black_box(formula, trees)
loss <- loss_quadratic(model.matrix(formula, trees))
cat("PVSI on trees: median and worst error, share of estimates within three standard errors\n")
for (by in list(NULL, rep_len(1:8, 31))) {
  truth <- voi(formula, trees, by = by, loss = loss)
  for (method in c("reweight", "regression", "knn", "nested"[is_long])) {
    runs <- if (is_long && method != "nested") 5 else 1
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

# The units of one data set share much of their error, so several sets are pooled. Sampling is slow,
# so it sees only the first.
compare <- function(name, new_fit, oracle, count, by = NULL, sets = if (is_long) 8 else 2) {
  one <- function(index) {
    fit <- new_fit()
    metric <- if (is.null(by)) solve(vcov(fit)) else crossprod(lme4::getME(fit, "RX"))
    run <- function(...) {
      prior <- if (is.null(by) && !identical(list(...)$method, "laplace")) prior_normal(3)
      suppressWarnings(voi(fit, by = by, loss = loss_coef(Q = metric), prior = prior, ...))
    }
    result <- run()
    units <- sample(nrow(result), count)
    truth <- oracle(fit, units, metric)
    is_sampled <- is_long || (index == 1 && nobs(fit) <= 300)
    gaps <- abs(result[units, c("rvsi", "pvsi")] - truth[c("rvsi", "pvsi")])
    data.frame(
      auto = result$pvsi[units] / truth$pvsi,
      laplace = run(method = "laplace")$pvsi[units] / truth$pvsi,
      reweight = if (is_sampled) run(method = "reweight")$pvsi[units] / truth$pvsi else NA,
      rvsi = result$rvsi[units] / truth$rvsi,
      p_value = result$p_value[units] / truth$p_value,
      covered = rowMeans(gaps <= 3 * result[units, c("rvsi_se", "pvsi_se")]),
      method = glance(result)$method
    )
  }
  found <- do.call(rbind, lapply(seq_len(sets), one))
  error <- function(ratios) {
    errors <- quantile(abs(ratios - 1), c(0.5, 0.95), na.rm = TRUE)
    paste(sprintf("%5.1f", 100 * errors), collapse = " ")
  }
  cat(sprintf(
    "%-50s %s  covered %3.0f%%  %s\n",
    name,
    paste(vapply(found[1:5], error, ""), collapse = " |"),
    100 * mean(found$covered),
    toString(unique(found$method))
  ))
}
cat("\nErrors in %, median and 95th percentile: PVSI by auto, laplace and reweight;")
cat(" then RVSI and the p-value by auto\n")
for (rows in c(100, 300, 1000, 3000)) {
  new_fit <- function() {
    data <- regression_data(rows, 4)
    data$y <- rbinom(rows, 1, plogis(data$X2 + data$X3))
    glm(y ~ ., binomial, data)
  }
  oracle <- function(fit, units, metric) {
    ln_density <- function(y, eta) -log1p(exp((1 - 2 * y) * eta))
    features <- function(theta) tcrossprod(theta, chol(metric))
    side <- if (rows < 1000) 13 else 9
    grid_rows(fit, ln_density, 0:1, 3, features, rows = units, points = side, span = 0.55 * side)
  }
  compare(paste("logistic, 4 coefficients,", rows), new_fit, oracle, 100)
}
compare_clusters <- function(family, clusters, rows, intercept = 0, sd = 0.8) {
  name <- paste0(family, ", ", clusters, " clusters of ", rows, ", mean ", intercept, ", sd ", sd)
  new_fit <- function() clustered_fit(family, clusters, rows, intercept, sd)
  compare(name, new_fit, grid_clusters, 8, ~g)
}
compare_clusters("binomial", 15, 20)
compare_clusters("binomial", 50, 20)
compare_clusters("binomial", 150, 20)
compare_clusters("binomial", 300, 4)
compare_clusters("binomial", 100, 20, -2)
compare_clusters("poisson", 60, 20, 1)
compare_clusters("poisson", 40, 5, 0, 1.5)

cat("\nThe p-value of a cluster that is raised further and further: auto, and a grid\n")
for (rise in c(4, 6, 9, 13)) {
  set.seed(1)
  fit <- balanced_fit(20, rise)
  result <- voi(fit, by = ~g, loss = loss_coef(), prior = grid_cluster_prior())
  cat(sprintf("%9.2e %9.2e\n", result$p_value[1], grid_cluster(fit, 1)[["p_value"]]))
}
