# The verdict that opens `print()` and `summary()`: whether any unit matters, by how much and which
# way, and whether that is surprising or the model is wrong. It is a vector of paragraphs, in which
# the lines on single units are named "unit".

# A handful.
most_named <- 5

# In standard errors: the default of `summary()`'s `shift`.
notable_shift <- 0.5

# A unit that moves little is mentioned only under this adjusted p-value, so that it seldom
# interrupts a true "nothing to check".
glaring_level <- 0.005

verdict <- function(x, shift = notable_shift, surprising = 2) {
  x <- with_quoted_refits(x)
  info <- result_info(x)
  is_noise <- x$note %in% names(info$notes)[has_note(info$notes, "Noise")]
  if (any(is_noise)) {
    x[is_noise, intersect(c("rvsi", "shift"), names(x))] <- NA
  }
  sizes <- abs(x[["shift"]] %||% NA_real_)
  is_faulty <- length(info$misfit) > 0
  opening <- if (all(is.na(sizes))) {
    verdict_on_ranks(x, surprising, is_faulty)
  } else if (any(sizes > shift, na.rm = TRUE)) {
    verdict_on_movers(x, shift, surprising, is_faulty)
  } else {
    verdict_on_none(x, shift, is_faulty)
  }
  opening <- c(describe_thin(info$thin), opening)
  if (all(is.na(x$rvsi))) {
    return(opening)
  }
  closing <- c(
    if (is_faulty) paste("Under such misfit, surprising", unit_noun(info), "need not be outliers."),
    if (!is_faulty && !all(is.na(sizes))) describe_glaring(x, which(sizes <= shift)),
    if (anyNA(sizes) && !all(is.na(sizes))) describe_unmeasured(x),
    if (!is.null(info$target)) "For the claims that you report, see voi_audit().",
    paste0(
      "Several ",
      unit_noun(info),
      " together can hide one another",
      if (isFALSE(info$can_search)) "." else ": see voi_set()."
    )
  )
  c(
    opening,
    describe_suspects(x),
    describe_significance(x),
    unname(info$misfit),
    paste(closing, collapse = " ")
  )
}

print_verdict <- function(verdict) {
  is_unit <- rlang::names2(verdict) == "unit"
  for (line in seq_along(verdict)) {
    say(if (is_unit[line]) "* ", verdict[[line]], exdent = 2 * is_unit[line])
  }
  if (length(verdict) > 0) {
    cat("\n")
  }
}

unit_noun <- function(info, count = 2) {
  paste0(if (info$is_rows) "row" else "group", if (count != 1) "s")
}

# A result that the user has filtered says nothing of the units that are gone.
is_filtered <- function(x) {
  nrow(x) < (result_info(x)$count %||% result_info(x)$tested %||% 0)
}

all_units <- function(x) {
  noun <- unit_noun(result_info(x), nrow(x))
  paste(if (is_filtered(x)) "these" else "the", counted(nrow(x)), noun)
}

target_name <- function(info) {
  components <- info$target$components
  if (length(components) == 1) name_component(components) else "an estimate"
}

# Only a prediction is named by a bare number, that of its row.
name_component <- function(component) {
  sub("^([0-9]+)$", "prediction \\1", component)
}

count_errors <- function(size) {
  paste(format_number(size, 2), if (signif(size, 2) == 1) "standard error" else "standard errors")
}

verdict_on_none <- function(x, shift, is_faulty) {
  info <- result_info(x)
  is_missing <- length(unmeasured_units(x)) > 0
  doubts <- list(
    info$thin,
    info$concerns,
    glaring_units(x),
    suspects_of(x),
    info$significance$changes
  )
  is_clear <- all(vapply(doubts, NROW, 0) == 0) &&
    !any(is_faulty, is_missing, is_filtered(x), isFALSE(info$significance$is_settled))
  # Rounded up, so that it is true.
  size <- largest_shift(x$shift)
  step <- 10^(floor(log10(max(size, 1e-12))) - 1)
  paste0(
    if (is_clear) "There is nothing to check: no " else "No ",
    unit_noun(info, 1),
    if (is_filtered(x)) paste(" among", all_units(x)),
    if (is_missing) " that could be measured",
    " moves ",
    target_name(info),
    " by more than ",
    count_errors(ceiling(size / step) * step),
    "."
  )
}

