# A result is a data frame whose "voi" attribute holds plain data on how it was made.
# `info` is from `provenance()`, and any `note` is in codes until now.
new_result <- function(columns, class, info, analysis = NULL) {
  info$limits <- reached_limits(info$limits)
  if (!is.null(analysis)) {
    worded <- word_notes(columns$note, analysis)
    info$notes <- if (!identical(worded, columns$note)) note_dictionary(columns$note, worded)
    columns$note <- worded
  }
  structure(
    columns,
    class = c(class, "data.frame"),
    row.names = c(NA, -length(columns[[1]])),
    voi = info
  )
}

result_format <- 3L

result_info <- function(x) {
  info <- attr(x, "voi", exact = TRUE)
  if (isTRUE(info$format < 3)) upgraded_info(info, x) else info
}

# Before format 3, the kind of unit and the notes were kept only in words.
upgraded_info <- function(info, x) {
  code <- function(note) {
    is_named <- function(name) {
      any(vapply(paste0(" ", name, c(",", " and ")), grepl, NA, note, fixed = TRUE))
    }
    note_on("Infinite", Filter(is_named, info$target$components))
  }
  worded <- unique(grep("no finite estimate of", x[["note"]], fixed = TRUE, value = TRUE))
  utils::modifyList(
    info,
    list(format = 3L, is_rows = info$units == "rows", notes = vapply(worded, code, ""))
  )
}

# `found` is from `unit_influence()` and covers the live units. The others have weight zero.
new_voi <- function(found, analysis) {
  columns <- with_unit_notes(found$columns, analysis)
  info <- found$info
  units <- analysis$units
  info$tested <- units$count - if (anyNA(columns$p_value)) sum(is.na(columns$p_value)) else 0
  columns$p_adjusted <- core(
    rust_bonferroni,
    analysis$control,
    p_value = columns$p_value,
    tests = info$tested,
    length = units$count
  )$vectors[[1]]
  if (!is.null(units$live)) {
    idle <- list(
      rvsi = 0,
      pvsi = 0,
      rvsi_se = 0,
      pvsi_se = 0,
      refit = FALSE,
      note = "ZeroWeight"
    )
    columns <- pad_columns(columns, match(seq_along(units$labels), units$live), idle)
  }
  leading <- c("rvsi", "pvsi", "evoir", "p_value", "p_adjusted", "note")
  columns <- c(list(unit = units$labels, n = units$sizes), columns[union(leading, names(columns))])
  omitted <- analysis$study$omitted
  info$target <- recorded_target(found$target, analysis)
  info$thin <- thin_target(found, analysis)
  diagnosis <- diagnose(found, analysis)
  info$misfit <- diagnosis$misfit
  info$suspects <- diagnosis$suspects
  info$is_without_quotable <- is_without_quotable(analysis)
  info$refits <- quoted_refits(found, analysis, diagnosis$units)
  info$without_suspects <- quoted_set(found, analysis, diagnosis$units)
  info$significance <- significance_changes(found, analysis)
  info$can_search <- can_search(analysis)
  info$fingerprint <- fingerprint(analysis$study$origin$frame)
  if (!is.null(units$membership)) {
    info$membership <- list(
      rows = compact_names(analysis$study),
      unit = units$membership,
      labels = units$labels
    )
  } else if (inherits(omitted, "exclude")) {
    source <- unname(stats::naresid(omitted, seq_along(units$labels)))
    columns <- pad_columns(columns, source, list(n = 0L, note = "Excluded"))
    columns$unit[omitted] <- names(omitted)
  }
  info$count <- length(columns$unit)
  new_result(columns, "voi", info, analysis)
}

# The engine's `target`, with the degrees of freedom of its intervals.
recorded_target <- function(target, analysis) {
  if (!is.null(target)) {
    target$df <- if (is_posterior_method(analysis$method)) {
      Inf
    } else {
      analysis$errors$df %||% analysis$study$df
    }
    lapply(target, unname)
  }
}

