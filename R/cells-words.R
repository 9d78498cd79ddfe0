# What may have made a cell wrong, which is only something to check, and the sentences on it.

looks_like_code <- function(values) {
  grepl("^(-?9{2,}[78]?([.]9+)?|-?8{3,}|-?7{3,}|-9)$", as_labels(unname(values)))
}

unit_factors <- c(
  "inches and centimetres" = 2.54,
  "pounds and kilograms" = 2.2046,
  "months and years" = 12,
  "minutes and hours" = 60
)

# `usual` holds the variable's values in ordinary rows, and `suspects` those in the other odd ones.
guess_cause <- function(value, expected, usual, suspects) {
  margin <- diff(expected) / 4
  fits <- function(values) values >= expected[1] - margin & values <= expected[2] + margin
  # Some factor would bring any value into a wide range, and that would be no evidence.
  width <- if (prod(expected) > 0) max(abs(expected)) / min(abs(expected)) else Inf
  is_outside <- value < min(usual) || value > max(usual)
  is_repeated <- value == round(value) && sum(suspects == value) > 1
  is_code <- looks_like_code(value) || value %in% c(0, -1) || is_repeated
  is_other_unit <- fits(value * unit_factors) | fits(value / unit_factors)
  if (is_outside && is_code) {
    "a code for a missing value"
  } else if (all(usual * value <= 0) && fits(-value)) {
    "a wrong sign"
  } else if (width < 4 && any(fits(value * 10^c(-3:-1, 1:3)))) {
    "a slipped decimal point"
  } else if (width < 1.6 && any(is_other_unit)) {
    paste("other units, such as a mix of", paste(names(which(is_other_unit)), collapse = " or of "))
  }
}

# The name of another row with all the same values, in data where that is rare.
copied_row <- function(row, columns, cells) {
  same <- seq_along(columns$rows)[-row]
  for (column in c(asplit(columns$values, 2), columns$categories)) {
    same <- same[which(column[same] == column[row])]
  }
  if (length(same) > 0 && ncol(cells$usual) > 1 && mean(duplicated(cells$usual)) < 0.01) {
    columns$rows[same[1]]
  }
}

# With two digits of the range's width.
format_range <- function(ends) {
  rounded <- if (ends[2] > ends[1]) round(ends, 1 - floor(log10(diff(ends)))) else signif(ends, 4)
  paste(unique(format_number(rounded + 0, 7)), collapse = " to ")
}

# A sentence for each of the first few `suspects`. Those with the same wrong value share one.
describe_cells <- function(suspects, nouns, most) {
  suspects <- suspects[!suspects$hint %in% unexamined, ]
  if (NROW(suspects) == 0) {
    return(character())
  }
  keys <- paste(suspects$variable, suspects$value, suspects$rows, suspects$hint)
  describe <- function(alike) {
    cell <- alike[1, ]
    whom <- name_units(alike$unit, nouns)
    where <- paste0(whom, if (!is.na(cell$rows)) paste0(" (", name_rows(cell$rows), ")"))
    finding <- if (is.na(cell$variable) && is.na(cell$rows)) {
      paste("No one cell explains", whom)
    } else if (is.na(cell$variable)) {
      paste0("No one cell explains ", whom, ", whose influence lies in ", name_rows(cell$rows))
    } else {
      ends <- as.double(unlist(strsplit(alike$expected, " to ", fixed = TRUE)))
      paste0(
        "In ",
        where,
        ", ",
        if (cell$role == "response") "the response ",
        cell$variable,
        " is ",
        format_number(cell$value, 6),
        if (nrow(alike) == 1) "; rows like it have " else "; rows like them have ",
        if (nrow(alike) == 1) cell$expected else format_range(range(ends))
      )
    }
    paste0(finding, if (!is.na(cell$hint)) paste0(". Look for ", cell$hint), ".")
  }
  sentences <- vapply(split(suspects, factor(keys, unique(keys))), describe, "", USE.NAMES = FALSE)
  hidden <- sum(!keys %in% utils::head(unique(keys), most))
  c(
    utils::head(sentences, most),
    if (hidden > 0) paste0("For ", counted(hidden), " more, see summary()$suspects.")
  )
}

name_rows <- function(listed) {
  paste(if (grepl(", ", listed, fixed = TRUE)) "rows" else "row", listed)
}
