#' @rdname print.voi_audit
#' @export
summary.voi_audit <- function(object, ..., digits = 3) {
  check_no_dots(...)
  check_audit(object)
  check_print_options(0, digits)
  describe <- function(row) describe_claim(object[row, ], object, digits)
  suspects <- do.call(rbind, c(list(no_suspects), lapply(claim_details(object), `[[`, "suspects")))
  parts <- list(
    headline = audit_headline(object),
    sentences = vapply(seq_len(nrow(object)), describe, ""),
    needs_attention = needs_attention(object),
    stable = describe_stable(object),
    claims = as_plain(object),
    suspects = `rownames<-`(unique(suspects), NULL),
    limits = result_info(object)$limits,
    digits = digits
  )
  structure(parts, class = "summary.voi_audit")
}

#' @export
print.summary.voi_audit <- function(x, ...) {
  claims <- x$claims
  say(x$headline)
  is_varied <- vapply(claims[c("model", "by")], function(column) any(column != column[1]), NA)
  shown <- c(
    "model"[is_varied[1]],
    "term",
    "by"[is_varied[2]],
    "estimate",
    "p_value",
    "status",
    "lowest",
    "highest",
    "n_changing",
    "effective_units",
    "p_jackknife"[!all(is.na(claims$p_jackknife))]
  )
  print_table(claims[shown], x$digits, optional = c("effective_units", "n_changing"))
  for (paragraph in c(sprintf("* %s", x$sentences[x$needs_attention]), x$stable)) {
    cat("\n")
    say(paragraph, exdent = 2 * startsWith(paragraph, "* "))
  }
  if (nrow(x$suspects) > 0) {
    cat("\nRecords to check:")
    suspects <- Filter(function(column) !all(is.na(column)), x$suspects)
    print_table(suspects, max(x$digits, 6), optional = c("role", "hint"))
  }
  print_notes(claims$note, name_claims(claims))
  print_limits(x$limits)
  invisible(x)
}

#' @rdname print.voi_audit
#' @export
tidy.voi_audit <- function(x, ...) {
  table <- as_plain(x)
  table[["units"]] <- if (!is.null(table[["units"]])) vapply(table$units, toString, "")
  stats::setNames(table, gsub("_", ".", names(table), fixed = TRUE))
}

#' @rdname print.voi_audit
#' @export
glance.voi_audit <- function(x, ...) {
  check_audit(x)
  counts <- tabulate(match(x$status, audit_statuses), length(audit_statuses))
  names(counts) <- paste0("n.", c(audit_statuses[1:4], "unknown"))
  nobs <- unique(vapply(claim_details(x), `[[`, 0, "rows"))
  data.frame(
    nobs = if (length(nobs) == 1) nobs else NA,
    n.claims = nrow(x),
    as.list(counts),
    alpha = result_info(x)$alpha
  )
}
