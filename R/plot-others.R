plot_p_values <- function(points, options) {
  points$p_value <- pmax(points$p_value, .Machine$double.xmin)
  is_log <- if (is.na(options$log_y)) any(points$p_value < 0.001, na.rm = TRUE) else options$log_y
  axes <- list(x = new_axis(points$evoir, options$log_x), y = new_axis(points$p_value, is_log))
  visible <- visible_points(points, "evoir", "p_value", axes)
  ggplot2::ggplot(visible$points, ggplot2::aes(.data$evoir, .data$p_value)) +
    dashed_line(0.05 / if (is_log) c(1, options$info$tested) else 1) +
    point_layers(visible$points, options$legend) +
    label_layer(visible$points) +
    axis_scales(axes) +
    ggplot2::labs(
      x = "EVOIR (influence / expected influence)",
      y = "p-value",
      caption = join_caption(
        paste0(
          "Dashed: p = 0.05",
          if (is_log) ", and the same after Bonferroni's correction",
          "."
        ),
        describe_doubtful(visible$points),
        visible$caption
      )
    ) +
    theme_voi()
}

# A half-normal plot of the p-values, on which a wrong variance is a wrong slope.
plot_surprise <- function(points, options) {
  as_z <- function(p) -stats::qnorm(pmax(p, .Machine$double.xmin) / 2)
  count <- sum(!is.na(points$p_value))
  ranks <- replace(rep(NA, nrow(points)), order(points$p_value, na.last = NA), seq_len(count))
  points$expected <- as_z(ranks / (count + 1))
  points$observed <- as_z(points$p_value)
  axes <- list(x = new_axis(points$expected, FALSE), y = new_axis(points$observed, FALSE))
  visible <- visible_points(points, "expected", "observed", axes)
  # The k-th smallest of n uniform p-values is Beta(k, n + 1 - k).
  ranks <- unique(round(c(count^seq(0, 1, length.out = 100), seq(1, count, length.out = 100))))
  band <- data.frame(
    expected = as_z(ranks / (count + 1)),
    low = as_z(stats::qbeta(0.975, ranks, count + 1 - ranks)),
    high = as_z(stats::qbeta(0.025, ranks, count + 1 - ranks))
  )
  ggplot2::ggplot(visible$points, ggplot2::aes(.data$expected, .data$observed)) +
    ggplot2::geom_ribbon(
      ggplot2::aes(.data$expected, ymin = .data$low, ymax = .data$high),
      band,
      fill = "grey88",
      inherit.aes = FALSE
    ) +
    ggplot2::geom_abline(linetype = "dashed", colour = "grey35", linewidth = 0.4) +
    point_layers(visible$points, options$legend) +
    label_layer(visible$points) +
    ggplot2::labs(
      x = "Expected surprise (the p-value as a normal deviate)",
      y = "Observed surprise",
      caption = join_caption(
        "Band: where each point falls 95% of the time under the model. A few points above it are",
        "outliers, and a long run is misfit. Discrete responses fall below it.",
        describe_doubtful(visible$points),
        visible$caption
      )
    ) +
    theme_voi()
}

plot_ranks <- function(points, options) {
  points <- points[points$is_labelled, ]
  axes <- list(x = new_axis(c(points$rvsi, points$pvsi), options$log_x))
  visible <- visible_points(points, "rvsi", "rvsi", axes)
  points <- visible$points
  points$unit <- in_given_order(make.unique(points$text), order(points$rvsi))
  expected <- points[which(points$pvsi > 0), ]
  points[c("low", "high")] <- error_ends(
    points$rvsi,
    if (options$errors) points$rvsi_se else 0,
    axes$x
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
    axis_scales(axes) +
    ggplot2::labs(
      x = paste0("Value of information", options$relative),
      y = NULL,
      caption = join_caption(
        "Filled: RVSI (influence).",
        if (nrow(expected) > 0) "Open: PVSI (expected influence).",
        describe_bars(options),
        describe_doubtful(points),
        visible$caption
      )
    ) +
    theme_voi() +
    with_row_guides()
}

in_given_order <- function(labels, order) {
  factor(labels, unique(labels[order]))
}
