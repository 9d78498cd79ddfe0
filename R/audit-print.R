#' Read an audit
#'
#' The print has a line on all the claims, and then a few sentences on each that is not stable.
#' `summary()` adds the table of claims and the suspect records. `tidy()` gives the claims under
#' broom's names, and `glance()` a row of counts.
#'
#' @param x,object A result of [voi_audit()].
#' @param ... Must be empty, except in `print()`, which ignores it.
#' @param n The most claims to describe.
#' @param digits Significant digits.
#' @return `summary()` gives a list with the `headline`, a paragraph for each claim in `sentences`,
#'   the `claims` as a plain data frame, and the `suspects`. That has a row for each `unit` behind
#'   an `"outliers"` status:
#'   * `variable`, `value`: the odd column of your data, before any `log()`, ratio or spline,
#'     and what it holds. They are `NA` if no one cell explains the unit. They are also `NA`, with
#'     the hint "cells not examined", if the data are out of reach, in a matrix, or too few.
#'   * `expected`: in words, the range of 95% of the rows that are like it in the other variables.
#'   * `hint`: a cause that would fit, such as a code for a missing value, a slipped decimal point,
#'     other units, a wrong sign, two columns swapped or a copied row; or another variable that
#'     would explain the unit nearly as well. It is something to check against the source.
#'   * `role`: whether the variable is a `"response"` or a `"predictor"`.
#'   * `rows`: for a group, its rows that are odd in that variable, the one with `value` first; or
#'     else the few that carry its influence.
#' @examples
#' audit <- voi_audit(lm(time ~ dist + climb, MASS::hills))
#' summary(audit)
#' tidy(audit)
#' @export
print.voi_audit <- function(x, ..., n = 10, digits = 3) {
  check_print_options(n, digits)
  if (!is_whole_audit(x)) {
    print(as_plain(x))
    return(invisible(x))
  }
  say(audit_headline(x))
  open <- which(needs_attention(x))
  shown <- sort(utils::head(open[order(match(x$status[open], audit_statuses))], n))
  # A few claims are all described, and of many only those that need attention.
  for (row in if (nrow(x) <= min(n, 2)) seq_len(nrow(x)) else shown) {
    cat("\n")
    say("* ", describe_claim(x[row, ], x, digits), exdent = 2)
  }
  if (length(shown) < length(open)) {
    cat("\n")
    say(counted(length(open) - length(shown)), " more are not stable: see summary().")
  }
  for (paragraph in describe_stable(x)) {
    cat("\n")
    say(paragraph)
  }
  if (any(unlist(lapply(claim_details(x), `[[`, "holds_weights")))) {
    cat("\n")
    say(held_weights_remark)
  }
  held <- unique(unlist(lapply(claim_details(x), `[[`, "held_terms")))
  if (length(held) > 0) {
    cat("\n")
    say("The values of ", in_words(held), " are not worked out again when units are left out.")
  }
  print_notes(x$note, name_claims(x))
  print_limits(result_info(x)$limits)
  invisible(x)
}

audit_statuses <- c("outliers", "leverage", "borderline", "stable", NA)

print_limits <- function(limits) {
  if (length(limits) > 0) {
    cat("\n")
    say("Limits: ", describe_limits(limits), exdent = 2)
  }
}

needs_attention <- function(x) {
  !x$status %in% "stable" | lengths(lapply(claim_details(x), `[[`, "remote")) > 0
}

audit_headline <- function(x) {
  counts <- tabulate(match(x$status, audit_statuses), length(audit_statuses))
  one <- c(
    "rests on outliers",
    "rests on very few units",
    "is borderline",
    "is stable",
    "could not be judged"
  )
  several <- c("rest on outliers", "rest on very few units", "are borderline", "are stable", one[5])
  nouns <- unique(vapply(claim_details(x), function(claim) claim$nouns[2], ""))
  phrases <- ifelse(counts == 1, one, several)
  phrases[2] <- sub("units", if (length(nouns) == 1) nouns else "units", phrases[2])
  if (max(counts) == nrow(x)) {
    all <- c("The claim", "Both claims", paste("All", counted(nrow(x)), "claims"))[min(nrow(x), 3)]
    return(paste0(all, " ", phrases[which.max(counts)], "."))
  }
  paste0(
    "Of ",
    counted(nrow(x)),
    " claims, ",
    in_words(paste(counted(counts), phrases)[counts > 0]),
    "."
  )
}

# "a, b and c".
in_words <- function(items, most = 10, joint = "and") {
  if (length(items) > most || length(items) == 1) {
    return(enumerate(items, most))
  }
  paste(toString(items[-length(items)]), joint, items[length(items)])
}

# Enough of each claim's key to tell it from the others.
name_claims <- function(x, all = x) {
  paste0(
    ifelse(x$term == "intrcpt" & all(all[["term"]] == "intrcpt"), "the pooled estimate", x$term),
    if (length(unique(all$model)) > 1) paste0(" (", x$model, ")"),
    if (length(unique(all[["by"]])) > 1) paste0(" by ", sub("^rows$", "row", x$by))
  )
}

