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
