# Sums up the tests, from the records that tests/testthat.R left in a folder, one for each R.
# Usage: Rscript tools/tally.R FOLDER STATUS, where STATUS is 0 unless some check has failed.
arguments <- commandArgs(TRUE)
paths <- Sys.glob(file.path(arguments[1], "*.rds"))
records <- setNames(lapply(paths, readRDS), sub("[.]rds$", "", basename(paths)))
gather <- function(part) do.call(rbind, lapply(records, `[[`, part))

for (name in names(records)) {
  tests <- records[[name]]$tests
  seconds <- head(sort(tapply(tests$real, tests$file, sum, na.rm = TRUE), decreasing = TRUE), 5)
  cat(sprintf(
    "The %s R: passes %d, failures %d, skips %d.\n  Slowest: %s\n",
    name,
    sum(tests$passed),
    sum(tests$failed),
    NROW(records[[name]]$skips),
    toString(sprintf("%s (%.0f s)", names(seconds), seconds))
  ))
}

# A skip outside any test ends its file, and is made good by an R that reached that file's end.
tests <- gather("tests")
skips <- gather("skips")
missed <- skips
if (!is.null(skips)) {
  is_whole_file <- startsWith(skips$test, "(code run outside")
  skips$name <- ifelse(is_whole_file, skips$file, paste0(skips$file, ": ", skips$test))
  is_everywhere <- ave(is_whole_file + 0, skips$name, FUN = sum) == length(records)
  has_run <- skips$name %in% with(tests, paste0(file, ": ", test)[!skipped])
  missed <- skips[ifelse(is_whole_file, is_everywhere, !has_run), ]
}
reasons <- if (!is.null(missed)) split(missed$reason, missed$name)

# A test may wait for a later version, or for one R to have two packages together, but no package
# may be missing from every R.
missing_packages <- function(reasons) {
  pattern <- "^[{]?([[:alnum:].]+)[}]? (cannot be loaded|is not installed).*"
  sub(pattern, "\\1", grep(pattern, reasons, value = TRUE))
}
in_no_r <- Reduce(intersect, lapply(records, \(record) missing_packages(record$skips$reason)))
lacks_package <- function(name) {
  !grepl(": ", name) || any(missing_packages(reasons[[name]]) %in% in_no_r)
}
is_untested <- length(records) > 1 & vapply(names(reasons), lacks_package, NA)
cat(
  sprintf(
    "%s %s (%s)\n",
    ifelse(is_untested, "FAILED, for want of a package in every R:", "Skipped:"),
    names(reasons),
    vapply(reasons, function(reason) toString(unique(reason)), "")
  ),
  sep = ""
)
if (length(records) < 2) {
  cat("The tests did not run in both Rs, so a skipped package does not count as a failure.\n")
}

failed <- max(sum(tests$failed, is_untested), arguments[2] != "0", length(records) == 0)
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(tests$passed), failed, sum(!is_untested)))
quit(status = as.integer(failed > 0))
