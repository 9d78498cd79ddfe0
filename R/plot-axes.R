# An axis for a measure that cannot be negative:
#   kind              "linear", "log", or "compressed": linear near zero and logarithmic beyond
#   forward, inverse  from values to positions, and back
#   transform         the same, as ggplot2 takes it
# `is_log` is TRUE, FALSE, or NA to compress the axis if a linear one would hide the bulk.
new_axis <- function(values, is_log) {
  if (isTRUE(is_log)) {
    return(list(kind = "log", forward = log, inverse = exp, transform = "log10"))
  }
  values <- values[is.finite(values)]
  bulk <- values[spread_sample(length(values), 2000)]
  bulk <- stats::quantile(bulk[bulk > 0], c(0.2, 0.5), names = FALSE)
  if (!is.na(is_log) || !isTRUE(max(values, 0) > 20 * bulk[2])) {
    return(list(kind = "linear", forward = identity, inverse = identity, transform = "identity"))
  }
  bend <- max(bulk[1], max(values) * 1e-300)
  transform <- scales::pseudo_log_trans(bend)
  list(
    kind = "compressed",
    forward = transform$transform,
    inverse = transform$inverse,
    transform = transform,
    bend = bend
  )
}

# The range that shows these values, with a margin.
axis_limits <- function(axis, values) {
  ends <- range(axis$forward(values), if (axis$kind == "linear") 0, finite = TRUE)
  span <- if (diff(ends) > 0) diff(ends) else 1
  pmin(axis$inverse(ends + span * c(-0.04, 0.08)), .Machine$double.xmax)
}

# `scale` is ggplot2's continuous scale for x or for y.
axis_scale <- function(axis, scale) {
  arguments <- list(axis$transform, labels = function(breaks) trimws(formatC(breaks, format = "g")))
  # ggplot2 3.5.0 renamed this argument.
  names(arguments)[1] <- intersect(c("transform", "trans"), names(formals(scale)))[1]
  if (axis$kind == "compressed") {
    arguments$breaks <- function(limits) c(0, ladder(max(limits[1], axis$bend), limits[2], 7))
    arguments["minor_breaks"] <- list(NULL)
  }
  do.call(scale, arguments)
}

axis_scales <- function(axes) {
  list(
    if (!is.null(axes$x)) axis_scale(axes$x, ggplot2::scale_x_continuous),
    if (!is.null(axes$y)) axis_scale(axes$y, ggplot2::scale_y_continuous)
  )
}

# Up to `most` round numbers between two positive ones, evenly spaced in logs.
ladder <- function(least, greatest, most) {
  powers <- seq(floor(log10(least)), min(ceiling(log10(greatest)), 308))
  for (steps in list(c(1, 2, 5), c(1, 3), 1)) {
    rungs <- c(outer(steps, 10^powers))
    rungs <- rungs[rungs >= least & rungs <= greatest]
    if (length(rungs) <= most) {
      return(rungs)
    }
  }
  rungs[round(log10(rungs)) %% ceiling(length(rungs) / most) == 0]
}

describe_axes <- function(axes) {
  is_compressed <- vapply(axes, function(axis) axis$kind == "compressed", NA)
  if (any(is_compressed)) {
    one <- paste("The", names(axes)[is_compressed], "axis is")
    paste(if (sum(is_compressed) == 2) "Both axes are" else one, "logarithmic away from zero.")
  }
}

# The points that the axes can show, one to a cell of a fine grid when there are many.
visible_points <- function(points, x, y, axes) {
  positions <- suppressWarnings(list(
    axes$x$forward(points[[x]]),
    (axes$y %||% axes$x)$forward(points[[y]])
  ))
  kept <- which(is.finite(positions[[1]]) & is.finite(positions[[2]]))
  if (length(kept) == 0) {
    fail("No unit has values that this plot can show.", "Printing the result says why.")
  }
  caption <- if (length(kept) < nrow(points)) {
    paste0("Not shown: ", counted(nrow(points) - length(kept)), " with missing or zero values.")
  }
  if (length(kept) > 5000) {
    cell <- function(values) {
      round(300 * (values[kept] - min(values[kept])) / max(diff(range(values[kept])), 1e-300))
    }
    kept <- kept[
      !duplicated(301 * cell(positions[[1]]) + cell(positions[[2]])) | points$is_labelled[kept]
    ]
  }
  list(points = points[kept, ], caption = c(describe_axes(axes), caption))
}

# Two standard errors each way, kept above zero or, on a log axis, within a factor of five.
error_ends <- function(value, error, axis) {
  least <- if (axis$kind == "log") value / 5 else 0
  list(low = pmax(value - 2 * error, least), high = value + 2 * error)
}
