# A note says why a value is missing or doubtful. It travels as a code, or several joined by
# `join_notes()`, and becomes words last, so that it advises only what this analysis can do.
#
# A table's entry is a sentence, or a list of a sentence and either the `methods` to try in turn or
# `advice(analysis)`. A note that is in no table is taken to be a sentence already.
notes_general <- list(
  OneStep = list(
    "The shift comes from one step towards the refit, which understates a large one.",
    methods = "refit"
  ),
  SameErrors = "The model could not be refitted, so both intervals use the errors of the full fit.",
  ZeroWeight = "This unit has weight zero, so it has no influence.",
  Excluded = "This row was left out of the fit because of missing values."
)

infinite_note <- function(coefficients) {
  paste0(
    "Without this unit there is no finite estimate of ",
    coefficients,
    ", so its influence is only as large as a refit happens to reach."
  )
}

# The coefficients of which a worded note says that.
noted_infinite <- function(note) {
  pattern <- ".*no finite estimate of (.*), so its influence.*"
  if (grepl(pattern, note)) strsplit(sub(pattern, "\\1", note), ", | and ")[[1]]
}

note_table <- function() {
  c(notes_general, notes_kernel, notes_draws, notes_integration, notes_robust)
}

join_notes <- function(...) {
  present <- stats::na.omit(as.character(c(...)))
  codes <- unique(unlist(strsplit(present, "\n", fixed = TRUE)))
  if (length(codes) == 0) NA_character_ else paste(codes, collapse = "\n")
}

add_note <- function(note, where, code) {
  kinds <- unique(note[where])
  joined <- vapply(kinds, join_notes, "", code, USE.NAMES = FALSE)
  replace(note, where, joined[match(note[where], kinds)])
}

has_note <- function(note, codes) {
  grepl(paste0("(^|\n)(", paste(codes, collapse = "|"), ")($|\n)"), note)
}

# Without an `analysis`, the words carry no advice that depends on one.
word_notes <- function(note, analysis = NULL) {
  is_clear <- is.na(note)
  if (all(is_clear)) {
    return(note)
  }
  noted <- which(!is_clear)
  kinds <- unique(note[noted])
  word <- function(codes) paste(vapply(codes, word_note, "", analysis), collapse = " ")
  words <- vapply(strsplit(kinds, "\n", fixed = TRUE), word, "")
  replace(note, noted, words[match(note[noted], kinds)])
}

word_note <- function(code, analysis) {
  entry <- as.list(note_table()[[code]] %||% code)
  advice <- if (is.null(analysis)) {
    NULL
  } else if (is.null(entry$advice)) {
    advise_method(entry$methods, analysis)
  } else {
    entry$advice(analysis)
  }
  squish(paste(c(entry[[1]], advice), collapse = " "))
}
