# A note says why a value is missing or doubtful. It travels as a code, or several joined by
# `join_notes()`, and becomes words last, so that it advises only what this analysis can do.
#
# A table's entry is a sentence, or a list of a sentence and either the `methods` to try in turn or
# `advice(analysis)`. A `%s` in it stands for the names that `note_on()` adds to the code. A note
# that is in no table is taken to be a sentence already.
notes_general <- list(
  OneStep = list(
    "The shift comes from one step towards the refit, which understates a large one.",
    methods = "refit"
  ),
  Infinite = "Without this unit there is no finite estimate of %s, so its influence is only as large
    as a refit happens to reach.",
  SameErrors = "The model could not be refitted, so both intervals use the errors of the full fit.",
  Noise = "The function's own random noise could explain the shift.",
  Imputed = "The named unit has imputed values of %s.",
  NotImputed = "The named unit has no imputed values in the model.",
  ZeroWeight = "This unit has weight zero, so it has no influence.",
  Excluded = "This row was left out of the fit because of missing values."
)

# A code with the names that it is about. The separator is ASCII's for that purpose.
note_on <- function(code, names) {
  paste(c(code, names), collapse = "\x1f")
}

# The codes of each distinct note, named by its words. A result keeps this beside its worded notes.
note_dictionary <- function(codes, words) {
  noted <- which(!is.na(codes))
  noted <- noted[!duplicated(codes[noted])]
  stats::setNames(codes[noted], words[noted])
}

# The names that one unit's note gives under this code.
noted_names <- function(note, code) {
  parts <- strsplit(strsplit(note, "\n", fixed = TRUE)[[1]], "\x1f", fixed = TRUE)
  unlist(lapply(parts, function(part) if (identical(part[1], code)) part[-1]))
}

# What the study has to say of live units that are named for moving these coefficients.
note_on_units <- function(analysis, set, terms) {
  if (!is.null(analysis$study$unit_note) && length(set) > 0) {
    analysis$study$unit_note(rows_of_sets(list(set), analysis$units)[[1]], terms)
  }
}

# The columns of `voi()`, with those notes on the units that its verdict may name.
with_unit_notes <- function(columns, analysis) {
  if (!is.null(analysis$study$unit_note)) {
    names <- names(estimated(analysis$study))
    for (unit in which(abs(columns$shift) > notable_shift)) {
      terms <- names == as.character(columns$component[unit])
      note <- note_on_units(analysis, unit, terms | !any(terms))
      columns$note[unit] <- join_notes(columns$note[unit], note)
    }
  }
  columns
}

note_table <- function() {
  c(notes_general, notes_kernel, notes_draws, notes_integration, notes_robust, notes_audit)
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
  grepl(paste0("(^|\n)(", paste(codes, collapse = "|"), ")($|\n|\x1f)"), note)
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
  parts <- strsplit(code, "\x1f", fixed = TRUE)[[1]]
  entry <- as.list(note_table()[[parts[1]]] %||% code)
  if (length(parts) > 1) {
    entry[[1]] <- sprintf(entry[[1]], enumerate(parts[-1], 3))
  }
  advice <- if (is.null(analysis)) {
    NULL
  } else if (is.null(entry$advice)) {
    advise_method(entry$methods, analysis)
  } else {
    entry$advice(analysis)
  }
  squish(paste(c(entry[[1]], advice), collapse = " "))
}
