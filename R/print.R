#' Print results
#'
#' A `voi` result prints the verdict that [summary.voi()] describes, and then its most influential
#' units. Use [as.data.frame()] to see every row and column in order.
#'
#' Under a hypothesis that is all but certain, the measures span so many orders of magnitude that
#' they are ranked and printed as logarithms to base 10.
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
  print_verdict(verdict(x))
  print_header(paste("Value of information in retrospect:", counted(nrow(x)), info$units), info)
  top <- most_influential(x, n)
  top <- c(top, utils::head(which(is.na(x$rvsi)), n - length(top)))
  table <- shown_columns(x[top, ])
  print_table(table, digits, optional = c("without", "n", "evoir_se", "p_value", "component"))
  if (length(top) < nrow(x)) {
    say(
      "The ",
      length(top),
      " most influential are shown, and ",
      counted(nrow(x) - length(top)),
      " more are not."
    )
  }
  if ("p_value" %in% names(table)) {
    say("p_value is how surprising the ", unit_noun(info, 1), " is, and no test of a coefficient.")
  }
  if ("shift" %in% names(table) && is_posterior_method(info$method)) {
    say("shift and without are of posterior means.")
  }
  print_monte_carlo(x)
  print_notes(x$note, x$unit)
  invisible(x)
}

shown_columns <- function(x) {
  info <- result_info(x)
  table <- in_logs_if_extreme(x)
  is_empty <- vapply(table, function(column) all(is.na(column)), NA)
  hidden <- c(
    "note",
    "rvsi_se",
    "pvsi_se",
    "pareto_k",
    "refit",
    if (is.null(info$draws)) "evoir_se",
    if (info$is_rows) "n",
    if (length(info$target$components) == 1) "component",
    if (is_all_but_certain(info)) c("evoir_se", "probability_without"),
    setdiff(names(table)[is_empty], c("unit", "rvsi"))
  )
  table <- table[setdiff(names(table), hidden)]
  names(table)[names(table) == "probability_without"] <- "P_without"
  table
}

is_all_but_certain <- function(info) {
  isTRUE(max(info$probabilities, 0) > 1 - 1e-6)
}

# The measures under a hypothesis, as logs if they are too extreme to read.
in_logs_if_extreme <- function(x) {
  info <- result_info(x)
  table <- as_plain(x)
  measures <- c("rvsi", "pvsi", "evoir")
  is_extreme <- !is.null(info$probabilities) && any(table$evoir > 1e6, na.rm = TRUE)
  if (is_extreme || is_all_but_certain(info)) {
    for (name in measures) {
      logs <- table[[paste0("log_", name)]] %||% log(table[[name]])
      table[[name]] <- ifelse(is.na(logs), NA, sprintf("%.2f", logs / log(10)))
    }
    names(table)[match(measures, names(table))] <- paste0("log10_", measures)
  }
  table[setdiff(names(table), c("log_rvsi", "log_pvsi"))]
}

print_monte_carlo <- function(x) {
  if (!all(c("rvsi_se", "refit") %in% names(x))) {
    return(invisible())
  }
  is_sampled <- !is.null(result_info(x)$draws)
  if (is_sampled && any(x$refit, na.rm = TRUE)) {
    say("Refitted without: ", enumerate(x$unit[which(x$refit)], 5), ".")
  }
  top <- largest(x$rvsi, 5)
  upper <- utils::head(top, -1)
  lower <- top[-1]
  close <- which(x$rvsi[upper] - x$rvsi[lower] < 2 * sqrt(x$rvsi_se[upper]^2 + x$rvsi_se[lower]^2))
  if (length(close) > 0) {
    pairs <- paste(x$unit[upper[close]], "and", x$unit[lower[close]], collapse = "; ")
    noise <- if (is_sampled) "Monte Carlo noise" else "the error of integration"
    say("The ranking is within ", noise, " for ", pairs, ".")
  }
}
