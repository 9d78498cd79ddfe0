#' Summarise influence in plain words
#'
#' Sorts the units into those that are influential as expected, those that are surprisingly
#' influential, and those that are odd but harmless.
#'
#' @param object A result of [voi()].
#' @param ... Must be empty.
#' @param influential A unit is influential if its RVSI is over this many times the mean RVSI.
#' @param surprising A unit is surprising if its EVOIR is over this. The default flags about one
#'   well-behaved row in six, so it is a way to read the plot and not a test.
#' @return A list of class `summary.voi`. Its `surprising`, `expected` and `harmless` hold the
#'   labels of each kind of unit, and `significant` those with an adjusted p-value under 0.05.
#' @examples
#' summary(voi(lm(Employed ~ ., longley)))
#' @export
summary.voi <- function(object, ..., influential = 2, surprising = 2) {
  if (!is_whole(object, "voi")) {
    return(summary(as_plain(object), ...))
  }
  check_no_dots(...)
  is_influential <- object$rvsi >
    check_number(influential, "influential") * mean(object$rvsi, na.rm = TRUE)
  is_surprising <- object$evoir > check_number(surprising, "surprising")
  ranked <- function(chosen, by) object$unit[which(chosen)[order(-by[which(chosen)])]]
  parts <- list(
    surprising = ranked(is_influential & is_surprising, object$rvsi),
    expected = ranked(is_influential & !is_surprising, object$rvsi),
    harmless = ranked(!is_influential & is_surprising, object$evoir),
    significant = ranked(object$p_adjusted < 0.05, -object$p_value),
    noted = object$unit[!is.na(object$note)],
    count = nrow(object),
    mean_evoir = mean(object$evoir, na.rm = TRUE),
    thresholds = c(influential = influential, surprising = surprising),
    info = result_info(object)
  )
  structure(parts, class = "summary.voi")
}

#' @export
print.summary.voi <- function(x, ...) {
  print_header(paste("Value of information in retrospect:", counted(x$count), x$info$units), x$info)
  paragraph <- function(heading, units) {
    say(heading, ": ", if (length(units) == 0) "none" else enumerate(units, 8), ".", exdent = 2)
  }
  cat("\n")
  paragraph("Surprisingly influential (check these first)", x$surprising)
  paragraph("Influential, as expected from their place in the design", x$expected)
  paragraph("Odd but harmless (surprising, with little influence)", x$harmless)
  paragraph("More surprising than chance explains (adjusted p < 0.05)", x$significant)
  if (isTRUE(x$info$tested > 0.05 * x$info$draws)) {
    say(
      "With this many units, Monte Carlo p-values may be too coarse to pass that level.",
      indent = 2
    )
  }
  if (length(x$noted) > 0) {
    paragraph("Missing or doubtful values (see the note column)", x$noted)
  }
  cat("\n")
  say(
    "Influential means RVSI over ",
    x$thresholds[["influential"]],
    " times the mean, and surprising means EVOIR over ",
    x$thresholds[["surprising"]],
    ". The mean EVOIR is ",
    format(x$mean_evoir, digits = 3),
    ", where the model expects 1."
  )
  invisible(x)
}
