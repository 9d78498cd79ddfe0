#' Print and plot a claim's fragility
#'
#' Printing gives the result in sentences, and then as a table. The plot follows the estimate and
#' its interval as each set's units are deleted, or for a joint test its p-value. Where no set was
#' found, it follows the closest.
#'
#' @param x,object A result of [voi_fragility()].
#' @param ... For `plot()`, the arguments of `autoplot()`, which takes none.
#' @param digits Significant digits.
#' @return `print()` returns `x` invisibly. `autoplot()` returns a ggplot, and `plot()` draws it.
#' @examples
#' plot(voi_fragility(lm(mpg ~ wt + hp, mtcars), "hp", max_share = 0.5))
#' @export
autoplot.voi_fragility <- function(object, ...) {
  check_no_dots(...)
  if (!is_whole_fragility(object)) {
    fail("This needs a result of {.fn voi_fragility} with at least one row and all its columns.")
  }
  info <- result_info(object)
  titles <- c(
    significance = paste("Significance", if (info$test$p_value < info$alpha) "lost" else "gained"),
    sign = "Sign changed",
    reversal = "Significant, other sign"
  )
  sizes <- ifelse(is.na(object$size), "not found", paste(counted(object$size), "deleted"))
  titles <- make.unique(paste0(titles[object$change], ":\n", sizes))
  panel <- function(change) factor(titles[match(change, object$change)], titles)
  path <- info$path[info$path$change %in% object$change, ]
  path$panel <- panel(path$change)
  is_joint <- is.na(info$test$estimate)
  ends <- data.frame(panel = panel(object$change), size = object$size)
  ends$estimate <- if (is_joint) object$p_value else object$estimate
  threshold <- if (is_joint) info$alpha else info$null %||% 0
  level <- 100 * (1 - info$alpha * (1 + abs(info$side %||% 0)))
  band <- ggplot2::geom_ribbon(
    ggplot2::aes(ymin = .data$lower, ymax = .data$upper),
    fill = okabe_ito[1],
    alpha = 0.18,
    na.rm = TRUE
  )
  ggplot2::ggplot(path, ggplot2::aes(.data$size, .data$estimate)) +
    ggplot2::geom_hline(yintercept = threshold, colour = "grey35", linewidth = 0.4) +
    list(if (is_joint) ggplot2::scale_y_log10() else band) +
    list(if (max(path$size) > 0) ggplot2::geom_line(colour = okabe_ito[1], na.rm = TRUE)) +
    ggplot2::geom_point(data = ends[!is.na(ends$size), ], colour = okabe_ito[2], size = 2.4) +
    ggplot2::facet_wrap("panel", nrow = 1, scales = "free_x") +
    ggplot2::scale_x_continuous(breaks = function(limits) unique(round(pretty(limits, 4)))) +
    ggplot2::labs(
      x = paste("Deleted, of", counted(info$count), info$units),
      y = paste0(if (is_joint) "p-value of ", info$term),
      caption = join_caption(
        if (!is_joint) paste0("The estimate and its ", level, "% interval."),
        if (!is.null(info$errors)) paste0("Errors: ", info$errors, ".")
      )
    ) +
    theme_voi() +
    ggplot2::theme(
      panel.spacing.x = ggplot2::unit(1.2, "lines"),
      plot.margin = ggplot2::margin(5.5, 14, 5.5, 5.5)
    )
}

#' @rdname autoplot.voi_fragility
#' @export
plot.voi_fragility <- function(x, ...) plot.voi(x, ...)

is_whole_fragility <- function(x) {
  needed <- c("change", "size", "share", "units", "estimate", "std_error", "p_value", "is_minimal")
  !is.null(result_info(x)) &&
    all(c(needed, "expected_size", "note") %in% names(x)) &&
    nrow(x) > 0 &&
    all(x$change %in% fragility_changes)
}

