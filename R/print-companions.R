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