verdict_on_movers <- function(x, shift, surprising, is_faulty) {
  info <- result_info(x)
  movers <- which(abs(x$shift) > shift)
  named <- movers
  if (is_faulty) {
    # Only units that stand out against the standard errors that the deletions imply.
    implied <- sqrt(info$target$shift_squares[component_index(x[movers, ])])
    named <- movers[which(abs(x$shift[movers]) > shift * implied)]
  }
  named <- named[largest(abs(x$shift[named]), most_named)]
  named <- named[order(is_intercept(x[["component"]][named] %||% character(length(named))))]
  ending <- if (length(named) == 0) {
    paste0(": the largest move is ", format_number(largest_shift(x$shift), 2), ".")
  } else if (length(named) == length(movers)) {
    ":"
  } else {
    if (is_faulty) ". What stands out even given the misfit below:" else ". The largest moves:"
  }
  headline <- paste0(
    counted(length(movers)),
    " of ",
    all_units(x),
    if (length(movers) == 1) " moves " else " move ",
    target_name(info),
    " by more than ",
    if (shift == signif(shift, 2)) count_errors(shift) else paste(shift, "standard errors"),
    ending
  )
  c(headline, unit_lines(x, named, describe_move, surprising, is_faulty))
}

# For a result with no shifts: one saved before there were any, or a loss with no components.
verdict_on_ranks <- function(x, surprising, is_faulty) {
  top <- most_influential(x, 3)
  top <- top[x$rvsi[top] > 0]
  if (length(top) == 0) {
    is_known <- !all(is.na(x$rvsi))
    return(paste0(
      "None of ",
      all_units(x),
      if (is_known) " has any influence that can be seen." else " could be measured: see the notes."
    ))
  }
  describe <- function(unit) {
    paste0(
      name_unit(unit, capital = TRUE),
      " has an RVSI of ",
      format_number(unit$rvsi, 3),
      describe_probability(unit, ", and without it ")
    )
  }
  c(
    paste0("The most influential of ", all_units(x), if (length(top) == 1) " is:" else " are:"),
    unit_lines(x, top, describe, surprising, is_faulty)
  )
}

unit_lines <- function(x, rows, describe, surprising, is_faulty) {
  line <- function(row) {
    unit <- x[row, ]
    paste0(
      describe(unit),
      if (!is_faulty) describe_surprise(unit, surprising),
      if (!is.na(unit$note)) " (see its note)",
      "."
    )
  }
  rlang::set_names(vapply(rows, line, ""), rep("unit", length(rows)))
}

# A label that is only a number needs its noun.
name_unit <- function(unit, capital = FALSE) {
  if (!grepl("^[-0-9.:]+$", unit$unit)) {
    return(unit$unit)
  }
  noun <- unit_noun(result_info(unit), 1)
  paste(if (capital) c(row = "Row", group = "Group")[[noun]] else noun, unit$unit)
}

component_index <- function(x) {
  match(as.character(x[["component"]]), result_info(x)$target$components)
}

describe_move <- function(unit) {
  info <- result_info(unit)
  with <- unit[["with"]]
  component <- name_component(unit[["component"]] %||% "it")
  if (is_posterior_method(info$method) && !unit$unit %in% info$refits$unit) {
    component <- paste("the posterior mean of", component)
  }
  if (length(with) == 0 || is.na(with)) {
    return(paste(
      name_unit(unit, capital = TRUE),
      "moves",
      component,
      "by",
      count_errors(abs(unit$shift))
    ))
  }
  paste0(
    "Without ",
    name_unit(unit),
    ", ",
    describe_change(component, unit),
    if (!unit$is_infinite) describe_probability(unit, ", and ")
  )
}

