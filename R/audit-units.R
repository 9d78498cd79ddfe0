# The units of an audit when none are given: those that the analysis itself takes to be independent.

# A list of choices of `by`. A claim can rest on few clusters of either way, so both are audited.
default_groupings <- function(study, vcov) {
  clusters <- choose_errors(study, vcov)$clusters
  groupings <- if (length(clusters) > 0) clusters else random_groupings(study)
  counts <- vapply(groupings, function(labels) length(unique(labels)), 0)
  if (!any(counts > 1)) {
    return(list(study$by))
  }
  chosen <- which(counts > 1)
  if (length(clusters) == 0) {
    chosen <- chosen[which.min(counts[chosen])]
  }
  chosen <- chosen[!duplicated(lapply(groupings[chosen], as_codes))]
  lapply(unname(chosen), function(way) {
    labelled_grouping(as_codes(groupings[[way]]), names(groupings)[way], study)
  })
}

# Labels for each active row. Crossed effects may have no scores, and are read from the formula.
random_groupings <- function(study) {
  bars <- function(part) {
    is_bar <- rlang::is_call(part, "(") && rlang::is_call(part[[2]], c("|", "||"))
    if (is_bar) {
      all.vars(part[[2]][[3]])
    } else if (is.call(part)) {
      unlist(lapply(as.list(part), bars))
    }
  }
  in_frame <- function() {
    frame <- study$origin$frame
    names <- bars(attempt(stats::formula(study$fit())))
    lapply(as.list(frame)[intersect(names, names(frame))], take_rows, study$active)
  }
  study$scores$dependence %||% in_frame()
}

# A `by` that makes these groups of the active rows: the user's own column if there is one, since
# its labels mean something.
labelled_grouping <- function(codes, name, study) {
  is_same <- function(labels) identical(as_codes(take_rows(labels, study$active)), codes)
  named <- attempt(make_units(name, study))
  if (!is.null(named) && identical(as_codes(named$codes), codes)) {
    return(name)
  }
  found <- attempt(locate_rows(study))
  columns <- c(
    as.list(study$origin$frame),
    if (is.data.frame(found$data)) lapply(found$data, take_rows, found$positions)
  )
  column <- Position(function(labels) is.atomic(labels) && is_same(labels), columns)
  labels <- if (is.na(column)) {
    replace(rep(1L, length(study$rows)), study$active %||% seq_along(codes), codes)
  } else {
    columns[[column]]
  }
  stats::setNames(data.frame(labels), if (is.na(column)) name else names(columns)[column])
}

name_grouping <- function(units) {
  if (units$is_rows) "rows" else paste(units$variables %||% "groups", collapse = ":")
}
