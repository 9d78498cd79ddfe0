#' The leave-one-out forest plot
#'
#' For each claim of an audit, its estimate and interval without each unit in turn.
#'
#' The solid line and its band are the estimate and interval from all the data, and the dashed line
#' is the null. Deletions that change the significance are marked. An outlying set has a last row of
#' its own. Ratios have a log axis. A joint test has no estimate, so its panel shows p-values, and
#' the dashed line is then the level. The caption says if any claim or unit is left out.
#'
#' @param object,x A result of [voi_audit()], or some of its rows.
#' @param ... Must be empty, except that `plot()` passes it on.
#' @param n The most units in a panel. By default all of up to 60, or of up to 30 if the panels fill
#'   more than one row; and otherwise the leading ones.
#' @return A ggplot. `plot()` draws it, and returns it invisibly.
#' @examples
#' plot(voi_audit(lm(sr ~ ., LifeCycleSavings), "ddpi"))
#' @export
autoplot.voi_audit <- function(object, ..., n = NULL) {
  check_no_dots(...)
  check_audit(object)
  n <- check_number(n, "n", 1, whole = TRUE, allow_null = TRUE)
  claims <- object[sort(utils::head(order(match(object$status, audit_statuses)), most_forests)), ]
  details <- claim_details(claims)
  alpha <- result_info(object)$alpha
  columns <- if (nrow(claims) <= 4) nrow(claims) else 3 + (nrow(claims) > 9)
  bands <- ceiling(nrow(claims) / columns)
  # Panels share their rows if they can, so that a unit can be followed across them.
  is_shared <- length(unique(lapply(details, function(claim) claim$without$unit))) == 1 &&
    details[[1]]$count <= (n %||% (60 %/% bands))
  most <- n %||% if (is_shared) Inf else max(24 %/% bands, 5)
  titles <- forest_titles(claims, object)
  rows <- lapply(seq_along(details), function(row) {
    forest_rows(claims[row, ], details[[row]], most, alpha)
  })
  points <- do.call(rbind, Map(cbind, rows, panel = titles))
  points$row <- if (is_shared) points$unit else paste(as.integer(points$panel), points$unit)
  points$row <- factor(points$row, rev(unique(points$row[order(points$is_set)])))
  full <- data.frame(
    panel = titles,
    as_forest_values(claims),
    null = ifelse(is.na(claims$estimate), alpha, vapply(details, `[[`, 0, "null"))
  )
  is_log <- all(vapply(details, `[[`, NA, "is_ratio")) && all(points$value > 0, na.rm = TRUE)
  is_cut <- vapply(rows, function(rows) sum(!rows$is_set), 0) < vapply(details, `[[`, 0, "count")
  draw_forests(points, full, is_log) +
    ggplot2::facet_wrap("panel", ncol = columns, scales = if (is_shared) "free_x" else "free") +
    ggplot2::labs(
      x = paste0(
        if (all(is.na(claims$estimate))) {
          "p-value"
        } else if (is_log) {
          "Ratio"
        } else {
          "Estimate"
        },
        " without the ",
        forest_noun(details, 1)
      ),
      y = NULL,
      caption = join_caption(
        if (!all(is.na(claims$estimate))) {
          paste0(
            "Bars: ",
            100 * (1 - alpha),
            "% intervals. Solid line and band: all the data. Dashed: the null."
          )
        },
        if (anyNA(claims$estimate)) "For a joint test, solid: its p-value; dashed: the level.",
        if (any(is_cut)) describe_cut(details[is_cut], most),
        if (nrow(claims) < nrow(object)) {
          paste(
            "Only",
            nrow(claims),
            "of the",
            nrow(object),
            "claims are shown: the least stable."
          )
        }
      )
    )
}

#' @rdname autoplot.voi_audit
#' @export
plot.voi_audit <- function(x, ...) plot.voi(x, ...)

most_forests <- 12

forest_noun <- function(details, number) {
  nouns <- unique(vapply(details, function(claim) claim$nouns[number], ""))
  if (length(nouns) == 1) nouns else c("unit", "units")[number]
}

describe_cut <- function(details, most) {
  counts <- unique(vapply(details, `[[`, 0, "count"))
  paste0(
    "Only the ",
    min(most, vapply(details, function(claim) nrow(claim$without), 0)),
    if (length(counts) == 1) paste(" of", counted(counts)),
    " ",
    forest_noun(details, 2),
    " that matter most are shown."
  )
}

