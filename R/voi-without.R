#' The leave-one-out table
#'
#' Each claim of an audit without each unit in turn: the table that referees ask for.
#'
#' A row that `is_exact` comes from the model's own estimator, or from an exact formula for it. That
#' holds for every row of a short table, and for the deletions that are printed. The others are
#' approximations that have been checked against those refits: to a hundredth of a standard error if
#' they change the significance or nearly do, and otherwise to a twentieth. Where the audit cannot
#' make sure of that, it has a note, which is repeated here as a message. Raising the limit
#' `confirm` of [voi_limits] then helps.
#'
#' An audit keeps at most a million such rows. Past that it keeps those that matter most, and this
#' function says so.
#'
#' @param audit A result of [voi_audit()], or some of its rows.
#' @return A data frame with a row for each claim and unit, in the order of [voi()].
#'   * `model`, `term`, `by`: which claim.
#'   * `unit`, `n`: the unit that is left out, and how many rows it has.
#'   * `estimate`, `std_error`, `statistic`, `df`, `p_value`, `conf_low`, `conf_high`: the test
#'     without it, on the scale of the audit. They are `NA` if there is none.
#'   * `share`: the unit's part of the claim's information. It is `NA` for a model that retrovoi can
#'     only refit.
#'   * `is_exact`: see Details.
#'   * For a meta-analysis, `tau2` and `i2` without the unit.
#' @examples
#' audit <- voi_audit(lm(sr ~ ., LifeCycleSavings), "ddpi")
#' without <- voi_without(audit)
#' without[without$p_value > 0.05, c("unit", "estimate", "conf_low", "conf_high", "p_value")]
#' @export
voi_without <- function(audit) {
  check_audit(audit)
  details <- claim_details(audit)
  tables <- lapply(details, `[[`, "without")
  sizes <- vapply(tables, nrow, 0L)
  said <- c(
    if (any(sizes < vapply(details, `[[`, 0, "count"))) {
      paste(
        "An audit keeps",
        counted(most_table_rows),
        "rows, so these are the leading units only."
      )
    },
    unique(stats::na.omit(audit[["note"]]))
  )
  if (length(said) > 0) {
    rlang::inform(said, class = "retrovoi_message")
  }
  column <- function(name) {
    unlist(
      lapply(tables, function(table) table[[name]] %||% rep(NA_real_, nrow(table))),
      use.names = FALSE
    )
  }
  keys <- lapply(as_plain(audit)[c("model", "term", "by")], rep, sizes)
  list2DF(c(keys, sapply(unique(unlist(lapply(tables, names))), column, simplify = FALSE)))
}

check_audit <- function(audit) {
  if (!inherits(audit, "voi_audit") || !is_whole_audit(audit)) {
    fail("This needs a result of {.fn voi_audit}, with at least one row and all its columns.")
  }
}

is_whole_audit <- function(x) {
  is_whole(x, "voi_audit") && nrow(x) > 0 && all(claim_keys(x) %in% names(result_info(x)$claims))
}

most_table_rows <- 1e6

# Without a unit of weight zero, the `test` is as it was.
deletion_table <- function(deletions, test, units) {
  names <- c(test_columns, "share", "is_exact", intersect(c("tau2", "i2"), names(deletions)))
  columns <- deletions[names]
  if (!is.null(units$live)) {
    fills <- c(test, list(share = 0, is_exact = TRUE))
    columns <- pad_columns(columns, match(seq_along(units$labels), units$live), fills)
  }
  list2DF(c(list(unit = units$labels, n = units$sizes), columns))
}

# The `most` units that matter most to a claim, in their own order.
leading_deletions <- function(claim, most) {
  table <- claim$without
  if (nrow(table) <= most) {
    return(table)
  }
  sizes <- abs(table$statistic - claim$row$statistic)
  sizes[c(which.min(table$estimate), which.max(table$estimate))] <- Inf
  sizes[table$unit %in% claim$row$units] <- Inf
  `rownames<-`(table[sort(largest(replace(sizes, is.na(sizes), Inf), most)), ], NULL)
}
