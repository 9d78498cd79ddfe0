say <- function(..., indent = 0, exdent = indent) {
  cat(strwrap(paste0(...), getOption("width") - 1, indent = indent, exdent = exdent), sep = "\n")
}

counted <- function(count) {
  format(count, big.mark = ",", decimal.mark = ".", scientific = FALSE, trim = TRUE)
}

# Significant digits, with an exponent only for the very large and the very small.
format_number <- function(values, digits) {
  shown <- trimws(formatC(values, digits = digits, format = "g"))
  is_plain <- which(abs(values) >= 10^(digits - 1) & abs(values) < 1e7)
  replace(shown, is_plain, sprintf("%.0f", values[is_plain]))
}

# Enough significant digits to show two of the difference.
digits_to_tell <- function(one, other, digits) {
  needed <- floor(log10(pmax(abs(one), abs(other)))) - floor(log10(abs(one - other))) + 2
  ifelse(is.finite(needed), pmax(digits, pmin(needed, 10)), digits)
}

# With enough digits to show which side of the level it is on.
format_p_value <- function(value, alpha) {
  enough <- Find(function(digits) signif(value, digits) != alpha, 2:6, nomatch = 6)
  if (value < 1e-16) "p < 1e-16" else paste("p =", format_number(value, enough))
}

# A probability near one shows as one less its complement, which would otherwise round away.
format_probabilities <- function(probabilities) {
  shown <- vapply(probabilities, format, "", digits = 3)
  for (class in which(probabilities > 0.9995 & sum(probabilities > 0) > 1)) {
    shown[class] <- paste("1 -", format(sum(probabilities[-class]), digits = 2))
  }
  paste0("P(", names(probabilities), ") = ", shown, collapse = ", ")
}

name_estimate <- function(info) {
  if (is_posterior_method(info$method)) "posterior mean" else "estimate"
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
    Errors = info$errors,
    Classes = if (!is.null(info$probabilities)) format_probabilities(info$probabilities),
    Choice = if (!is.null(info$expected_losses)) {
      ordered <- sort(info$expected_losses)
      paste0(
        names(ordered)[1],
        "; expected losses: ",
        paste(names(ordered), signif(ordered, 3), collapse = ", ")
      )
    },
    Caution = if (length(cautions) > 0) paste(cautions, collapse = " "),
    Limits = describe_limits(info$limits)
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

# The `optional` columns are dropped in turn until the table fits the console.
print_table <- function(table, digits, optional = character()) {
  cat("\n")
  table <- format_table(table, digits)
  for (name in intersect(optional, names(table))) {
    if (!fits_console(table)) {
      table[[name]] <- NULL
    }
  }
  print(table, row.names = FALSE)
}

fits_console <- function(table) {
  widest <- vapply(table, function(column) max(nchar(format(column)), 0), 0)
  sum(1 + pmax(nchar(names(table)), widest)) < getOption("width")
}

format_table <- function(table, digits) {
  table <- as_plain(table)
  for (name in names(table)) {
    if (is.list(table[[name]])) {
      table[[name]] <- vapply(table[[name]], enumerate, "", most = 6)
    } else if (is.double(table[[name]]) && !is.object(table[[name]])) {
      table[[name]] <- format_number(table[[name]], digits)
    } else if (is.factor(table[[name]])) {
      table[[name]] <- as.character(table[[name]])
    }
  }
  table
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
