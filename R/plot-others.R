plot_p_values <- function(points, options) {
  visible <- visible_points(points, "evoir", "p_value", options)
  threshold <- 0.05 / if (options$log_y) c(1, options$tested) else 1
  ggplot2::ggplot(visible$points, ggplot2::aes(.data$evoir, .data$p_value)) +
    ggplot2::geom_hline(
      yintercept = threshold,
      linetype = "dashed",
      colour = "grey35",
      linewidth = 0.4
    ) +
    point_layers(visible$points, options$legend) +
    label_layer(visible$points) +
    axis_scales(options) +
    ggplot2::labs(
      x = "EVOIR (influence / expected influence)",
      y = "p-value",
      caption = join_caption(
        paste0(
          "Dashed: p = 0.05",
          if (options$log_y) ", and the same after Bonferroni's correction",
          "."
        ),
        visible$caption
      )
    ) +
    theme_voi()
}

plot_ranks <- function(points, options) {
  options$log_y <- FALSE
  visible <- visible_points(points[points$is_labelled, ], "rvsi", "rvsi", options)
  points <- visible$points
  points$unit <- in_given_order(points$unit, order(points$rvsi))
  expected <- points[which(points$pvsi > 0), ]
  points[c("low", "high")] <- error_ends(
    points$rvsi,
    if (options$errors) points$rvsi_se else 0,
    options$log_x
  )
  ggplot2::ggplot(points, ggplot2::aes(.data$rvsi, .data$unit)) +
    ggplot2::geom_blank() +
    ggplot2::geom_point(
      ggplot2::aes(.data$pvsi),
      expected,
      shape = 1,
      size = 2.4,
      colour = "grey35"
    ) +
    list(
      if (options$errors) {
        ggplot2::geom_segment(
          ggplot2::aes(.data$low, xend = .data$high, yend = .data$unit),
          colour = "grey55",
          linewidth = 0.4,
          na.rm = TRUE
        )
      }
    ) +
    point_layers(points, options$legend) +
    axis_scales(options) +
    ggplot2::labs(
      x = "Value of information",
      y = NULL,
      caption = join_caption(
        "Filled: RVSI (influence). Open: PVSI (expected influence).",
        if (options$errors) "Bars: two Monte Carlo standard errors.",
        visible$caption
      )
    ) +
    theme_voi() +
    with_row_guides()
}

in_given_order <- function(labels, order) {
  factor(labels, unique(labels[order]))
}