describe_claim <- function(claim, all, digits) {
  details <- claim_details(claim)[[1]]
  details$alpha <- result_info(claim)$alpha
  details$digits <- digits
  names_units <- length(unique(all$by)) > 1 || (details$nouns[1] == "group" && claim$by != "groups")
  setting <- c(
    if (length(unique(all$model)) > 1) paste("in", claim$model),
    if (names_units) paste("by", sub("^rows$", "row", claim$by))
  )
  opening <- paste0(
    sub("^(.)", "\\U\\1", toString(c(setting, "the ")), perl = TRUE),
    details$quantity,
    if (is.na(claim$estimate)) " has " else " is ",
    describe_test(claim, details),
    if (isTRUE(details$has_null)) paste(", tested against", format_number(details$null, digits)),
    "."
  )
  describe <- switch(
    claim$status,
    outliers = describe_outliers,
    leverage = describe_leverage,
    borderline = describe_borderline,
    stable = describe_range,
    function(claim, details) "It could not be judged: see the note."
  )
  paste(
    c(
      opening,
      if (!is.null(details$thin)) describe_leverage(claim, details, details$thin),
      describe(claim, details),
      describe_remote(details),
      describe_jackknife(claim, details)
    ),
    collapse = " "
  )
}

describe_test <- function(test, details) {
  digits <- min(digits_to_tell(test$conf_low, test$conf_high, details$digits), details$digits + 4)
  number <- function(value) format_number(value, digits)
  p <- if (!is.na(test$p_value)) format_p_value(test$p_value, details$alpha)
  if (is.na(test$estimate)) {
    return(p %||% "no result")
  }
  kind <- if (details$is_sampled) "% interval " else "% CI "
  interval <- if (!is.na(test$conf_low)) {
    paste0(100 * (1 - details$alpha), kind, number(test$conf_low), " to ", number(test$conf_high))
  }
  parts <- c(interval, if (!details$is_sampled) p)
  paste0(number(test$estimate), if (length(parts) > 0) paste0(" (", toString(parts), ")"))
}

# Labels that are only numbers or letters need their noun.
name_units <- function(labels, nouns, joint = "and") {
  has_noun <- all(grepl("^[-0-9.:]+$", labels)) || all(nchar(labels) < 3)
  noun <- if (has_noun) paste0(nouns[1 + (length(labels) > 1 && joint == "and")], " ")
  numbers <- if (all(grepl("^[0-9]{1,9}$", labels))) as.integer(labels)
  is_run <- length(numbers) > 3 && all(diff(numbers) == 1) && joint == "and"
  listed <- if (is_run) {
    paste(labels[1], "to", labels[length(labels)])
  } else {
    in_words(labels, 12, joint)
  }
  paste0(noun, listed)
}

