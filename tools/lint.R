# Lints all R code: the package, its tests and vignettes, and the scripts.
# Arguments name the only files to lint.
library(retrovoi)
library(testthat)

# What the tests and benchmarks share must be defined for their uses of it to pass.
for (helper in c(Sys.glob("tests/testthat/helper-*.R"), "bench/common.R")) {
  source(helper)
}
files <- list.files(
  c("R", "tests", "vignettes", "bench", "tools"),
  "[.](R|Rmd)$",
  full.names = TRUE,
  recursive = TRUE
)
if (length(commandArgs(TRUE)) > 0) {
  files <- commandArgs(TRUE)
}
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
# lintr knows an S3 method only if its generic is in the same file.
methods <- getNamespaceInfo("retrovoi", "S3methods")
names_method <- function(lint) {
  lint$linter %in% c("object_name_linter", "object_length_linter") &&
    sub(" <-.*", "", lint$line) %in% paste(methods[, 1], methods[, 2], sep = ".")
}
lints <- Filter(Negate(names_method), lints)
for (lint in lints) {
  cat(sprintf("%s:%d: %s [%s]\n", lint$filename, lint$line_number, lint$message, lint$linter))
}
cat(length(lints), "lints in", length(files), "files\n")

# A second definition of a name would silently replace the first.
sources <- unlist(lapply(Sys.glob("R/*.R"), readLines))
defined <- sub(" <-.*", "", grep("^[[:alpha:].][[:alnum:]._]* <-", sources, value = TRUE))
twice <- unique(defined[duplicated(defined)])
cat(sprintf("Defined twice in R/: %s\n", twice), sep = "")
quit(status = as.integer(length(lints) + length(twice) > 0))
