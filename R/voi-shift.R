#' What did this unit change?
#'
#' Gives the posterior of each component of the loss's target, with and without some units.
#'
#' @details
#' The components are the coefficients, contrasts or predictions of a quadratic loss; the linear
#' combination of a hypothesis string; the classes of a hypothesis function; the actions' losses;
#' or, under [loss_custom()], the parameters. `method = "auto"` chooses as in [voi_set()].
#' Under `"laplace"`, a prediction's mean and interval are those of the link scale, transformed.
#'
#' @inheritParams voi_set
#' @param unit Labels of the units to delete together, as in the `unit` column of [voi()].
#' @param level The probability of the central credible intervals.
#' @return A data frame of class `voi_shift`, with a row per `component`: `mean_with`,
#'   `lower_with` and `upper_with`; the same ending in `_without`; the `shift` in the mean, with
#'   less without; and its `share` of the squared shift in the loss's metric. The shares sum to
#'   one, and a share can be negative when Q is not diagonal. `note` is as in [voi()].
#' @examples
#' moved <- voi_shift(lm(mpg ~ wt + hp, mtcars), "Maserati Bora")
#' moved
#' plot(moved)
#' @export
voi_shift <- function(
  model,
  unit,
  ...,
  by = NULL,
  loss = NULL,
  prior = NULL,
  method = "auto",
  control = voi_control(),
  level = 0.95,
  vcov = NULL
) {
  level <- check_number(level, "level", most = 1 - 1e-9)
  analysis <- prepare(
    model,
    rlang::enquos(...),
    by,
    loss,
    prior,
    method,
    control,
    vcov,
    prefer_kernel = TRUE
  )
  units <- analysis$units
  chosen <- match_units(if (!missing(unit)) unit, units$labels)
  live <- if (is.null(units$live)) chosen else which(units$live %in% chosen)
  if (length(live) %in% c(0, units$count)) {
    fail("{.arg unit} must leave some data, and include a unit of positive weight.")
  }
  rows <- rows_of_sets(list(live), units)[[1]]
  found <- shift_without(analysis, rows)
  describe_side <- function(side, name) {
    values <- list(side$mean, side$quantile((1 - level) / 2), side$quantile((1 + level) / 2))
    stats::setNames(lapply(values, unname), paste0(c("mean_", "lower_", "upper_"), name))
  }
  columns <- c(
    list(component = make.unique(found$components)),
    describe_side(found$with, "with"),
    describe_side(found$without, "without")
  )
  columns$shift <- columns$mean_with - columns$mean_without
  pull <- if (is.null(found$metric)) {
    columns$shift
  } else {
    c(crossprod(found$metric, found$metric %*% columns$shift))
  }
  columns$share <- if (sum(columns$shift * pull) > 0) {
    columns$shift * pull / sum(columns$shift * pull)
  } else {
    columns$shift + NA
  }
  columns$note <- rep(word_notes(found$note, analysis), length(pull))
  plotted <- largest(abs(columns$shift * pull), most_curves)
  info <- c(
    found$info,
    list(
      deleted = units$labels[chosen],
      level = level,
      curves = shift_curves(found, plotted, columns$component)
    )
  )
  new_result(columns, "voi_shift", info)
}

most_curves <- 24

# Numbers are labels, and are taken as positions only when they could not be labels.
match_units <- function(unit, labels) {
  if (!is.atomic(unit) || length(unit) == 0 || anyNA(unit) || is.logical(unit)) {
    fail("{.arg unit} must give the labels of one or more units.")
  }
  positions <- seq_along(labels)
  if (
    is.numeric(unit) &&
      all(unit %in% positions) &&
      !any(suppressWarnings(as.numeric(labels)) %in% positions)
  ) {
    return(sort(unique(as.integer(unit))))
  }
  wanted <- if (all(as.character(unit) %in% labels)) as.character(unit) else as_labels(unit)
  sort(unique(match_names(wanted, labels, "unit")))
}

shift_curves <- function(found, plotted, names) {
  ends <- lapply(found[c("with", "without")], function(side) {
    cbind(side$quantile(0.002), side$quantile(0.998))
  })
  curve <- function(index, side) {
    # Each side gets its own grid, in case a gross outlier has put them far apart.
    value <- seq(ends[[side]][index, 1], ends[[side]][index, 2], length.out = 101)
    data.frame(
      component = names[index],
      side = side,
      value = value,
      density = found[[side]]$density(index, value)
    )
  }
  do.call(rbind, unname(Map(curve, rep(plotted, each = 2), c("with", "without"))))
}
