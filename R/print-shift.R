#' @rdname print.voi
#' @export
print.voi_shift <- function(x, ..., n = 20, digits = 3) {
  print_companion(x, "voi_shift", n, digits, function(info) {
    print_header(paste("The posterior with and without", enumerate(info$deleted, 5)), info)
    if (!is.null(info$probabilities_without)) {
      say("Without: ", format_probabilities(info$probabilities_without))
    }
    sizes <- abs(x[["se_shift"]] %||% x[["share"]] %||% rev(seq_len(nrow(x))))
    shown <- if (nrow(x) > n) utils::head(order(-sizes), n) else seq_len(nrow(x))
    table <- shift_table(x[shown, ], digits)
    if (fits_console(table)) {
      print_table(table, digits)
    } else {
      print_table(table[c("component", "with", "without")], digits)
      print_table(table[setdiff(names(table), c("with", "without"))], digits)
    }
    meanings <- c(
      shift = "shift is with less without",
      se_shift = "se_shift is that in standard errors",
      refit = "refit is the fit's own estimate without"
    )
    means <- paste0(
      if (is_posterior_method(info$method)) "Posterior means with " else "Estimates with ",
      100 * info$level,
      "% intervals",
      if (nrow(x) > n) paste(", for", n, "of", counted(nrow(x)), "components")
    )
    say(paste(c(means, meanings[names(meanings) %in% names(table)]), collapse = "; "), ".")
    for (remark in describe_refit(x, digits)) {
      say(remark)
    }
    print_notes(x[["note"]][1], enumerate(info$deleted, 5))
  })
}

shift_table <- function(x, digits) {
  needed <- digits_to_tell(x$mean_with, x$mean_without, digits)
  precisely <- function(values) as.character(unlist(Map(format_number, values, needed)))
  interval <- function(side) {
    ends <- lapply(as_plain(x)[paste0(c("lower_", "upper_"), side)], format_number, digits)
    sprintf("%s (%s, %s)", precisely(x[[paste0("mean_", side)]]), ends[[1]], ends[[2]])
  }
  table <- data.frame(
    component = x$component,
    with = interval("with"),
    without = interval("without")
  )
  table$shift <- x[["shift"]]
  if (!all(is.na(x[["se_shift"]]))) {
    table$se_shift <- x$se_shift
  }
  if (any(x[["refit"]] != x$mean_without, na.rm = TRUE)) {
    table$refit <- precisely(x$refit)
  }
  format_table(table, digits)
}

# Says so when the fit's own estimate moves over half a standard error more, or less, than the mean.
describe_refit <- function(x, digits) {
  info <- result_info(x)
  if (!is.null(info$refit_failure)) {
    return(paste("There is no refit to compare.", info$refit_failure))
  }
  if (is.null(info$own) || !all(c("refit", "shift") %in% names(x))) {
    return(NULL)
  }
  own <- info$own[x$component]
  gaps <- abs(own - x$refit - x$shift) / pmax(info$se[x$component], 0.5 * abs(x$shift))
  worst <- which.max(gaps)
  if (!isTRUE(gaps[worst] > 0.5)) {
    return(NULL)
  }
  paste0(
    "The fit's own estimate of ",
    x$component[worst],
    " goes from ",
    format_number(own[worst], digits),
    " to ",
    format_number(x$refit[worst], digits),
    ". The posterior mean differs because ",
    if (info$has_prior) "the prior holds the estimate." else "it is only an approximation."
  )
}

#' @rdname print.voi
#' @export
print.voi_shifts <- function(x, ..., n = 10, digits = 3) {
  print_companion(x, "voi_shifts", n, digits, function(info) {
    print_header(paste("The shift in every component by each of the", info$units), info)
    shown <- largest(abs(x$se_shift), n)
    print_table(as_plain(x)[shown, setdiff(names(x), "note")], digits)
    say(
      if (length(shown) < nrow(x)) {
        paste0("The ", length(shown), " largest of ", counted(nrow(x)), " are shown. ")
      },
      "The shift is the ",
      name_estimate(info),
      " with the unit less that without; se_shift is that in standard errors."
    )
    noted <- which(!is.na(x[["note"]]))
    noted <- noted[!duplicated(x$unit[noted])]
    print_notes(x[["note"]][noted], x$unit[noted])
  })
}