# The panels keep the order of the claims, and so event times keep theirs.
forest_titles <- function(claims, all) {
  status <- ifelse(is.na(claims$status), "not judged", claims$status)
  wrap <- function(title) paste(strwrap(title, 32), collapse = "\n")
  names <- paste0(name_claims(claims, all), ifelse(is.na(claims$estimate), ", p-value", ""))
  titles <- make.unique(paste0(vapply(names, wrap, ""), "\n", status))
  factor(titles, titles)
}

as_forest_values <- function(tests) {
  value <- ifelse(is.na(tests$estimate) & is.na(tests$conf_low), tests$p_value, tests$estimate)
  data.frame(value = value, low = tests$conf_low, high = tests$conf_high)
}

forest_kinds <- c("Significance as with all the data", "Significance changes", "No estimate")

forest_rows <- function(claim, details, most, alpha) {
  table <- leading_deletions(
    list(without = details$without, row = c(claim[test_columns], list(units = claim$units[[1]]))),
    most
  )
  table <- cbind(table[c("unit", test_columns)], is_set = FALSE)
  if (claim$status %in% "outliers" && length(claim$units[[1]]) > 1) {
    table <- rbind(
      table,
      data.frame(unit = "All the outliers", details$test_without, is_set = TRUE)
    )
  }
  rows <- data.frame(table[c("unit", "is_set")], as_forest_values(table))
  kind <- ifelse(is.na(rows$value), 3, 1 + is_changed(table$p_value, claim, alpha))
  rows$kind <- factor(forest_kinds[kind], forest_kinds)
  rows$value[kind == 3] <- as_forest_values(claim)$value
  rows
}

draw_forests <- function(points, full, is_log) {
  labels <- stats::setNames(points$unit, points$row)
  is_crowded <- max(table(points$panel)) > 30
  # On a log axis, an interval with one end runs from zero.
  points$low[is_log & points$low %in% 0] <- NA
  ggplot2::ggplot(points, ggplot2::aes(.data$value, .data$row, colour = .data$kind)) +
    ggplot2::geom_blank() +
    ggplot2::geom_rect(
      ggplot2::aes(xmin = .data$low, xmax = .data$high),
      full[!is.na(full$low + full$high) | is.infinite(full$low), ],
      ymin = -Inf,
      ymax = Inf,
      fill = "grey50",
      alpha = 0.12,
      inherit.aes = FALSE
    ) +
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$value),
      full,
      colour = "grey35",
      na.rm = TRUE
    ) +
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$null),
      full,
      linetype = "dashed",
      linewidth = 0.4
    ) +
    ggplot2::geom_linerange(
      ggplot2::aes(xmin = .data$low, xmax = .data$high),
      points[!is.na(points$low) & !is.na(points$high), ],
      linewidth = 0.45,
      show.legend = FALSE
    ) +
    ggplot2::geom_point(
      ggplot2::aes(shape = .data$kind),
      size = if (is_crowded) 1.5 else 2,
      na.rm = TRUE
    ) +
    ggplot2::scale_colour_manual(
      NULL,
      values = stats::setNames(okabe_ito[c(1, 2, 7)], forest_kinds)
    ) +
    ggplot2::scale_shape_manual(NULL, values = stats::setNames(c(16, 17, 4), forest_kinds)) +
    forest_axis(is_log) +
    ggplot2::scale_y_discrete(labels = function(rows) labels[rows]) +
    theme_voi() +
    ggplot2::theme(
      legend.position = if (all(points$kind == forest_kinds[1])) "none" else "bottom",
      axis.text.y = ggplot2::element_text(size = if (is_crowded) 7 else 8.5),
      panel.spacing.x = ggplot2::unit(1, "lines")
    )
}

# Within a factor of ten, a log axis has too few round numbers of its own.
forest_axis <- function(is_log) {
  labels <- function(breaks) format(breaks, trim = TRUE, drop0trailing = TRUE)
  if (!is_log) {
    return(ggplot2::scale_x_continuous(n.breaks = 4, labels = labels))
  }
  breaks <- function(ends) {
    if (ends[2] < 10 * ends[1]) pretty(ends, 4) else scales::breaks_log(5)(ends)
  }
  ggplot2::scale_x_log10(
    breaks = function(ends) Filter(function(x) x > 0, breaks(ends)),
    labels = labels
  )
}
