# Shared by the benchmarks. Run each from the repository's root, on an otherwise idle machine.
library(retrovoi)
options(retrovoi.threads = 2, cli.progress_show_after = Inf)
set.seed(1)

# The median elapsed time, each run after a garbage collection.
seconds <- function(code, runs = 5) {
  code <- substitute(code)
  env <- parent.frame()
  run <- function() {
    gc()
    started <- Sys.time()
    suppressWarnings(suppressMessages(eval(code, env)))
    as.double(Sys.time() - started, units = "secs")
  }
  median(replicate(runs, run()))
}

report <- function(work, ours, peer, target) {
  ratio <- if (peer >= ours) "times faster" else "times as long"
  cat(sprintf(
    "%-46s %8.3f s  peer %8.3f s  %7.1f %s  (target: %s)\n",
    work,
    ours,
    peer,
    max(peer / ours, ours / peer),
    ratio,
    target
  ))
}

# `columns` counts the intercept.
regression_data <- function(rows, columns) {
  x <- matrix(rnorm(rows * (columns - 1)), rows)
  data.frame(y = drop(x %*% seq(0, 1, length.out = columns - 1)) + rnorm(rows), x)
}

wells_fit <- function(copies) {
  data <- rstanarm::wells[rep(seq_len(3020), copies), ]
  formula <- switch ~ I(dist / 100) + arsenic + assoc + educ
  rstanarm::stan_glm(formula, binomial, data, cores = 2, refresh = 0, seed = 1)
}
