# Peak memory, as the rise in resident size during a call. Linux only.
source("bench/common.R")

# Freed memory must go back to the system, or a call would reuse it and seem to need none.
if (!nzchar(Sys.getenv("MALLOC_MMAP_THRESHOLD_"))) {
  quit(
    status = system2(
      "Rscript",
      "bench/memory.R",
      env = "MALLOC_MMAP_THRESHOLD_=65536 MALLOC_TRIM_THRESHOLD_=0"
    )
  )
}

report_peak <- function(work, code) {
  read <- function(field) {
    line <- grep(field, readLines("/proc/self/status"), value = TRUE)
    as.double(gsub("\\D", "", line)) * 1024 / 1e6
  }
  gc()
  cat("5", file = "/proc/self/clear_refs")
  before <- read("VmRSS")
  result <- code
  peak <- read("VmHWM") - before
  gc()
  cat(sprintf(
    "%-46s peak %5.0f MB, of which %3.0f MB stay with the result\n",
    work,
    peak,
    read("VmRSS") - before
  ))
  invisible(result)
}

invisible(voi(lm(mpg ~ wt, mtcars), by = ~cyl))
for (rows in c(1e5, 1e6)) {
  fit <- lm(y ~ ., regression_data(rows, 20))
  cat(sprintf("%g x 20, whose design is %g MB\n", rows, rows * 160 / 1e6))
  report_peak("  rows", voi(fit))
  for (count in c(rows / 100, 4)) {
    labels <- sample(count, rows, replace = TRUE)
    report_peak(paste(" ", count, "groups"), voi(fit, by = labels))
  }
}

fit <- lme4::lmer(y ~ service + (1 | s) + (1 | d), lme4::InstEval)
report_peak("InstEval by lecturer", voi(fit, by = ~d))

for (copies in c(1, 10)) {
  fit <- wells_fit(copies)
  report_peak(
    sprintf("wells, %d rows (draws x rows is %.0f MB)", nobs(fit), nobs(fit) * 4000 * 8 / 1e6),
    voi(fit)
  )
}
