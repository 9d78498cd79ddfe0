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
  level = 0.95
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
    prefer_kernel = TRUE
  )
  units <- analysis$units
  chosen <- match_units(if (!missing(unit)) unit, units$labels)
  live <- if (is.null(units$live)) chosen else which(units$live %in% chosen)
  if (length(live) %in% c(0, units$count)) {
    fail("{.arg unit} must leave some data, and include a unit of positive weight.")
  }
  rows <- rows_of_sets(list(live), units)[[1]]
  found <- if (uses_kernel(analysis)) kernel_shift(analysis, rows) else draws_shift(analysis, rows)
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

kernel_shift <- function(analysis, rows) {
  engine <- kernel_engine(analysis)
  target <- engine$target
  scored <- kernel_influence(engine, list(sets = list(rows), count = 1))
  # A prediction is Gaussian on the link scale, where its interval cannot leave the mean's range.
  link <- stats::make.link(target$link %||% "identity")
  if (!is.null(target$link)) {
    engine$target[c("contrasts", "baseline")] <- target[c("x", "offset")]
  }
  found <- kernel_posteriors(engine, list(rows), scored$refitted)
  without <- found$without[[1]]
  if (is.null(without)) {
    fail("{notes[['Unidentified']]}")
  }
  if (without$df < 1 || !isTRUE(all(without$scale >= 0) && any(without$scale > 0))) {
    fail("Without this unit the posterior is improper: the other units fit exactly.")
  }
  side <- function(t) t_marginals(t$location + engine$target$baseline, t$scale, t$df, link)
  is_about_shift <- !any(c("NoEffect", "FewDegrees") %in% names(scored$caveats))
  list(
    components = rownames(target$contrasts),
    with = side(found$with),
    without = side(without),
    metric = if (target$is_fit) kernel_metric(engine$kernel, engine$control) else target$metric,
    note = if (is_about_shift) scored$columns$note else NA_character_,
    info = provenance(
      engine,
      probabilities = scored$probabilities,
      probabilities_without = class_probabilities(target, without$ln_probabilities)
    )
  )
}

draws_shift <- function(analysis, rows) {
  engine <- draws_engine(analysis, length(rows))
  decision <- engine$decision
  without <- draws_without(engine, rows)
  values <- decision$components(engine$draws$theta)
  values_without <- decision$components(without$theta)
  if (!identical(colnames(values), colnames(values_without))) {
    fail(
      "The refit has other parameters than the full fit.",
      "Use {.fn loss_coef} on parameters that both have."
    )
  }
  classes <- if (!is.null(decision$probabilities)) {
    colSums(decision$features(without$theta) * without$weights)
  }
  list(
    components = colnames(values),
    metric = decision$metric,
    note = without$note,
    with = weighted_marginals(values, equal_weights(nrow(values))),
    without = weighted_marginals(values_without, without$weights),
    info = draws_provenance(engine, probabilities_without = classes)
  )
}
