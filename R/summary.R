#' Summarise influence in plain words
#'
#' Says whether any unit matters, by how much and which way, and whether that is surprising or the
#' model is at fault.
#'
#' @section The verdict:
#' A unit *matters* if deleting it moves some component of the target by more than `shift` standard
#' errors. The verdict names the five that move it most. Each is *as expected* from its place in
#' the design, *surprising, but within chance* for that many units, or *surprising, beyond chance*
#' if its adjusted p-value is under 0.05. A unit that moves little is mentioned only if its adjusted
#' p-value is under 0.005.
#'
#' An estimate that is said to go from one number to another is the fit's own, and so is its refit.
#' The verdict also says when leaving out one unit takes a term of the target across the 5% level.
#' It says that there is nothing to check only if it has made sure that none does.
#'
#' Single deletions cannot show that a unit is harmless, because several can hide one another.
#' [voi_set()] looks for those.
#'
#' @section Mistakes:
#' If the model seems to misfit, or some value is far from the rest, [voi()] searches for outliers
#' as [voi_audit()] does. It adds any unit with a predictor that is six standard deviations from
#' what the other variables predict, if there is a likely cause or other evidence against it. The
#' verdict calls these units *suspect*, and names the odd cell of each: the column of your data, its
#' value, what rows like it have, and a cause to look for. Check it against the source: a value can
#' be odd and right. Your data are never changed.
#'
#' The model is not blamed for a fault that goes away without ten or fewer such gross units. Under
#' robust errors, a suspect's move is measured in the smaller of the errors with and without it.
#' The search is left out for Stan fits, informative priors, `method = "refit"`, slow refits and
#' data of over 5,000 rows. The limits `sets` and `diagnostics` in [voi_limits] set the last two.
#'
#' @section Misfit:
#' When the model is wrong, many units look surprising. [voi()] tests for four faults, on a few
#' thousand rows at most, and reports the first that is both clear (p < 0.005) and large:
#'
#' | Fault | Evidence |
#' |---|---|
#' | Correlation within groups | Residuals agree within the groups that `by` gives |
#' | Overdispersion | The variance is over 1.25 times what the family fixes |
#' | Uneven variance | The spread changes 1.5-fold with the fitted value or a predictor |
#' | Heavy tails | Over 1% of units, and more than five, are three standard deviations out |
#'
#' The verdict then says how much too small the standard errors look and what to do, and calls no
#' unit surprising. If they look right, it reports the misfit and does not call it a fault.
#' A gross outlier distorts every residual, so only overdispersion is sought beside one: deal with
#' it, and look again. The form of the mean is not tested.
#'
#' @param object A result of [voi()].
#' @param ... Must be empty.
#' @param influential For the lists below, a unit is influential if its RVSI is over this many
#'   times the mean RVSI.
#' @param surprising A unit is surprising if its EVOIR is over this. The default flags about one
#'   well-behaved row in six, so it is a way to read the plot and not a test.
#' @param shift A unit matters if it moves the target by more than this many standard errors.
#' @return A list of class `summary.voi`.
#'   * `matters`: the labels of the units that matter, the largest shift first.
#'   * `misfit`: sentences on what is wrong with the model, or none.
#'   * `suspects`: the units to check and their odd cells, as in [summary.voi_audit()].
#'   * `significant`: the units with an adjusted p-value under 0.05.
#'   * `surprising`, `expected`, `harmless`: the corners of the VOI plot, whether or not any unit
#'     matters. They hold the units that are influential and surprising, only influential, and only
#'     surprising.
#' @examples
#' result <- voi(lm(stack.loss ~ ., stackloss))
#' summary(result)
#' summary(result, shift = 1)$matters
#'
#' summary(voi(glm(breaks ~ wool + tension, poisson, warpbreaks), method = "laplace"))
#' @export
summary.voi <- function(object, ..., influential = 2, surprising = 2, shift = 0.5) {
  if (!is_whole(object, "voi")) {
    return(summary(as_plain(object), ...))
  }
  check_no_dots(...)
  is_influential <- object$rvsi >
    check_number(influential, "influential") * mean(object$rvsi, na.rm = TRUE)
  is_surprising <- object$evoir > check_number(surprising, "surprising")
  shift <- check_number(shift, "shift")
  sizes <- abs(object[["shift"]] %||% numeric())
  ranked <- function(chosen, by) object$unit[which(chosen)[order(-by[which(chosen)])]]
  parts <- list(
    surprising = ranked(is_influential & is_surprising, object$rvsi),
    expected = ranked(is_influential & !is_surprising, object$rvsi),
    harmless = ranked(!is_influential & is_surprising, object$evoir),
    significant = ranked(object$p_adjusted < 0.05, -object$p_value),
    noted = object$unit[!is.na(object$note)],
    count = nrow(object),
    mean_evoir = mean_evoir(object),
    thresholds = c(influential = influential, surprising = surprising),
    info = result_info(object),
    matters = ranked(sizes > shift, sizes),
    misfit = as.character(result_info(object)$misfit),
    verdict = if (nrow(object) > 0) verdict(object, shift, surprising),
    suspects = suspects_of(object)
  )
  structure(parts, class = "summary.voi")
}

mean_evoir <- function(x) {
  if (all(is.na(x$evoir))) NA_real_ else mean(x$evoir, na.rm = TRUE)
}

#' @export
print.summary.voi <- function(x, ...) {
  print_verdict(x$verdict)
  print_header(paste("Value of information in retrospect:", counted(x$count), x$info$units), x$info)
  paragraph <- function(heading, units) {
    listed <- if (length(units) == 0) "none" else enumerate(units, most_named)
    say(heading, ": ", listed, ".", exdent = 2)
  }
  cat("\n")
  if (length(x$misfit) == 0 && x$info$tested > 0) {
    paragraph("More surprising than chance explains (adjusted p < 0.05)", x$significant)
  }
  if (length(x$noted) > 0) {
    paragraph("Missing or doubtful values (see the note column)", x$noted)
  }
  ratio <- error_ratio(x$info$target)
  if (!is.na(ratio)) {
    say(
      "The deletions imply standard errors of up to ",
      format_number(ratio, 3),
      " times those reported."
    )
  }
  invisible(x)
}
