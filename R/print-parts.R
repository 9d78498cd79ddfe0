say <- function(..., indent = 0, exdent = indent) {
  cat(strwrap(paste0(...), getOption("width") - 1, indent = indent, exdent = exdent), sep = "\n")
}

counted <- function(count) {
  format(count, big.mark = ",", scientific = FALSE, trim = TRUE)
}

# A probability near one shows as one less its complement, which would otherwise round away.
format_probabilities <- function(probabilities) {
  shown <- vapply(probabilities, format, "", digits = 3)
  for (class in which(probabilities > 0.9995 & sum(probabilities > 0) > 1)) {
    shown[class] <- paste("1 -", format(sum(probabilities[-class]), digits = 2))
  }
  paste0("P(", names(probabilities), ") = ", shown, collapse = ", ")
}

print_header <- function(title, info) {
  sampling <- if (!is.null(info$draws)) {
    paste0(
      " (",
      toString(c(
        paste(counted(info$draws), "draws"),
        if (!is.null(info$convergence)) describe_convergence(info$convergence)
      )),
      ")"
    )
  }
  cautions <- c(info$concerns, info$remark)
  fields <- c(
    Model = info$model,
    Loss = info$loss,
    Prior = info$prior,
    Method = paste0(info$method, sampling),
    Classes = if (!is.null(info$probabilities)) format_probabilities(info$probabilities),
    Choice = if (!is.null(info$expected_losses)) {
      ordered <- sort(info$expected_losses)
      paste0(
        names(ordered)[1],
        "; expected losses: ",
        paste(names(ordered), signif(ordered, 3), collapse = ", ")
      )
    },
    Caution = if (length(cautions) > 0) paste(cautions, collapse = " ")
  )
  say(title)
  for (name in names(fields)) {
    lines <- strwrap(fields[[name]], max(20, getOption("width") - 10))
    cat(
      paste0(format(c(paste0(name, ":"), character(length(lines) - 1)), width = 9), lines),
      sep = "\n"
    )
  }
}

print_table <- function(table, digits) {
  cat("\n")
  table <- as_plain(table)
  for (name in names(table)) {
    if (is.list(table[[name]])) {
      table[[name]] <- vapply(table[[name]], enumerate, "", most = 6)
    } else if (is.double(table[[name]])) {
      table[[name]] <- trimws(formatC(table[[name]], digits = digits, format = "g"))
    }
  }
  print(table, row.names = FALSE)
}

print_notes <- function(note, labels) {
  noted <- which(!is.na(note))
  kinds <- unique(note[noted])
  if (length(kinds) > 0) {
    cat("\nNotes:\n")
  }
  for (kind in utils::head(kinds, 5)) {
    say(enumerate(labels[noted[note[noted] == kind]], 5), ": ", kind, indent = 2, exdent = 4)
  }
  if (length(kinds) > 5) {
    say("See the note column for more.", indent = 2)
  }
}

check_print_options <- function(n, digits) {
  if (!identical(n, Inf)) {
    check_number(n, "n", 0, whole = TRUE)
  }
  check_number(digits, "digits", 1, whole = TRUE, most = 22)
}
