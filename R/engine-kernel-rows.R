# From the analysis's active rows to the working rows of a `linearisation()`.

has_plain_rows <- function(linearised) {
  is.null(linearised$observation) && is.null(linearised$given_rest)
}

# The `kernel` and the `units` on its rows, for `units` as the core takes them or for every row.
working_rows <- function(engine, units) {
  linearised <- engine$study$linearised
  kernel <- engine$kernel
  if (has_plain_rows(linearised) || identical(units$sets, list())) {
    return(list(kernel = kernel, units = units))
  }
  count <- units$count %||% if (is.null(units)) active_count(engine$study) else length(units$sets)
  if (!is.null(linearised$given_rest)) {
    if (!is.null(kernel$random)) {
      fail("A linearisation with {.field given_rest} must hold its random effects in the errors.")
    }
    given <- linearised$given_rest(rows_of_units(units, seq_len(count)))
    kernel[c("x", "residuals")] <- list(as_double_matrix(given$x), as_doubles(given$residuals))
    return(list(kernel = kernel, units = list(sets = lapply(given$sets, as.integer))))
  }
  observation <- as.integer(linearised$observation)
  units <- if (is.null(units$sets)) {
    list(codes = if (is.null(units$codes)) observation else units$codes[observation])
  } else {
    list(sets = working_sets(units$sets, observation))
  }
  list(kernel = kernel, units = c(units, list(count = count)))
}

working_sets <- function(sets, observation) {
  wanted <- unique(unlist(sets))
  members <- positions_by_code(match(observation, wanted), length(wanted))
  owners <- rep(seq_along(sets), lengths(sets))
  rows <- members[match(unlist(sets), wanted)]
  lapply(positions_by_code(owners, length(sets)), function(own) sort(as.integer(unlist(rows[own]))))
}
