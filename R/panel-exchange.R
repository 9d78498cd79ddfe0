# Least squares on a panel's first differences or on its means. Deleting rows removes working rows,
# and where an individual keeps others, makes new ones. These give a study's fields, or NULL unless
# they reproduce the `coefficients`. `groups` is a named list of one vector of labels.

# Rows are in time order within each group. A deleted row's neighbours become consecutive.
difference_fields <- function(x, y, groups, coefficients, control) {
  codes <- level_codes(groups[[1]])
  has_previous <- c(FALSE, diff(codes) == 0)
  later <- which(has_previous)
  is_drift <- colnames(x) == "(Intercept)"
  differences <- function(to, from) {
    steps <- x[to, , drop = FALSE] - x[from, , drop = FALSE]
    steps[, is_drift] <- 1
    list(x = steps, y = y[to] - y[from])
  }
  fit <- matching_panel_fit(differences(later, later - 1), coefficients, control)
  exchange <- function(unit, row) {
    # A run is a unit's consecutive rows in one group. It is bridged if rows remain on both sides.
    starts <- !(c(FALSE, diff(row) == 1 & diff(unit) == 0) & has_previous[row])
    first <- row[starts]
    last <- row[c(starts[-1], TRUE)]
    has_next <- c(has_previous, FALSE)[last + 1]
    is_bridged <- has_previous[first] & has_next
    ends <- c(row[has_previous[row]], last[has_next] + 1)
    run <- c(cumsum(starts)[has_previous[row]], which(has_next))
    added <- differences(last[is_bridged] + 1, first[is_bridged] - 1)
    # A bridge spans several periods' drift, where the model allows it one.
    drift <- (last - first + 1)[is_bridged] * sum(coefficients[is_drift])
    list(
      removed = cumsum(has_previous)[ends],
      units = unit[starts][run],
      successors = match(run, which(is_bridged)),
      added = c(added, list(units = unit[starts][is_bridged], variance = drift^2))
    )
  }
  shares <- function(scores) take_rows(rbind(0, scores), 1 + cumsum(has_previous) * has_previous)
  if (!is.null(fit)) exchange_fields(fit, exchange, shares, groups)
}

between_fields <- function(x, y, groups, coefficients, control) {
  codes <- as.integer(factor(groups[[1]]))
  sizes <- tabulate(codes)
  totals <- rowsum(cbind(x, y), codes)
  means <- function(totals, sizes) {
    list(x = totals[, seq_len(ncol(x)), drop = FALSE] / sizes, y = totals[, ncol(x) + 1] / sizes)
  }
  fit <- matching_panel_fit(means(totals, sizes), coefficients, control)
  exchange <- function(unit, row) {
    piece <- level_codes((unit - 1) * as.double(length(sizes)) + codes[row])
    first <- !duplicated(piece)
    group <- codes[row][first]
    left <- sizes[group] - tabulate(piece)
    rest <- totals[group, , drop = FALSE] - rowsum(cbind(x, y)[row, , drop = FALSE], piece)
    # A mean of fewer rows differs from the whole mean by noise that is independent of it.
    within <- y - drop(x %*% coefficients) - fit$residuals[codes]
    variance <- sum(within^2) / max(length(y) - length(sizes), 1) * (1 / left - 1 / sizes[group])
    remains <- left > 0
    added <- means(rest[remains, , drop = FALSE], left[remains])
    list(
      removed = group,
      units = unit[first],
      successors = match(seq_along(group), which(remains)),
      added = c(added, list(units = unit[first][remains], variance = variance[remains]))
    )
  }
  shares <- function(scores) scores[codes, , drop = FALSE] / sizes[codes]
  if (!is.null(fit)) {
    by <- stats::as.formula(call("~", as.name(names(groups))), emptyenv())
    c(exchange_fields(fit, exchange, shares, groups), list(by = by))
  }
}

# `exchange(unit, row)` takes the units' rows in order. It gives the working rows `removed`, their
# `units`, and the places of their `successors` among those `added`, whose errors gain a `variance`.
# `shares()` spreads the working rows' scores over the data's rows.
exchange_fields <- function(fit, exchange, shares, groups) {
  measure <- function(units, target, control) {
    sets <- lapply(units$sets %||% unit_rows(units), sort.int)
    found <- exchange(rep(seq_along(sets), lengths(sets)), unlist(sets))
    new <- found$added
    successors <- new$x[found$successors, , drop = FALSE]
    removed <- list(
      rows = cbind(fit$data$x, fit$residuals)[found$removed, , drop = FALSE],
      units = found$units,
      successors = replace(successors, is.na(successors), 0)
    )
    added <- list(
      rows = cbind(new$x, new$y - new$x %*% fit$coefficients),
      units = new$units,
      noise = new$variance / max(panel_dispersion(fit), .Machine$double.xmin)
    )
    exchanges <- list(removed = removed, added = added, count = length(sets))
    core_changes(rust_exchange_changes, fit, units, target, control, exchanges = exchanges)
  }
  scores <- panel_scores(fit)
  list(
    changes = list(is_exact = TRUE, measure = measure, metric = fit$root),
    scores = list(
      values = function() shares(scores$values()),
      bread = scores$bread,
      dependence = as.list(groups)
    )
  )
}