#' @rdname autoplot.voi_fragility
#' @export
print.voi_fragility <- function(x, ..., digits = 3) {
  check_print_options(0, digits)
  if (!is_whole_fragility(x)) {
    print(as_plain(x))
    return(invisible(x))
  }
  info <- result_info(x)
  print_header(
    paste("The fragility of", info$term),
    info[intersect(c("model", "errors", "concerns", "remark", "limits"), names(info))]
  )
  cat("\n")
  say(paste(c(describe_thin(info$thin), fragility_sentences(x, info, digits)), collapse = " "))
  shown <- c("change", "size", "expected_size", "is_minimal", "estimate", "std_error", "p_value")
  print_table(as_plain(x)[setdiff(shown, if (is.na(info$test$estimate)) shown[5:6])], digits)
  found <- which(!is.na(x$size))
  if (length(found) > 0) {
    cat("\nDeleted:\n")
  }
  for (row in found) {
    say(x$change[row], ": ", enumerate(x$units[[row]], 8), indent = 2, exdent = 4)
  }
  # The sentences have already said where no set was found.
  print_notes(replace(x$note, x$note == word_notes("NoSet"), NA), x$change)
  invisible(x)
}

fragility_sentences <- function(x, info, digits) {
  number <- function(value, digits) trimws(formatC(value, digits = digits, format = "g"))
  p <- function(value) format_p_value(value, info$alpha)
  level <- paste0("at the ", 100 * info$alpha, "% level")
  is_significant <- info$test$p_value < info$alpha
  null <- info$null %||% 0
  effects <- c(
    significance = paste(
      if (is_significant) "ends its significance" else "makes it significant",
      level
    ),
    sign = if (null == 0) "changes its sign" else paste("takes it past", number(null, digits)),
    reversal = paste(
      "makes it significant",
      if (null == 0) "with the other sign" else "on the other side"
    )
  )
  of_all <- paste("of the", counted(info$count), info$units)
  sentence <- function(row) {
    expected <- x$expected_size[row]
    usual <- if (is.na(expected)) "more than half" else paste("about", counted(expected))
    if (isFALSE(info$is_searched[[x$change[row]]])) {
      return("No refit could be used, so it is not known what a deletion would do.")
    }
    if (is.na(x$size[row])) {
      return(paste0(
        "No set of up to ",
        counted(info$most),
        " was found that ",
        effects[[x$change[row]]],
        "."
      ))
    }
    paste0(
      "Deleting ",
      counted(x$size[row]),
      if (row == 1 || is.na(x$size[1])) paste0(" ", of_all),
      " (",
      format(signif(100 * x$share[row], 2), scientific = FALSE),
      "%) ",
      effects[[x$change[row]]],
      if (x$change[row] != "sign") paste0(" (", p(x$p_value[row]), ")"),
      "; well-behaved data would need ",
      usual,
      "."
    )
  }
  test <- info$test
  opening <- if (is.na(test$estimate) && anyNA(test$df_numerator)) {
    of_term <- if (info$term != "test") paste(" for", info$term)
    paste0("The statistic", of_term, " is ", number(test$statistic, digits))
  } else if (is.na(test$estimate)) {
    is_f <- is.finite(test$df)
    paste0(
      "The joint test of ",
      info$term,
      " has ",
      if (is_f) "F" else "chi-squared",
      " = ",
      number(test$statistic, digits),
      " on ",
      test$df_numerator,
      if (is_f) paste(" and", format_number(test$df, digits)),
      " degrees of freedom"
    )
  } else {
    paste("The estimate of", info$term, "is", number(test$estimate, digits))
  }
  details <- c(
    if (!is.na(test$se)) paste("standard error", number(test$se, digits)),
    paste0(
      c("one-sided "[isTRUE(info$side != 0)], "")[1],
      p(test$p_value),
      if (null != 0) paste(" against", number(null, digits))
    )
  )
  transformed <- if (!is.null(info$transformed)) {
    paste(", which transforms to", number(info$transformed, digits))
  }
  opening <- paste0(opening, " (", toString(details), ")", transformed, ".")
  sentences <- vapply(seq_len(nrow(x)), sentence, "")
  c(opening, unique(sentences))
}
