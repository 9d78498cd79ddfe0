#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' Plot influence
#'
#' `autoplot()` returns a ggplot that you can restyle, and `plot()` draws it.
#'
#' @details
#' * `"voi"` shows EVOIR against PVSI. Units further right were expected to be influential, and
#'   units above the dashed line were more influential than expected. RVSI is their product, so it
#'   rises across the grey contours towards the top right. Where RVSI is a squared shift in standard
#'   errors, the contours are labelled in those.
#' * `"shift"` is a leave-one-out forest plot: the estimate without each unit, against the estimate
#'   and interval from all the data. It is the default for a result with no PVSI.
#' * `"qq"` shows observed against expected surprise, as a half-normal plot of the p-values. A long
#'   run of points above the band means that the model is at fault.
#' * `"p_value"` shows p-values against EVOIR.
#' * `"rank"` shows the most influential units beside their expected influence.
#'
#' Units with a note are ringed. With many units, points that would cover one another are drawn
#' once. Units with missing values, or zeros on a log axis, are left out and counted in the caption.
#'
#' @param object,x A result of [voi()].
#' @param type The plot: see Details.
#' @param ... For `plot()`, the arguments of `autoplot()`. Otherwise it must be empty.
#' @param label Which units to label: their labels, a logical value per unit, or how many of the
#'   most influential. By default the few most influential and most surprising, and the one with the
#'   largest PVSI. For `"shift"` and `"rank"`, these are the units shown, by default the top 20.
#'   It can also be a column, as for `colour`: a logical one chooses the units, and any other gives
#'   the text of the labels.
#' @param colour What to colour by: a vector with a value per unit, or the name of a column of
#'   the result or of `data`, or a one-sided formula naming one.
#' @param data The data that the model was fitted to, for `colour` and `label`.
#' @param log The axes to put on a log scale: `""`, `"x"`, `"y"` or `"xy"`. `TRUE` means both. By
#'   default, an axis whose extremes would hide the bulk is linear near zero and logarithmic beyond.
#' @param uncertainty Whether to show two standard errors of the computation each way, if there are
#'   any. By default, Monte Carlo errors are shown for up to 100 units.
#' @return A ggplot; from `plot()`, invisibly.
#' @examples
#' result <- voi(lm(mpg ~ wt + hp, mtcars))
#' plot(result)
#' plot(result, type = "shift")
#' plot(result, type = "qq")
#' plot(result, colour = ~ factor(cyl), data = mtcars, log = "xy", label = ~ evoir > 4)
#' autoplot(result, type = "rank") + ggplot2::ggtitle("Fuel use")
#' @export
autoplot.voi <- function(
  object,
  type = c("voi", "p_value", "rank", "shift", "qq"),
  ...,
  label = NULL,
  colour = NULL,
  data = NULL,
  log = NULL,
  uncertainty = NULL
) {
  check_no_dots(...)
  check_whole(object, "voi")
  plots <- list(
    voi = plot_voi,
    p_value = plot_p_values,
    rank = plot_ranks,
    shift = plot_shifts,
    qq = plot_surprise
  )
  if (missing(type) && all(is.na(object$pvsi))) {
    type <- if (all(is.na(object[["shift"]]))) "rank" else "shift"
  }
  type <- check_choice(type, names(plots), "type")
  if (rlang::is_bool(log)) {
    log <- c("", "xy")[log + 1]
  } else if (!is.null(log)) {
    log <- check_choice(log, c("", "x", "y", "xy", "yx"), "log")
  }
  uncertainty <- uncertainty %||% (nrow(object) <= 100 && !is.null(result_info(object)$draws))
  points <- as_plain(object)
  points[c("is_labelled", "text")] <- unit_labels(object, label, data, type)
  points$colour <- unit_values(object, colour, data, "colour")
  options <- list(
    log_x = grepl("x", log)[1],
    log_y = grepl("y", log)[1],
    legend = column_title(colour),
    errors = check_flag(uncertainty, "uncertainty") &&
      all(c("rvsi_se", "pvsi_se", "evoir_se") %in% names(points)),
    per_se = rvsi_per_se(object),
    info = result_info(object)
  )
  if (all(c("log_rvsi", "log_pvsi") %in% names(points))) {
    scale <- max(points$log_pvsi, na.rm = TRUE)
    points[c("rvsi", "pvsi")] <- exp(points[c("log_rvsi", "log_pvsi")] - scale)
    options$relative <- ", relative to the largest PVSI"
  }
  plots[[type]](points, options)
}

#' @rdname autoplot.voi
#' @export
plot.voi <- function(x, ...) {
  drawn <- autoplot(x, ...)
  print(drawn)
  invisible(drawn)
}