describe_change <- function(component, move) {
  if (move$is_infinite) {
    return(paste(component, "has no finite estimate"))
  }
  digits <- digits_to_tell(move$with, move$without, 3)
  paste0(
    component,
    if (move$without > move$with) " rises from " else " falls from ",
    format_number(move$with, digits),
    " to ",
    format_number(move$without, digits),
    " (",
    count_errors(abs(move$shift)),
    ")"
  )
}

suspects_of <- function(x) {
  suspects <- result_info(x)$suspects %||% no_suspects
  suspects[suspects$unit %in% x$unit, ]
}

describe_suspects <- function(x) {
  info <- result_info(x)
  suspects <- suspects_of(x)
  if (nrow(suspects) == 0) {
    return(NULL)
  }
  nouns <- c(unit_noun(info, 1), unit_noun(info))
  move <- if (nrow(suspects) == nrow(info$suspects)) info$without_suspects
  headline <- paste0(
    "Check ",
    name_units(x$unit[x$unit %in% suspects$unit], nouns),
    if (nrow(suspects) == 1) ", which is" else ", which are",
    " out of line with the others.",
    if (!is.null(move)) {
      paste0(" Without them, ", describe_change(name_component(move$component), move), ".")
    }
  )
  cells <- describe_cells(suspects, nouns, most_mistakes)
  c(headline, rlang::set_names(cells, rep("unit", length(cells))))
}

describe_probability <- function(unit, joint) {
  with <- result_info(unit)$probabilities[1]
  without <- unit[["probability_without"]]
  if (length(with) == 1 && isTRUE(abs(with - without) >= 0.001)) {
    shown <- sprintf("%.3f", c(with, without))
    paste0(joint, "P(", names(with), ") goes from ", shown[1], " to ", shown[2])
  }
}

# Under a hypothesis EVOIR can be small for a unit in the far tail, so the p-value counts too.
# Without one, nothing is claimed.
describe_surprise <- function(unit, surprising) {
  is_large <- unit$evoir > surprising
  if (nrow(suspects_of(unit)) > 0 && !isTRUE(unit$p_adjusted < 0.05)) {
    return(": suspect")
  }
  # An infinite move is never as expected, whatever the response's own chance.
  if (is.na(unit$p_adjusted) || (isTRUE(unit[["is_infinite"]]) && unit$p_adjusted >= 0.05)) {
    NULL
  } else if (unit$p_adjusted < 0.05) {
    ": surprising, beyond chance"
  } else if (isTRUE(is_large || unit$p_value < 0.05)) {
    ": surprising, but within chance"
  } else {
    ": as expected"
  }
}

glaring_units <- function(x) {
  units <- which(x$p_adjusted < glaring_level)
  units <- units[is.na(x$note[units]) & !x$unit[units] %in% result_info(x)$suspects$unit]
  units[order(x$p_value[units])]
}

describe_glaring <- function(x, among) {
  units <- intersect(glaring_units(x), among)
  if (length(units) > 0) {
    paste0(
      "Also check ",
      unit_noun(result_info(x), length(units)),
      " ",
      enumerate(x$unit[units], 3),
      ", far more surprising than chance explains."
    )
  }
}

# Rows that were never in the fit, or have no influence, are not missing.
unmeasured_units <- function(x) {
  units <- which(is.na(x$shift))
  units[!(x[["n"]] %||% rep(1, nrow(x)))[units] %in% 0 & !x$rvsi[units] %in% 0]
}

describe_unmeasured <- function(x) {
  count <- length(unmeasured_units(x))
  if (count > 0) {
    paste(counted(count), unit_noun(result_info(x), count), "could not be measured: see the notes.")
  }
}
