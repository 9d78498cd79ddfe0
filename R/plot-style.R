# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
okabe_ito <- c(
  "#0072B2",
  "#D55E00",
  "#009E73",
  "#CC79A7",
  "#E69F00",
  "#56B4E9",
  "#000000",
  "#999999"
)

theme_voi <- function() {
  ggplot2::theme_bw(base_size = 11) +
    ggplot2::theme(
      panel.grid = ggplot2::element_blank(),
      strip.background = ggplot2::element_blank(),
      plot.caption.position = "plot",
      plot.caption = ggplot2::element_text(colour = "grey35", hjust = 0)
    )
}

with_row_guides <- function() {
  ggplot2::theme(panel.grid.major.y = ggplot2::element_line(colour = "grey92"))
}

# Points in one colour, or by the `colour` column with shapes as well when it has few values.
point_layers <- function(points, legend) {
  size <- if (nrow(points) > 2000) {
    0.5
  } else if (nrow(points) > 200) {
    1.1
  } else {
    2
  }
  values <- points[["colour"]]
  if (is.null(values)) {
    return(ggplot2::geom_point(colour = okabe_ito[1], size = size))
  }
  count <- length(unique(values))
  if (is.numeric(values) || count > length(okabe_ito)) {
    scale <- if (is.numeric(values)) {
      ggplot2::scale_colour_viridis_c
    } else {
      ggplot2::scale_colour_viridis_d
    }
    return(list(
      ggplot2::geom_point(ggplot2::aes(colour = .data$colour), size = size),
      scale(name = legend, end = 0.9)
    ))
  }
  list(
    ggplot2::geom_point(ggplot2::aes(colour = .data$colour, shape = .data$colour), size = size),
    ggplot2::scale_colour_manual(name = legend, values = okabe_ito, na.value = "grey60"),
    ggplot2::scale_shape_manual(
      name = legend,
      values = c(16, 17, 15, 18, 1, 2, 0, 5),
      na.value = 4
    ),
    ggplot2::guides(colour = ggplot2::guide_legend(override.aes = list(size = 2)))
  )
}

# Unlabelled points get empty labels, so that the labels avoid them too.
label_layer <- function(points) {
  points$text <- ifelse(points$is_labelled, points$unit, "")
  ggrepel::geom_text_repel(
    ggplot2::aes(label = .data$text),
    points[points$is_labelled | nrow(points) <= 300, ],
    size = 3.2,
    box.padding = 0.35,
    min.segment.length = 0.2,
    segment.colour = "grey55",
    segment.size = 0.3,
    max.overlaps = Inf,
    seed = 1
  )
}

# The points that the axes can show, one to a cell of a fine grid when there are many.
visible_points <- function(points, x, y, options) {
  positions <- suppressWarnings(list(
    if (options$log_x) log(points[[x]]) else points[[x]],
    if (options$log_y) log(points[[y]]) else points[[y]]
  ))
  kept <- which(is.finite(positions[[1]]) & is.finite(positions[[2]]))
  if (length(kept) == 0) {
    fail("No unit has values that this plot can show.", "The {.field note} column says why.")
  }
  caption <- if (length(kept) < nrow(points)) {
    paste0("Not shown: ", counted(nrow(points) - length(kept)), " with missing or zero values.")
  }
  if (length(kept) > 5000) {
    cell <- function(values) {
      round(400 * (values[kept] - min(values[kept])) / max(diff(range(values[kept])), 1e-300))
    }
    kept <- kept[
      !duplicated(401 * cell(positions[[1]]) + cell(positions[[2]])) | points$is_labelled[kept]
    ]
  }
  list(points = points[kept, ], caption = caption)
}

axis_scales <- function(options) {
  tidy_labels <- function(breaks) trimws(formatC(breaks, format = "g"))
  list(
    if (options$log_x) ggplot2::scale_x_log10(labels = tidy_labels),
    if (options$log_y) ggplot2::scale_y_log10(labels = tidy_labels)
  )
}

# Two standard errors each way, kept above zero or, on a log axis, within a factor of five.
error_ends <- function(value, error, is_log) {
  list(low = pmax(value - 2 * error, if (is_log) value / 5 else 0), high = value + 2 * error)
}

join_caption <- function(...) {
  if (length(c(...)) > 0) paste(strwrap(paste(c(...), collapse = " "), 85), collapse = "\n")
}
