#' What did this unit change?
#'
#' Gives the posterior of each component of the loss's target, with and without some units. With no
#' `unit`, it gives the shift of every component by every unit, like [dfbetas()] but for groups and
#' for any model.
#'
#' @details
#' The components are the coefficients, contrasts or predictions of a quadratic loss; the linear
#' combination of a hypothesis string; the classes of a hypothesis function; the actions' losses;
#' or, under [loss_custom()], the parameters. `method = "auto"` chooses as in [voi()].
#' Under `"laplace"`, a prediction's mean and interval are those of the link scale, transformed.
#'
#' @inheritParams voi_set
#' @param unit Labels of the units to delete together, as in the `unit` column of [voi()].
#'   Leave it out to delete each unit in turn.
#' @param level The probability of the central credible intervals.
#' @return A data frame of class `voi_shift`, with a row per `component`: `mean_with`,
#'   `lower_with` and `upper_with`; the same ending in `_without`; the `shift` in the mean, with
#'   less without; and its `share` of the squared shift in the loss's metric. The shares sum to
#'   one, and a share can be negative when Q is not diagonal. `note` is as in [voi()].
#'   `se_shift` is the shift over the standard error with all the data. For a fit that can be
#'   repeated, `refit` is its own estimate without the units. That is far from `mean_without` when
#'   a prior holds the posterior back, and printing then says so.
#'
#'   With no `unit`, a row per `unit` and `component`, with `shift`, `se_shift` and `note`.
#' @examples
#' fit <- lm(mpg ~ wt + hp, mtcars)
#' moved <- voi_shift(fit, "Maserati Bora")
#' moved
#' plot(moved)
#'
#' voi_shift(fit, by = ~carb)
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
  analysis <- prepare(model, rlang::enquos(...), by, loss, prior, method, control, vcov)
  if (missing(unit)) shift_by_each(analysis) else shift_by_some(analysis, unit, level)
}

shift_by_each <- function(analysis) {
  found <- unit_shifts(analysis)
  units <- analysis$units
  source <- match(seq_along(units$labels), units$live %||% seq_along(units$labels))
  shifts <- t(found$shift[source, , drop = FALSE])
  shifts[, is.na(source)] <- 0
  note <- replace(found$note[source], is.na(source), "ZeroWeight")
  info <- found$info
  info$target <- recorded_target(found$target, analysis)
  components <- info$target$components <- make.unique(info$target$components)
  columns <- list(
    unit = rep(units$labels, each = length(components)),
    component = rep(factor(components, components), length(source)),
    shift = c(shifts),
    se_shift = in_standard_errors(c(shifts), info$target$se),
    note = rep(note, each = length(components))
  )
  new_result(columns, c("voi_shifts", "voi_shift"), info, analysis)
}

# A component that is known exactly, such as a prediction at the origin, has no such scale.
in_standard_errors <- function(shift, se) {
  unname(shift / ifelse(se > 0, se, NA))
}

shift_by_some <- function(analysis, unit, level) {
  units <- analysis$units
  check_was_fitted(unit, analysis)
  chosen <- match_units(unit, units$labels)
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
  columns$note <- rep(found$note, length(pull))
  columns$se_shift <- in_standard_errors(columns$shift, found$se %||% NA_real_)
  own <- own_estimates(analysis, rows, found)
  columns$refit <- own$without
  plotted <- largest(abs(columns$shift * pull), most_curves)
  info <- c(
    found$info,
    list(
      deleted = units$labels[chosen],
      level = level,
      se = stats::setNames(found$se %||% (columns$shift + NA), columns$component),
      own = if (!is.null(own)) stats::setNames(own$with, columns$component),
      refit_failure = own$failure,
      has_prior = has_prior(analysis),
      curves = shift_curves(found, plotted, columns$component)
    )
  )
  new_result(columns, "voi_shift", info, analysis)
}

most_curves <- 24

# A row of the data that was not fitted is no unit, and a guess at its spelling would mislead.
check_was_fitted <- function(unit, analysis) {
  study <- analysis$study
  absent <- if (is.atomic(unit)) setdiff(as_labels(unit), study$rows)
  if (length(absent) == 0 || !is.null(analysis$units$membership)) {
    return(invisible())
  }
  omitted <- intersect(absent, names(study$omitted))
  if (length(omitted) > 0) {
    fail("Row {.val {omitted[1]}} was left out of the fit because of missing values.")
  }
  if (!is.null(study$origin$call$subset)) {
    unchosen <- intersect(absent, rownames(attempt(locate_rows(study)$data)))
    if (length(unchosen) > 0) {
      fail("Row {.val {unchosen[1]}} was left out of the fit by its {.arg subset}.")
    }
  }
}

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
