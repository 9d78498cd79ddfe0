#' @rdname print.voi
#' @export
print.voi_set <- function(x, ..., n = 20, digits = 3) {
  print_companion(x, "voi_set", n, digits, function(info) {
    print_header(paste("Jointly most influential sets of", info$units), info)
    shown <- unique(round(seq(1, nrow(x), length.out = min(n, nrow(x)))))
    print_sets(x[shown, ], digits)
    if (info$enumerated >= max(x$size)) {
      say("Every set was tried.")
    } else {
      say(
        if (info$enumerated > 1) paste0("Every set was tried up to size ", info$enumerated, ". "),
        "The search may miss a better set."
      )
    }
    if (all(c("overturns", "adverse_units", "adverse_probability") %in% names(x))) {
      say(describe_overturn(x, info))
    }
    print_notes(x$note, paste("size", x$size))
  })
}

# A table whose last column, the whole of each set, runs on over as many lines as it needs.
print_sets <- function(x, digits) {
  table <- in_logs_if_extreme(x)
  table <- table[grep("^(size|(log10_)?(rvsi|pvsi|evoir)|probability)$", names(table))]
  table <- format_table(Filter(function(column) !all(is.na(column)), table), digits)
  align <- function(name, values) format(c(name, values), justify = "right")
  numbers <- paste0(" ", do.call(paste, unname(Map(align, names(table), table))), " ")
  sets <- c("units", vapply(x$units, paste, "", collapse = ", "))
  indent <- nchar(numbers[1])
  cat("\n")
  for (row in seq_along(sets)) {
    lines <- strwrap(sets[row], max(20, getOption("width") - indent))
    cat(paste0(c(numbers[row], rep(strrep(" ", indent), length(lines) - 1)), lines), sep = "\n")
  }
}

describe_overturn <- function(x, info) {
  first <- which(x$overturns)[1]
  finding <- if (is.na(first)) {
    paste0("No set of up to ", max(x$size), " was found that overturns the conclusion.")
  } else {
    paste0(
      "Deleting ",
      x$size[first],
      " ",
      unit_noun(info, x$size[first]),
      " overturns the conclusion: without ",
      paste(x$adverse_units[[first]], collapse = ", "),
      ", P(",
      names(info$probabilities)[1],
      ") = ",
      signif(x$adverse_probability[first], 3),
      "."
    )
  }
  meaning <- if (length(info$probabilities) > 2) {
    "another class becomes the most probable (with two classes, a probability crossing one half)"
  } else {
    "the probability crosses one half"
  }
  paste0(finding, " \"Overturns\" means that ", meaning, ". Significance can be lost much sooner.")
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
      as_plain(x)[shown, setdiff(names(x), c("note", if (info$is_rows) "n"))],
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