# Whether `voi_set()` takes this model and loss, so that the verdict may point to it.
can_search <- function(analysis) {
  is_open <- function(method) can_use(method, analysis$study, analysis$loss)
  loss_kind(analysis$loss) != "custom" &&
    any(vapply(c("exact", "laplace", "reweight", "refit"), is_open, NA))
}

# Takes each column at `source`, and fills the places where that is NA.
pad_columns <- function(columns, source, fills) {
  Map(
    function(column, name) replace(column[source], is.na(source), fills[[name]] %||% NA),
    columns,
    names(columns)
  )
}

# Row names that are numbers stay numbers, which are far smaller.
compact_names <- function(study) {
  attr(study$origin$frame, "row.names") %||% study$rows
}

essential_columns <- list(
  voi = c("unit", "rvsi", "pvsi", "evoir", "p_value", "p_adjusted", "note"),
  voi_set = c("size", "units", "rvsi", "pvsi", "evoir", "note"),
  voi_fragility = c("change", "size", "units"),
  voi_shifts = c("unit", "component", "shift", "se_shift"),
  voi_shift = c(
    "component",
    "mean_with",
    "lower_with",
    "upper_with",
    "mean_without",
    "lower_without",
    "upper_without"
  ),
  voi_plan = c("unit", "pvsi"),
  voi_audit = c(
    "model",
    "term",
    "by",
    "estimate",
    "std_error",
    "statistic",
    "df",
    "p_value",
    "conf_low",
    "conf_high",
    "status",
    "units",
    "lowest",
    "highest",
    "n_changing",
    "effective_units",
    "p_jackknife",
    "note"
  )
)

# Whether `x` still has what its class's methods need, after whatever the user did to it.
is_whole <- function(x, class) {
  info <- result_info(x)
  has_gained_rows <- class == "voi" && isTRUE(nrow(x) > info$count)
  !is.null(info) && all(essential_columns[[class]] %in% names(x)) && !has_gained_rows
}

check_whole <- function(x, class) {
  if (!is_whole(x, class) || nrow(x) == 0) {
    fail(
      "This needs a result of {.fn {class}} with at least one row and the columns
       {.field {essential_columns[[class]]}}."
    )
  }
}

as_plain <- function(x) {
  attr(x, "voi") <- NULL
  class(x) <- "data.frame"
  x
}

#' @export
`[.voi` <- function(x, ...) {
  kept <- NextMethod()
  if (!is.data.frame(kept)) {
    return(kept)
  }
  attr(kept, "voi") <- result_info(x)
  if (is_whole(kept, intersect(class(x), names(essential_columns))[1])) kept else as_plain(kept)
}

#' @export
`[.voi_set` <- `[.voi`

#' @export
`[.voi_shift` <- `[.voi`

#' @export
`[.voi_plan` <- `[.voi`

#' @export
`[.voi_fragility` <- `[.voi`

#' @export
`[.voi_audit` <- `[.voi`

# No one account of how they were made is true of several results.
#' @export
rbind.voi <- function(...) {
  plain <- function(x) if (is.null(attr(x, "voi", exact = TRUE))) x else as_plain(x)
  do.call(rbind, lapply(list(...), plain))
}

#' @export
rbind.voi_set <- rbind.voi

#' @export
rbind.voi_shift <- rbind.voi

#' @export
rbind.voi_plan <- rbind.voi

#' @export
rbind.voi_fragility <- rbind.voi

#' @export
rbind.voi_audit <- rbind.voi

# Under a hypothesis that is all but certain, RVSI underflows and only its log can rank the units.
most_influential <- function(x, count) {
  largest(x[["log_rvsi"]] %||% x$rvsi, count)
}

# The rows with the largest values, largest first, without sorting a million of them.
largest <- function(values, count) {
  known <- which(!is.na(values))
  if (length(known) > count && count > 0) {
    known <- known[values[known] >= -sort(-values[known], partial = count)[count]]
  }
  utils::head(known[order(-values[known])], count)
}
