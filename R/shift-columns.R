# The columns that say how far each unit moves the target, for every engine. `target` has the
# `components`, and their `estimate` and `se` given all the data.

# From the place of the `component` that each unit moves most, and its `shift` in standard errors.
shift_columns <- function(target, component, shift, without = NULL) {
  without <- without %||% unname(target$estimate[component] - shift * target$se[component])
  component <- as.integer(component)
  attributes(component) <- list(levels = make.unique(target$components), class = "factor")
  list(shift = unname(shift), component = component, without = without)
}

# From a units x components matrix of the estimate with the unit less that without.
largest_shift_columns <- function(target, moves) {
  shifts <- standardised_moves(target, moves)
  component <- max.col(replace(abs(shifts), is.na(shifts), -1), "first")
  shift <- shifts[cbind(seq_along(component), component)]
  shift_columns(target, replace(component, is.na(shift), NA), shift)
}

# A component that is known exactly has no shift, and one with no standard error an unknown one.
standardised_moves <- function(target, moves) {
  moves * rep(ifelse(target$se > 0, 1 / target$se, 0), each = nrow(moves))
}

replace_units <- function(columns, units, found) {
  columns[names(found)] <- Map(replace, columns[names(found)], list(units), found)
  columns
}
