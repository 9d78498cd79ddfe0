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
    Caution = if (length(info$concerns) > 0) paste(info$concerns, collapse = " ")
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

#' Print results
#'
#' A `voi` result prints its most influential units first. Use [as.data.frame()] to see every
#' row and column in order.
#'
#' @param x A result of [voi()], [voi_set()], [voi_shift()] or [voi_plan()].
#' @param ... Ignored.
#' @param n The most rows to show. By default, all of a small result.
#' @param digits Significant digits.
#' @return `x`, invisibly.
#' @examples
#' print(voi(lm(mpg ~ wt, mtcars)), n = 3)
#' @export
print.voi <- function(x, ..., n = if (nrow(x) <= 20) 20 else 10, digits = 3) {
  if (!is_whole(x, "voi") || nrow(x) == 0) {
    print(as_plain(x), ...)
    return(invisible(x))
  }
  check_print_options(n, digits)
  info <- result_info(x)
  print_header(paste("Value of information in retrospect:", counted(nrow(x)), info$units), info)
  top <- largest(x$rvsi, n)
  top <- c(top, utils::head(which(is.na(x$rvsi)), n - length(top)))
  hidden <- c("note", "rvsi_se", "pvsi_se", "pareto_k", "refit", if (info$units == "rows") "n")
  print_table(as_plain(x)[top, setdiff(names(x), hidden)], digits)
  if (length(top) < nrow(x)) {
    say(
      "The ",
      length(top),
      " most influential are shown, and ",
      counted(nrow(x) - length(top)),
      " more are not."
    )
  }
  print_monte_carlo(x)
  print_notes(x$note, x$unit)
  invisible(x)
}

print_monte_carlo <- function(x) {
  if (!all(c("rvsi_se", "refit") %in% names(x))) {
    return(invisible())
  }
  if (any(x$refit, na.rm = TRUE)) {
    say("Refitted without: ", enumerate(x$unit[which(x$refit)], 5), ".")
  }
  top <- largest(x$rvsi, 5)
  upper <- utils::head(top, -1)
  lower <- top[-1]
  close <- which(x$rvsi[upper] - x$rvsi[lower] < 2 * sqrt(x$rvsi_se[upper]^2 + x$rvsi_se[lower]^2))
  if (length(close) > 0) {
    pairs <- paste(x$unit[upper[close]], "and", x$unit[lower[close]], collapse = "; ")
    say("The ranking is within Monte Carlo noise for ", pairs, ".")
  }
}

#' @rdname print.voi
#' @export
print.voi_set <- function(x, ..., n = 20, digits = 3) {
  print_companion(x, "voi_set", n, digits, function(info) {
    print_header(paste("Jointly most influential sets of", info$units), info)
    shown <- unique(round(seq(1, nrow(x), length.out = min(n, nrow(x)))))
    print_table(
      as_plain(x)[
        shown,
        intersect(c("size", "rvsi", "pvsi", "evoir", "probability", "units"), names(x))
      ],
      digits
    )
    if (info$enumerated >= max(x$size)) {
      say("Every set was tried.")
    } else {
      say(
        if (info$enumerated > 1) paste0("Every set was tried up to size ", info$enumerated, ". "),
        "The search may miss a better set."
      )
    }
    if (all(c("overturns", "adverse_units", "adverse_probability") %in% names(x))) {
      say(describe_overturn(x, info$probabilities))
    }
    print_notes(x$note, paste("size", x$size))
  })
}

describe_overturn <- function(x, probabilities) {
  first <- which(x$overturns)[1]
  if (is.na(first)) {
    return(paste0("No set of up to ", max(x$size), " was found that overturns the conclusion."))
  }
  paste0(
    "Deleting ",
    x$size[first],
    if (x$size[first] == 1) " unit" else " units",
    " overturns the conclusion: without ",
    enumerate(x$adverse_units[[first]]),
    ", P(",
    names(probabilities)[1],
    ") = ",
    signif(x$adverse_probability[first], 3),
    "."
  )
}

#' @rdname print.voi
#' @export
print.voi_shift <- function(x, ..., n = 20, digits = 3) {
  print_companion(x, "voi_shift", n, digits, function(info) {
    print_header(paste("The posterior with and without", enumerate(info$deleted, 5)), info)
    if (!is.null(info$probabilities_without)) {
      say("Without: ", format_probabilities(info$probabilities_without))
    }
    interval <- function(side) {
      values <- lapply(as_plain(x)[paste0(c("mean_", "lower_", "upper_"), side)], function(v) {
        trimws(formatC(v, digits = digits, format = "g"))
      })
      paste0(values[[1]], " (", values[[2]], ", ", values[[3]], ")")
    }
    table <- data.frame(
      component = x$component,
      with = interval("with"),
      without = interval("without")
    )
    table$share <- x[["share"]]
    print_table(
      table[
        if (nrow(x) > n) utils::head(order(-abs(table$share %||% seq_len(nrow(x)))), n) else TRUE,
      ],
      digits
    )
    say(
      "Means with ",
      100 * info$level,
      "% intervals",
      if (nrow(x) > n) paste(", for", n, "of", counted(nrow(x)), "components"),
      "."
    )
    print_notes(x[["note"]][1], enumerate(info$deleted, 5))
  })
}

#' @rdname print.voi
#' @export
print.voi_plan <- function(x, ..., n = 20, digits = 3) {
  print_companion(x, "voi_plan", n, digits, function(info) {
    is_batch <- "pvsi_total" %in% names(x)
    print_header(
      paste(
        if (is_batch) paste("A batch of", nrow(x), "from") else "The expected value of",
        counted(info$candidates),
        "candidate",
        info$units
      ),
      info
    )
    shown <- if (is_batch) {
      seq_len(min(n, nrow(x)))
    } else {
      largest(x[["pvsi_per_cost"]] %||% x$pvsi, n)
    }
    print_table(
      as_plain(x)[shown, setdiff(names(x), c("note", if (info$units == "rows") "n"))],
      digits
    )
    if (length(shown) < nrow(x)) {
      say(counted(nrow(x) - length(shown)), " more are not shown.")
    }
    if (!is.null(info$assumed)) {
      say(
        "Each new row is taken to have a weight or number of trials of ",
        info$assumed,
        ". Set `weights` to change that."
      )
    }
    print_notes(x[["note"]], x$unit)
  })
}

print_companion <- function(x, class, n, digits, show) {
  check_print_options(n, digits)
  if (is_whole(x, class) && nrow(x) > 0) {
    show(result_info(x))
  } else {
    print(as_plain(x))
  }
  invisible(x)
}
