plot_voi <- function(points, options) {
  visible <- visible_points(points, "pvsi", "evoir", options)
  points <- visible$points
  across <- error_ends(points$pvsi, if (options$errors) points$pvsi_se else 0, options$log_x)
  upward <- error_ends(points$evoir, if (options$errors) points$evoir_se else 0, options$log_y)
  limits <- list(
    x = padded_range(unlist(across), options$log_x),
    y = padded_range(c(unlist(upward), 1), options$log_y)
  )
  contours <- rvsi_contours(points$rvsi, limits, options)
  if (contours$is_labelled_at_right) {
    limits$x <- padded_range(unlist(across), options$log_x, room = 0.28)
    contours <- rvsi_contours(points$rvsi, limits, options)
  }
  bars <- data.frame(
    pvsi = c(across$low, points$pvsi),
    xend = c(across$high, points$pvsi),
    evoir = c(points$evoir, upward$low),
    yend = c(points$evoir, upward$high)
  )
  ggplot2::ggplot(points, ggplot2::aes(.data$pvsi, .data$evoir)) +
    ggplot2::geom_line(
      ggplot2::aes(group = .data$rvsi),
      contours$lines,
      colour = "grey75",
      linewidth = 0.35
    ) +
    ggplot2::geom_hline(yintercept = 1, linetype = "dashed", colour = "grey35", linewidth = 0.4) +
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
    ggplot2::geom_text(
      ggplot2::aes(label = .data$text, hjust = .data$hjust, vjust = .data$vjust),
      contours$labels,
      colour = "grey40",
      size = 2.8
    ) +
    label_layer(points) +
    axis_scales(options) +
    ggplot2::coord_cartesian(limits$x, limits$y, expand = FALSE) +
    ggplot2::labs(
      x = "PVSI (expected influence)",
      y = "EVOIR (influence / expected influence)",
      caption = join_caption(
        "Contours: RVSI (influence).",
        if (options$errors) "Bars: two Monte Carlo standard errors.",
        visible$caption
      )
    ) +
    theme_voi()
}

# The far end has extra `room`, where the contours are labelled.
padded_range <- function(values, is_log, room = 0.12) {
  ends <- if (is_log) log(range(values, na.rm = TRUE)) else c(0, max(values, na.rm = TRUE))
  span <- if (diff(ends) > 0) diff(ends) else 1
  ends <- ends + span * c(if (is_log) -0.06 else -0.02, room)
  pmin(if (is_log) exp(ends) else ends, .Machine$double.xmax)
}

# Hyperbolas at round levels, labelled where they enter the panel or, if crowded, leave it.
rvsi_contours <- function(rvsi, limits, options) {
  top <- max(rvsi, 0)
  levels <- if (options$log_x || options$log_y) {
    least <- max(min(rvsi[rvsi > 0], top), top * 1e-8)
    if (top > 0) {
      10^seq(ceiling(log10(top)), floor(log10(least)), by = -max(1, round(log10(top / least) / 5)))
    }
  } else {
    pretty(c(0, top), 4)
  }
  is_in_view <- levels > max(limits$x[1], 0) * max(limits$y[1], 0) &
    levels < 0.9 * limits$x[2] * limits$y[2]
  levels <- as.double(levels[is_in_view])
  exits <- levels / limits$y[2]
  lines <- data.frame(rvsi = rep(levels, each = 150))
  lines$pvsi <- as.double(unlist(lapply(exits, function(exit) {
    exp(seq(log(exit), log(limits$x[2]), length.out = 150))
  })))
  lines$evoir <- lines$rvsi / lines$pvsi
  text <- trimws(formatC(levels, format = "g"))
  at_left <- exits <= limits$x[1]
  fits_top <- has_room(exits[!at_left], text[!at_left], limits$x, options$log_x)
  edge <- replace(rep(if (fits_top) "top" else "right", length(levels)), at_left, "left")
  edge[edge == "right" & levels < limits$x[2] * limits$y[1]] <- "bottom"
  across <- ifelse(edge == "top", exits, limits$x[2 - at_left])
  across[edge == "bottom"] <- levels[edge == "bottom"] / limits$y[1]
  labels <- data.frame(
    pvsi = across,
    evoir = levels / across,
    text = text,
    hjust = unname(c(left = -0.3, top = 1.15, right = 1.1, bottom = -0.1)[edge]),
    vjust = unname(c(left = -0.2, top = 1.6, right = -0.8, bottom = -0.6)[edge])
  )
  list(lines = lines, labels = labels, is_labelled_at_right = "right" %in% edge)
}

# Whether each label at the top has room to its left.
has_room <- function(exits, text, limits, is_log) {
  scale <- if (is_log) log else identity
  order <- order(exits)
  positions <- (scale(exits[order]) - scale(limits[1])) / diff(scale(limits))
  all(diff(c(0, positions)) > 0.014 * nchar(text[order]))
}
