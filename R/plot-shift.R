# Leave-one-out forest plots: the estimate without each unit, against the full fit's interval.

most_panels <- 4

plot_shifts <- function(points, options) {
  if (is.null(options$info$target) || !all(c("shift", "component", "without") %in% names(points))) {
    fail("This result has no shifts to plot.", "Run {.fn voi} again, and keep all its columns.")
  }
  points <- points[which(points$is_labelled & !is.na(points$shift)), ]
  points$size <- abs(points$shift)
  is_split <- length(options$info$target$components) > 1
  plot_forest(
    points,
    options$info,
    options$legend,
    if (is_split) "Each unit is shown where it moves most."
  )
}

# `points` has each unit's `text`, `component`, estimate `without` it, and the `size` of its shift.
plot_forest <- function(points, info, legend, caption) {
  if (nrow(points) == 0) {
    fail("No unit has a shift that this plot can show.", "Printing the result says why.")
  }
  points <- points[order(-points$size), ]
  components <- unique(as.character(points$component))
  shown <- utils::head(components, most_panels)
  points <- points[points$component %in% shown, ]
  points$component <- factor(points$component, shown)
  points$row <- factor(seq_len(nrow(points)), rev(seq_len(nrow(points))))
  index <- match(shown, info$target$components)
  full <- data.frame(component = factor(shown, shown), estimate = info$target$estimate[index])
  df <- rep_len(info$target$df, length(info$target$se))[index]
  full$margin <- stats::qt(0.975, pmax(df, 1)) * info$target$se[index]
  points$estimate <- full$estimate[points$component]
  ggplot2::ggplot(points, ggplot2::aes(.data$without, .data$row)) +
    ggplot2::geom_blank() +
    ggplot2::geom_rect(
      ggplot2::aes(xmin = .data$estimate - .data$margin, xmax = .data$estimate + .data$margin),
      full,
      ymin = -Inf,
      ymax = Inf,
      fill = "grey50",
      alpha = 0.15,
      inherit.aes = FALSE
    ) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$estimate), full, colour = "grey35") +
    ggplot2::geom_segment(
      ggplot2::aes(xend = .data$estimate, yend = .data$row),
      colour = "grey55",
      linewidth = 0.4
    ) +
    point_layers(points, legend) +
    ggplot2::facet_wrap("component", ncol = 2, scales = "free") +
    ggplot2::scale_x_continuous(n.breaks = if (length(shown) > 1) 4 else 6) +
    ggplot2::scale_y_discrete(labels = function(rows) points$text[as.integer(rows)]) +
    ggplot2::labs(
      x = paste("The", name_estimate(info), "without the unit"),
      y = NULL,
      caption = join_caption(
        paste(
          "Line and band: the",
          name_estimate(info),
          "from all the data, and its 95% interval."
        ),
        caption,
        if (length(components) > most_panels) {
          paste("Only the", most_panels, "components that move most are shown.")
        },
        describe_doubtful(points)
      )
    ) +
    theme_voi()
}

#' @rdname autoplot.voi_set
#' @export
autoplot.voi_shifts <- function(object, ..., n = 7) {
  check_no_dots(...)
  check_whole(object, "voi_shifts")
  n <- check_number(n, "n", 1, whole = TRUE)
  sizes <- abs(object$se_shift)
  rows <- lapply(split(seq_along(sizes), object$component), function(of) of[largest(sizes[of], n)])
  points <- as_plain(object)[unlist(rows, use.names = FALSE), ]
  info <- result_info(object)
  points$without <- info$target$estimate[match(points$component, info$target$components)] -
    points$shift
  points$size <- abs(points$se_shift)
  points$text <- points$unit
  plot_forest(points, info, NULL, NULL)
}
