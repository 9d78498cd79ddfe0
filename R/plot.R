#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' Plot influence
#'
#' `autoplot()` returns a ggplot that you can restyle, and `plot()` draws it.
#'
#' @details
#' The VOI plot shows EVOIR against PVSI. Units further right were expected to be influential,
#' and units above the dashed line were more influential than expected. RVSI is their product,
#' so it rises across the grey contours towards the top right.
#'
#' With many units, points that would cover one another are drawn once. Units with missing
#' values, or zeros on a log axis, are left out and counted in the caption.
#'
#' @param object,x A result of [voi()].
#' @param type `"voi"` for the VOI plot, `"p_value"` for p-values against EVOIR, or `"rank"` for
#'   the most influential units beside their expected influence.
#' @param ... For `plot()`, the arguments of `autoplot()`. Otherwise it must be empty.
#' @param label Which units to label: their labels, a logical value per unit, or how many of the
#'   most influential. By default the few most influential and most surprising. For `"rank"`,
#'   these are the units shown, by default the top 20.
#' @param colour What to colour by: a vector with a value per unit, or the name of a column of
#'   the result or of `data`, or a one-sided formula naming one.
#' @param data The data that the model was fitted to, for `colour`.
#' @param log The axes to put on a log scale: `""`, `"x"`, `"y"` or `"xy"`. `TRUE` means both.
#' @param uncertainty Whether to show two Monte Carlo standard errors each way, if there are any.
#'   By default they are shown for up to 100 units.
#' @return A ggplot; from `plot()`, invisibly.
#' @examples
#' result <- voi(lm(mpg ~ wt + hp, mtcars))
#' plot(result)
#' plot(result, colour = ~ factor(cyl), data = mtcars, log = "xy", label = 2)
#' plot(result, type = "p_value")
#' autoplot(result, type = "rank") + ggplot2::ggtitle("Fuel use")
#' @export
autoplot.voi <- function(
  object,
  type = c("voi", "p_value", "rank"),
  ...,
  label = NULL,
  colour = NULL,
  data = NULL,
  log = "",
  uncertainty = nrow(object) <= 100
) {
  check_no_dots(...)
  check_whole(object, "voi")
  type <- check_choice(type, c("voi", "p_value", "rank"), "type")
  log <- if (rlang::is_bool(log)) {
    c("", "xy")[log + 1]
  } else {
    check_choice(log, c("", "x", "y", "xy", "yx"), "log")
  }
  points <- as_plain(object)
  points$is_labelled <- seq_len(nrow(points)) %in%
    labelled_units(object, label %||% if (type == "rank") 20)
  points$colour <- colour_values(object, colour, data)
  options <- list(
    log_x = grepl("x", log),
    log_y = grepl("y", log),
    legend = colour_title(colour),
    errors = check_flag(uncertainty, "uncertainty") &&
      all(c("rvsi_se", "pvsi_se", "evoir_se") %in% names(points)),
    tested = result_info(object)$tested
  )
  switch(type, voi = plot_voi, p_value = plot_p_values, rank = plot_ranks)(points, options)
}

#' @rdname autoplot.voi
#' @export
plot.voi <- function(x, ...) {
  drawn <- autoplot(x, ...)
  print(drawn)
  invisible(drawn)
}

labelled_units <- function(x, label) {
  if (is.null(label)) {
    surprising <- largest(x$evoir, 3)
    return(union(largest(x$rvsi, 4), surprising[x$evoir[surprising] > 2]))
  }
  if (is.character(label) || is.factor(label)) {
    return(match_names(as.character(label), x$unit, "unit"))
  }
  if (is.logical(label) && length(label) %in% c(1, nrow(x))) {
    return(which(rep_len(label, nrow(x))))
  }
  largest(x$rvsi, check_number(label, "label", 0, whole = TRUE))
}

colour_title <- function(colour) {
  if (inherits(colour, "formula")) {
    deparse1(colour[[length(colour)]])
  } else if (rlang::is_string(colour)) {
    colour
  }
}

colour_values <- function(x, colour, data) {
  if (is.null(colour)) {
    return(NULL)
  }
  if (is.null(colour_title(colour))) {
    if (!is.atomic(colour) || length(colour) != nrow(x)) {
      fail("{.arg colour} must have one value for each of the {nrow(x)} units, or name a column.")
    }
    return(colour)
  }
  expression <- if (is.character(colour)) as.name(colour) else colour[[length(colour)]]
  is_in_result <- all(all.vars(expression) %in% names(x)) &&
    !all(all.vars(expression) %in% names(data))
  source <- if (is_in_result || is.null(data)) as_plain(x) else check_data_frame(data, "data")
  values <- explain_failure(
    eval(expression, source, environment(colour) %||% emptyenv()),
    "Finding `colour` in the result or in `data`"
  )
  if (!is.atomic(values) || length(values) != nrow(source)) {
    fail("{.arg colour} must give one value per unit, or per row of {.arg data}.")
  }
  if (is_in_result || is.null(data)) {
    return(values)
  }
  rows <- rows_in_result(x, data)
  per_unit <- values[match(seq_len(nrow(x)), rows)]
  if (any(per_unit[rows] != values, na.rm = TRUE)) {
    fail("{.arg colour} must be constant within each unit.")
  }
  per_unit
}
