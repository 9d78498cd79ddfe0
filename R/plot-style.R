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

# So many that they form a solid cloud, which is drawn pale and under the lines.
is_dense <- function(points) {
  nrow(points) > 2000
}

# Points, with a ring round those that are doubtful.
point_layers <- function(points, legend) {
  size <- if (is_dense(points)) {
    0.5
  } else if (nrow(points) > 200) {
    1.1
  } else {
    2
  }
  doubtful <- doubtful_points(points)
  rings <- if (nrow(doubtful) > 0) {
    ggplot2::geom_point(data = doubtful, shape = 1, size = size + 1.6, colour = okabe_ito[2])
  }
  if (!is.null(points[["colour"]])) {
    return(c(list(rings), coloured_points(points$colour, legend, size)))
  }
  list(rings, ggplot2::geom_point(colour = okabe_ito[if (is_dense(points)) 6 else 1], size = size))
}

# By the `colour` column, with shapes as well when it has few values.
coloured_points <- function(values, legend, size) {
  if (inherits(values, c("Date", "POSIXct"))) {
    breaks <- pretty(range(values, na.rm = TRUE), 4)
    return(list(
      ggplot2::geom_point(ggplot2::aes(colour = as.double(.data$colour)), size = size),
      ggplot2::scale_colour_viridis_c(
        name = legend,
        end = 0.9,
        breaks = as.double(breaks),
        labels = format(breaks)
      )
    ))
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

dashed_line <- function(yintercept) {
  ggplot2::geom_hline(
    yintercept = yintercept,
    linetype = "dashed",
    colour = "grey35",
    linewidth = 0.4
  )
}

# Unlabelled points and other `obstacles` get empty labels, so that the labels avoid them too.
label_layer <- function(points, obstacles = NULL) {
  points$text[!points$is_labelled] <- ""
  points <- points[points$is_labelled | nrow(points) <= 300, ]
  if (NROW(obstacles) > 0) {
    obstacles$text <- ""
    points <- rbind(points[names(obstacles)], obstacles)
  }
  repelled_text(points)
}

repelled_text <- function(points) {
  ggrepel::geom_text_repel(
    ggplot2::aes(label = .data$text),
    points,
    size = 3.2,
    box.padding = 0.35,
    min.segment.length = 0.2,
    segment.colour = "grey55",
    segment.size = 0.3,
    bg.colour = "white",
    bg.r = 0.1,
    max.overlaps = Inf,
    seed = 1
  )
}

# A note that is on every unit singles none out, and the caption says so instead.
doubtful_points <- function(points) {
  is_noted <- !is.na(points[["note"]] %||% NA)
  points[is_noted & !all(is_noted), ]
}

describe_doubtful <- function(points) {
  if (nrow(doubtful_points(points)) > 0) {
    "Ringed: doubtful, see the notes."
  } else if (!all(is.na(points[["note"]]))) {
    "Every value is doubtful: see the notes."
  }
}

describe_bars <- function(options) {
  if (options$errors) {
    source <- if (is.null(options$info$draws)) "integration" else "simulation"
    paste0("Bars: two standard errors of the ", source, ".")
  }
}

join_caption <- function(...) {
  if (length(c(...)) > 0) paste(strwrap(paste(c(...), collapse = " "), 85), collapse = "\n")
}
