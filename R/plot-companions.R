#' Plot sets, shifts and plans
#'
#' `autoplot()` returns a ggplot, and `plot()` draws it.
#'
#' * For [voi_set()]: RVSI and PVSI by the size of the set, with its units. A jump in RVSI shows
#'   the size at which a masked cluster is complete. Under a hypothesis, also its probability.
#' * For [voi_shift()]: the posterior densities with and without the units. With no `unit`, each
#'   component's estimate without each of the units that move it most.
#' * For [voi_plan()]: the candidates' value, or for a batch what each pick adds.
#'
#' @param object,x A result.
#' @param ... For `plot()`, the arguments of `autoplot()`. Otherwise it must be empty.
#' @param n The most components, units or candidates to show. Densities are kept for the 24
#'   components with the largest shares.
#' @return A ggplot; from `plot()`, invisibly.
#' @examples
#' fit <- lm(stack.loss ~ ., stackloss)
#' plot(voi_set(fit, 5))
#' plot(voi_shift(fit, "21"))
#' plot(voi_shift(fit))
#' plot(voi_plan(fit, stackloss[1:8, 1:3]))
#' @name autoplot.voi_set
NULL

#' @rdname autoplot.voi_set
#' @export
autoplot.voi_shift <- function(object, ..., n = 9) {
  check_no_dots(...)
  check_whole(object, "voi_shift")
  info <- result_info(object)
  shown <- utils::head(
    intersect(info$curves$component, object$component),
    check_number(n, "n", 1, whole = TRUE)
  )
  if (length(shown) == 0) {
    fail("Densities are kept only for the {most_curves} components with the largest shares.")
  }
  curves <- info$curves[info$curves$component %in% shown & is.finite(info$curves$density), ]
  curves$component <- factor(curves$component, intersect(object$component, shown))
  curves$side <- factor(
    curves$side,
    c("with", "without"),
    c("All the data", paste("Without", enumerate(info$deleted, 5)))
  )
  ggplot2::ggplot(curves, ggplot2::aes(.data$value, .data$density, group = .data$side)) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = 0, ymax = .data$density, fill = .data$side),
      alpha = 0.15
    ) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$side, linetype = .data$side), linewidth = 0.6) +
    ggplot2::facet_wrap("component", scales = "free") +
    ggplot2::scale_colour_manual(NULL, values = okabe_ito, aesthetics = c("colour", "fill")) +
    ggplot2::scale_linetype_manual(NULL, values = c("solid", "42")) +
    ggplot2::scale_x_continuous(n.breaks = 4) +
    ggplot2::scale_y_continuous(breaks = NULL) +
    ggplot2::labs(x = NULL, y = "Posterior density") +
    theme_voi() +
    ggplot2::theme(legend.position = "top", panel.spacing.x = ggplot2::unit(1.2, "lines"))
}

#' @rdname autoplot.voi_set
#' @export
autoplot.voi_plan <- function(object, ..., n = 25) {
  check_no_dots(...)
  check_whole(object, "voi_plan")
  n <- check_number(n, "n", 1, whole = TRUE)
  is_batch <- "pvsi_total" %in% names(object)
  bars <- data.frame(unit = object$unit, value = object[["pvsi_per_cost"]] %||% object$pvsi)
  bars <- bars[if (is_batch) seq_len(min(n, nrow(bars))) else largest(bars$value, n), ]
  bars$unit <- in_given_order(bars$unit, rev(seq_len(nrow(bars))))
  measure <- paste0(
    if (is_batch) "PVSI added to the earlier picks" else "PVSI (expected influence)",
    if ("pvsi_per_cost" %in% names(object)) ", per unit of cost"
  )
  ggplot2::ggplot(bars, ggplot2::aes(.data$value, .data$unit)) +
    ggplot2::geom_col(fill = okabe_ito[1], width = 0.6, na.rm = TRUE) +
    ggplot2::scale_x_continuous(expand = ggplot2::expansion(c(0, 0.05))) +
    ggplot2::labs(x = measure, y = if (is_batch) "Picks, first at the top" else "Candidate") +
    theme_voi()
}

#' @rdname autoplot.voi_set
#' @export
plot.voi_set <- function(x, ...) plot.voi(x, ...)

#' @rdname autoplot.voi_set
#' @export
plot.voi_shift <- function(x, ...) plot.voi(x, ...)

#' @rdname autoplot.voi_set
#' @export
plot.voi_plan <- function(x, ...) plot.voi(x, ...)
