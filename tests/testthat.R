library(testthat)
library(retrovoi)

# The list of results leaves out a skip of a whole file, which this reporter keeps.
everything <- SilentReporter$new()
reporter <- MultiReporter$new(list(CheckReporter$new(), everything))
tests <- as.data.frame(test_check("retrovoi", reporter = reporter, stop_on_failure = FALSE))
tests$failed <- tests$failed + tests$error

# For tools/tally.R, which compares the runs in several versions of R.
if (nzchar(Sys.getenv("RETROVOI_TEST_RECORD"))) {
  skips <- Filter(function(e) inherits(e, "expectation_skip"), everything$expectations())
  describe <- function(skip) {
    file <- c(utils::getSrcFilename(skip$srcref), tests$file[tests$test %in% skip$test])[1]
    data.frame(file = file, test = skip$test, reason = sub("^Reason: ", "", skip$message))
  }
  record <- list(
    tests = tests[c("file", "test", "passed", "failed", "skipped", "real")],
    skips = do.call(rbind, lapply(skips, describe))
  )
  saveRDS(record, Sys.getenv("RETROVOI_TEST_RECORD"))
}
if (sum(tests$failed) > 0) {
  stop("Some tests failed.", call. = FALSE)
}
