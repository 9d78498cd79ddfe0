# Writes inst/COPYRIGHTS for a folder of vendored crates, and points DESCRIPTION to it.
field <- function(manifest, name) {
  pattern <- paste0("(?ms)^", name, " = (\\[.*?\\]$|\".*?\"$)")
  value <- regmatches(manifest, regexpr(pattern, manifest, perl = TRUE))
  quoted <- unlist(regmatches(value, gregexpr("\"[^\"]*\"", value)))
  toString(trimws(gsub("\"|<[^>]*>", "", quoted)))
}

credit <- function(folder) {
  manifest <- paste(readLines(file.path(folder, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  name <- field(manifest, "name")
  licence <- field(manifest, "license")
  if (!nzchar(licence)) {
    stop("The crate ", name, " states no licence.")
  }
  authors <- field(manifest, "authors")
  c(
    "",
    paste(name, field(manifest, "version")),
    paste("  Authors:", if (nzchar(authors)) authors else paste("the", name, "contributors")),
    paste("  Licence:", licence)
  )
}

dir.create("inst", showWarnings = FALSE)
writeLines(
  c(
    "retrovoi is by the retrovoi authors, under the MIT licence. It bundles the Rust crates below,",
    "unchanged and with their licence files, in src/rust/vendor.tar.xz.",
    unlist(lapply(list.dirs(commandArgs(TRUE)[1], recursive = FALSE), credit))
  ),
  "inst/COPYRIGHTS"
)
cat(
  "Copyright: The bundled Rust crates are credited in inst/COPYRIGHTS.\n",
  file = "DESCRIPTION",
  append = TRUE
)
