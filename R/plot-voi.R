plot_voi <- function(points, options) {
  axes <- list(
    x = new_axis(points$pvsi, options$log_x),
    y = new_axis(points$evoir, options$log_y)
  )
  levels <- contour_levels(points$rvsi, axes, options$per_se)
  visible <- visible_points(points, "pvsi", "evoir", axes)
  points <- visible$points
  across <- error_ends(points$pvsi, if (options$errors) points$pvsi_se else 0, axes$x)
  upward <- error_ends(points$evoir, if (options$errors) points$evoir_se else 0, axes$y)
  limits <- list(
    x = axis_limits(axes$x, c(points$pvsi, unlist(across))),
    y = axis_limits(axes$y, c(points$evoir, unlist(upward), 1))
  )
  contours <- rvsi_contours(levels, points, axes, limits)
  bars <- data.frame(
    pvsi = c(across$low, points$pvsi),
    xend = c(across$high, points$pvsi),
    evoir = c(points$evoir, upward$low),
    yend = c(points$evoir, upward$high)
  )
  guides <- list(
    ggplot2::geom_line(
      ggplot2::aes(group = .data$piece),
      contours$lines,
      colour = if (is_dense(points)) "grey55" else "grey75",
      linewidth = 0.35
    ),
    dashed_line(yintercept = 1)
  )
  ggplot2::ggplot(points, ggplot2::aes(.data$pvsi, .data$evoir)) +
    list(if (!is_dense(points)) guides) +
    list(
      if (options$errors) {
        ggplot2::geom_segment(
          ggplot2::aes(xend = .data$xend, yend = .data$yend),
          stats::na.omit(bars),
          colour = "grey55",
          linewidth = 0.3
        )
      }
    ) +
    point_layers(points, options$legend) +
    list(if (is_dense(points)) guides) +
    ggplot2::geom_text(
      ggplot2::aes(label = .data$text),
      contours$labels,
      colour = "grey25",
      size = 2.8
    ) +
    label_layer(points, contours$labels) +
    axis_scales(axes) +
    ggplot2::coord_cartesian(limits$x, limits$y, expand = FALSE) +
    ggplot2::labs(
      x = paste0("PVSI (expected influence)", options$relative),
      y = "EVOIR (influence / expected influence)",
      caption = join_caption(
        describe_contours(options),
        describe_bars(options),
        describe_doubtful(points),
        visible$caption
      )
    ) +
    theme_voi()
}

describe_contours <- function(options) {
  components <- options$info$target$components
  if (is.null(options$per_se)) {
    "Contours: RVSI (influence)."
  } else if (length(components) == 1) {
    paste0("Contours: RVSI, as the shift in ", components, " in standard errors.")
  } else {
    "Contours: RVSI, as a shift in standard errors in the direction that moves most."
  }
}