number_word <- function(count) {
  words <- c("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
  if (count <= 10) words[count] else counted(count)
}

describe_without <- function(claim, details, whom) {
  test <- details$test_without
  paste(
    "without",
    whom,
    if (is.na(claim$estimate)) "it has" else "it is",
    describe_test(test, details)
  )
}

describe_outliers <- function(claim, details) {
  units <- claim$units[[1]]
  is_one <- length(units) == 1
  paste0(
    "Among the ",
    counted(details$count),
    " ",
    details$nouns[2],
    ", ",
    name_units(units, details$nouns),
    if (is_one) " is an outlier, and " else " are outliers, and ",
    describe_without(claim, details, if (is_one) paste("that", details$nouns[1]) else "them"),
    if (is_one) ". Check that record" else ". Check those records",
    if (length(details$others) > 0) paste(", and also", name_units(details$others, details$nouns)),
    paste(c(".", describe_cells(details$suspects, details$nouns, 3)), collapse = " ")
  )
}

describe_leverage <- function(claim, details, thin = NULL) {
  thin <- thin %||% c(list(units = claim$units[[1]]), details[c("reason", "shares")])
  units <- thin$units
  if (thin$reason != "FewUnits") {
    whom <- name_units(units, details$nouns, "or")
    return(paste0(
      if (thin$reason == "Separated") {
        "It has no finite estimate without "
      } else {
        "It has no estimate without "
      },
      whom,
      ", so it rests on ",
      if (length(units) == 1) "that one " else "each of those ",
      details$nouns[min(length(units), 2)],
      if (!is.null(details$errors)) ", and its p-value is not to be trusted",
      "."
    ))
  }
  paste0(
    "In effect it rests on ",
    format_number(claim$effective_units, 2),
    " of the ",
    counted(details$count),
    " ",
    details$nouns[2],
    ": ",
    describe_shares(units, thin$shares, details$nouns),
    if (!is.null(details$errors)) " With so few, its p-value is not to be trusted."
  )
}

describe_borderline <- function(claim, details) {
  count <- claim$n_changing
  named <- name_units(claim$units[[1]], details$nouns)
  of_all <- paste("of the", counted(details$count), details$nouns[2])
  whom <- if (count == 1) {
    paste("a particular one", of_all)
  } else if (count == 2) {
    paste0("either of two ", of_all, " (", in_words(details$changing, joint = "or"), ")")
  } else {
    paste("any one of", number_word(count), of_all)
  }
  paste0(
    "Leaving out ",
    whom,
    if (claim$p_value < details$alpha) " ends its significance" else " makes it significant",
    " at the ",
    100 * details$alpha,
    "% level",
    if (count > 1) paste0(", ", named, " most"),
    ": ",
    describe_without(claim, details, named),
    ". ",
    if (abs(deviate(claim$p_without) - deviate(claim$p_value)) > far_from_threshold) {
      paste0(
        "That is a long way for one ",
        details$nouns[1],
        ", so check it, though it cannot be ",
        "shown to be an outlier."
      )
    } else if (details$is_surprise_known) {
      opening <- c("That is no outlier", "None is an outlier")[min(count, 2)]
      paste0(opening, ": the result lies near the threshold.")
    } else {
      "The result lies near the threshold."
    }
  )
}

# A test that one unit moves by more normal deviates than this is not merely near its threshold.
far_from_threshold <- 1.5

describe_range <- function(claim, details) {
  whom <- paste("Without any one of the", counted(details$count), details$nouns[2])
  if (is.na(claim$lowest)) {
    p_values <- format_number(range(details$without$p_value, na.rm = TRUE), 2)
    return(paste0(whom, " its p-value lies between ", p_values[1], " and ", p_values[2], "."))
  }
  digits <- min(digits_to_tell(claim$lowest, claim$highest, details$digits), details$digits + 2)
  ends <- format_number(c(claim$lowest, claim$highest), digits)
  paste0(whom, " it lies between ", ends[1], " and ", ends[2], ".")
}

describe_remote <- function(details) {
  if (!is.null(details$remote)) {
    paste0(
      "But it depends on ",
      name_units(details$remote$units, details$nouns),
      ", whose predictors are extreme. ",
      "They cannot be shown to be outliers, yet without them it is ",
      describe_test(details$remote$test, details),
      "."
    )
  }
}

describe_jackknife <- function(claim, details) {
  if (!is.na(claim$p_jackknife)) {
    paste0(
      "The jackknife test, which allows for unequal leverage, gives ",
      format_p_value(claim$p_jackknife, details$alpha),
      "."
    )
  }
}

# A paragraph for each choice of units, which says no more than was checked.
describe_stable <- function(x) {
  stable <- x[x$status %in% "stable", ]
  describe <- function(claims) {
    details <- claim_details(claims)
    nouns <- details[[1]]$nouns
    all_of <- function(test) all(vapply(details, test, NA))
    its <- if (nrow(claims) == 1) c("its", "it") else c("their", "them")
    checks <- c(
      paste0(
        "no single ",
        nouns[1],
        " changes ",
        its[1],
        " significance at the ",
        100 * result_info(x)$alpha,
        "% level"
      ),
      if (all_of(function(claim) claim$is_surprise_known)) {
        paste("no outliers were found that move", its[2])
      },
      if (!anyNA(claims$effective_units)) {
        least <- floor(min(claims$effective_units) + 1e-9)
        paste("the information is spread over at least", counted(least), nouns[2], "in effect")
      }
    )
    unmeasured <- max(vapply(details, `[[`, 0, "unmeasured"))
    paste0(
      if (nrow(x) == 1) "Stable means that " else "Stable, for ",
      if (nrow(x) > 1) {
        paste0(in_words(name_claims(claims, as_plain(x)[c("model", "by")]), 8), ", means that ")
      },
      if (length(checks) < 3) {
        in_words(checks)
      } else {
        paste0(toString(checks[1:2]), ", and ", checks[3])
      },
      ". ",
      if (unmeasured > 0) {
        paste(counted(unmeasured), nouns[min(unmeasured, 2)], "could not be measured. ")
      },
      describe_disputed(claims, x),
      "To leave out several ",
      nouns[2],
      " together, see voi_fragility()."
    )
  }
  vapply(split(stable, factor(stable$by, unique(stable$by))), describe, "", USE.NAMES = FALSE)
}

describe_disputed <- function(claims, all) {
  alpha <- result_info(all)$alpha
  disputed <- claims[is_changed(claims$p_jackknife, claims, alpha), ]
  if (nrow(disputed) > 0) {
    p_values <- vapply(disputed$p_jackknife, format_p_value, "", alpha)
    listed <- in_words(paste0(name_claims(disputed, all), " (", p_values, ")"))
    paste0("The jackknife test disagrees on ", listed, ". ")
  }
}
