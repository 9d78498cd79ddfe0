#' @rdname autoplot.voi_set
#' @export
autoplot.voi_set <- function(object, ...) {
  check_no_dots(...)
  check_whole(object, "voi_set")
  info <- result_info(object)
  is_test <- all(c("probability", "adverse_probability", "adverse_units") %in% names(object))
  panels <- c("Value of information", paste0("P(", names(info$probabilities)[1], ")"))
  series <- function(measure, value, panel, sets = NULL) {
    text <- if (is.null(sets)) "" else set_labels(sets, value)
    data.frame(size = object$size, value, measure, panel = panels[panel], text)
  }
  lines <- rbind(
    series("RVSI (influence)", object$rvsi, 1, object$units),
    series("PVSI (expected influence)", object$pvsi, 1),
    if (is_test) series("Without the most influential set", object$probability, 2),
    if (is_test) {
      series("Without the most adverse set", object$adverse_probability, 2, object$adverse_units)
    }
  )
  lines <- lines[is.finite(lines$value), ]
  lines$measure <- factor(lines$measure, unique(lines$measure))
  lines$panel <- factor(lines$panel, panels)
  ggplot2::ggplot(lines, ggplot2::aes(.data$size, .data$value)) +
    list(if (is_test) probability_layers(info$probabilities[[1]], factor(panels[2], panels))) +
    ggplot2::geom_line(
      ggplot2::aes(colour = .data$measure),
      lines[lines$measure %in% lines$measure[duplicated(lines$measure)], ],
      linewidth = 0.5,
      show.legend = FALSE
    ) +
    ggplot2::geom_point(ggplot2::aes(colour = .data$measure, shape = .data$measure), size = 2) +
    repelled_text(lines) +
    ggplot2::scale_colour_manual(NULL, values = okabe_ito, limits = levels(lines$measure)) +
    ggplot2::scale_shape_manual(NULL, values = c(16, 1, 2, 17), limits = levels(lines$measure)) +
    ggplot2::scale_x_continuous(
      breaks = function(limits) unique(round(pretty(limits, 8))),
      expand = ggplot2::expansion(0.08)
    ) +
    ggplot2::scale_y_continuous(expand = ggplot2::expansion(0.12)) +
    ggplot2::labs(
      x = "Units deleted together",
      y = if (!is_test) panels[1],
      caption = join_caption(
        "Labels: the set, or what it adds to (+) and drops from (-) the one before.",
        if (is_test) "Dotted: the probability with all the data. Dashed: one half."
      )
    ) +
    theme_voi() +
    ggplot2::theme(legend.position = "top")
}

probability_layers <- function(probability, panel) {
  level <- function(value, linetype) {
    ggplot2::geom_hline(
      ggplot2::aes(yintercept = .data$value),
      data.frame(value, panel),
      linetype = linetype,
      colour = "grey35",
      linewidth = 0.4
    )
  }
  legend <- ggplot2::guide_legend(nrow = 2)
  list(
    level(probability, "dotted"),
    level(0.5, "dashed"),
    ggplot2::facet_wrap("panel", ncol = 1, scales = "free_y"),
    ggplot2::guides(colour = legend, shape = legend)
  )
}

# Each set as a change from the one before, where that is shorter. Of many, only the largest steps.
set_labels <- function(sets, values) {
  label <- function(set, before) {
    changes <- c(sprintf("+%s", setdiff(set, before)), sprintf("-%s", setdiff(before, set)))
    text <- enumerate(if (length(changes) < length(set)) changes else set, 6)
    paste(strwrap(text, 30), collapse = "\n")
  }
  text <- unlist(Map(label, sets, c(list(NULL), utils::head(sets, -1))))
  steps <- c(Inf, abs(diff(values)))
  replace(text, !seq_along(text) %in% largest(steps, 10), "")
}
