# Which cell of the user's data makes a suspect unit odd. Each variable is standardised by its
# regression on the others in the remaining rows, and the largest is named.

# The rows that set what is usual are at most this many.
most_reference_rows <- 2000

# A row of `no_suspects` for each of these live units, with the `size` of its oddest cell in
# standard deviations and whether that `has_cause`.
suspect_cells <- function(study, units, suspects, control) {
  sets <- rows_of_units(every_unit(units), suspects)
  columns <- attempt(raw_columns(study, units))
  names <- take_rows(study$rows, study$active)
  cells <- if (!is.null(columns$values)) attempt(standardised_cells(columns, unlist(sets), control))
  blank <- c(as.list(no_suspects[NA_integer_, ]), size = NA_real_, has_cause = FALSE)
  describe <- function(rows) {
    found <- if (is.null(cells)) list(hint = unexamined) else odd_cell_among(rows, cells, columns)
    carrying <- if (!units$is_rows) found$rows %||% attempt(influential_rows(study, rows))
    found$rows <- if (length(carrying) > 0) enumerate(names[carrying], most_named)
    as.data.frame(utils::modifyList(blank, Filter(Negate(is.null), found)))
  }
  table <- do.call(rbind, unname(lapply(sets, describe)))
  table$unit <- live_labels(units)[suspects]
  table
}

unexamined <- "cells not examined"

no_suspects <- data.frame(
  unit = character(),
  variable = character(),
  value = numeric(),
  expected = character(),
  hint = character(),
  role = character(),
  rows = character()
)

# The numeric columns of the `suspects` rows, on the model's scale:
#   deviations   from what their categories lead one to expect, in the other rows' `spread`s
#   precision    the inverse of the other rows' correlations
#   limits       for each variable, the central 95% of the other rows' standardised residuals
#   least        and the size that makes one odd
standardised_cells <- function(columns, suspects, control) {
  others <- without_rows(seq_len(nrow(columns$values)), suspects)
  others <- others[spread_sample(length(others), most_reference_rows)]
  raw <- columns$values[c(suspects, others), , drop = FALSE]
  own <- seq_along(suspects)
  is_logged <- columns$is_logged & colSums(raw[-own, , drop = FALSE] <= 0) == 0
  values <- on_model_scale(raw, is_logged)
  usual <- length(own) + ordinary_rows(values[-own, , drop = FALSE], control)
  kept <- which(apply(values[usual, , drop = FALSE], 2, stats::sd) > 0)
  x <- category_design(columns$categories, c(suspects, others), own, usual)
  adjusted <- function(y) {
    fit <- least_squares(x[usual, , drop = FALSE], y[usual], control)
    y - drop(x[, fit$kept, drop = FALSE] %*% fit$coefficients)
  }
  deviations <- apply(values[, kept, drop = FALSE], 2, adjusted)
  df <- length(usual) - ncol(x)
  if (df < length(kept) + 4) {
    return(NULL)
  }
  # A variable that its categories fix, or the others do, has no spread but this.
  spread <- pmax(
    sqrt(colSums(deviations[usual, , drop = FALSE]^2) / df),
    1e-3 * apply(values[usual, kept, drop = FALSE], 2, stats::sd)
  )
  deviations <- t(t(deviations) / spread)
  correlations <- crossprod(deviations[usual, , drop = FALSE]) / (df - length(kept) + 1)
  diag(correlations) <- df / (df - length(kept) + 1) + 1e-6
  precision <- chol2inv(chol(correlations))
  residuals <- t(precision %*% t(deviations[usual, , drop = FALSE]) / sqrt(diag(precision)))
  list(
    suspects = suspects,
    raw = raw[own, kept, drop = FALSE],
    usual = raw[usual, kept, drop = FALSE],
    is_logged = is_logged[kept],
    deviations = deviations[own, , drop = FALSE],
    spread = spread,
    precision = precision,
    limits = apply(residuals, 2, stats::quantile, c(0.025, 0.975), names = FALSE),
    least = pmax(apply(abs(residuals), 2, stats::quantile, 0.99, names = FALSE), 3)
  )
}

# A value that has no logarithm is put far below all that do.
on_model_scale <- function(values, is_logged) {
  logged <- values[, is_logged, drop = FALSE]
  values[, is_logged] <- log(replace(logged, logged <= 0, 1e-30))
  values
}

# Gross errors that are not among the suspects must not set what is usual.
ordinary_rows <- function(values, control) {
  is_spread <- apply(values, 2, stats::mad) > 0
  centred <- scale(values[, is_spread, drop = FALSE], scale = FALSE)
  distances <- if (any(is_spread) && nrow(values) > 5 * (sum(is_spread) + 1)) {
    attempt(robust_distances(cbind(1, centred), 0.9, FALSE, control))
  }
  if (!isTRUE(stats::median(distances %||% NA) > 0)) {
    return(seq_len(nrow(values)))
  }
  cutoff <- 4 * stats::qchisq(0.999, sum(is_spread)) / stats::qchisq(0.5, sum(is_spread))
  which(distances <= cutoff * stats::median(distances))
}

# An intercept, and dummies for the categories that leave enough rows to learn from.
category_design <- function(categories, rows, own, usual) {
  x <- matrix(1, length(rows))
  for (labels in categories) {
    codes <- as_codes(labels[rows])
    if (all(codes[own] %in% codes[usual]) && ncol(x) + max(codes) <= min(length(usual) / 3, 100)) {
      x <- cbind(x, outer(codes, unique(codes[usual])[-1], `==`))
    }
  }
  x
}

# The oddest cell of a unit's rows, and the `rows` that are odd in that variable.
odd_cell_among <- function(rows, cells, columns) {
  found <- lapply(match(rows, cells$suspects), odd_cell, cells)
  sizes <- vapply(found, `[[`, 0, "size")
  variables <- vapply(found, function(cell) cell$variable %||% NA_character_, "")
  oddest <- order(is.na(variables), -sizes)[1]
  cell <- found[[oddest]]
  copy <- copied_row(rows[oddest], columns, cells)
  if (!is.null(copy)) {
    cell$hint <- paste(c(cell$hint, paste("a copy of row", copy)), collapse = ", or ")
  }
  if (!is.null(cell$variable)) {
    cell$role <- if (cell$variable %in% columns$responses) "response" else "predictor"
    alike <- which(variables == cell$variable)
    cell$rows <- rows[alike[order(-sizes[alike])]]
  }
  cell
}

odd_cell <- function(row, cells) {
  values <- stats::setNames(cells$raw[row, ], colnames(cells$raw))
  deviations <- cells$deviations[row, ]
  precision <- cells$precision
  z <- drop(precision %*% deviations) / sqrt(diag(precision))
  # A regression is less sure of a row that is remote in the other variables.
  # With a gross cell, rounding can take the difference below zero.
  remoteness <- pmax(sum(deviations * precision %*% deviations) - z^2, 0)
  inflation <- sqrt(1 + remoteness / nrow(cells$usual))
  sizes <- abs(z) / inflation
  # Neither value of an indicator is odd in itself.
  is_level <- function(j) values[j] %in% cells$usual[, j] && length(unique(cells$usual[, j])) <= 2
  is_open <- !vapply(seq_along(z), is_level, NA)
  # These are twice the log odds that each cell is the wrong one.
  scores <- ifelse(is_open & sizes > cells$least, z^2 + 8 * looks_like_code(values), NA)
  if (all(is.na(scores))) {
    return(list(size = max(sizes[is_open], 0)))
  }
  j <- which.max(scores)
  # The row with that cell at its expected value.
  mended <- replace(deviations, j, deviations[j] - z[j] / sqrt(precision[j, j]))
  partner <- swapped_with(j, row, cells, sum(mended * precision %*% mended))
  if (is.null(partner)) {
    given_rest <- replace(diag(precision) - precision[, j]^2 / precision[j, j], j, Inf)
    remaining <- drop(precision %*% mended) / sqrt(given_rest)
    if (any(is_open & abs(remaining) > pmax(2 * cells$least, abs(z[j]) / 3))) {
      return(list(size = sizes[[j]]))
    }
    expected <- expected_range(j, values[[j]], z[j], inflation[j], cells)
    rivals <- names(values)[setdiff(which(scores > scores[j] - 4), j)]
    cause <- guess_cause(values[[j]], expected, cells$usual[, j], cells$raw[-row, j])
  } else {
    expected <- stats::quantile(cells$usual[, j], c(0.025, 0.975), names = FALSE)
    rivals <- NULL
    cause <- paste("a swap with", names(values)[partner])
  }
  other <- if (length(rivals) > 0) paste("a mistake in", in_words(rivals, 3, "or"), "instead")
  hints <- c(cause, other)
  list(
    variable = names(values)[j],
    value = values[[j]],
    expected = format_range(expected),
    hint = if (length(hints) > 0) paste(hints, collapse = ", or "),
    size = sizes[[j]],
    has_cause = !is.null(cause)
  )
}

# The variable whose exchange with the `j`th makes the row ordinary, where mending one cell leaves
# it at this greater squared `distance`.
swapped_with <- function(j, row, cells, distance) {
  values <- cells$raw[row, , drop = FALSE]
  after_swap <- function(k) {
    swapped <- replace(values, c(j, k), values[c(k, j)])
    change <- on_model_scale(swapped, cells$is_logged) - on_model_scale(values, cells$is_logged)
    deviations <- cells$deviations[row, ] + drop(change) / cells$spread
    sum(deviations * cells$precision %*% deviations)
  }
  distances <- vapply(seq_along(values), after_swap, 0)
  if (min(distances) < min(distance - 4, stats::qchisq(0.9999, length(values)))) {
    which.min(distances)
  }
}

# What 95% of rows with the same other values have, on the user's scale.
expected_range <- function(j, value, z, inflation, cells) {
  steps <- (inflation * cells$limits[, j] - z) * cells$spread[[j]] / sqrt(cells$precision[j, j])
  ends <- if (cells$is_logged[[j]]) max(value, 1e-30) * exp(steps) else value + steps
  seen <- range(cells$usual[, j])
  is_overlapping <- ends[1] < seen[2] && ends[2] > seen[1]
  if (is_overlapping) pmin(pmax(ends, seen[1]), seen[2]) else ends
}

# The fewest rows of a group that make up most of its change in the coefficients, if they are few.
influential_rows <- function(study, rows) {
  changes <- study$scores$values()[rows, , drop = FALSE] %*% study$scores$bread()
  parts <- drop(changes %*% solve(study$vcov(), colSums(changes)))
  order <- order(-parts)
  count <- which(cumsum(parts[order]) > 2 / 3 * sum(pmax(parts, 0)))[1]
  if (isTRUE(count <= min(length(rows) / 3, most_named))) rows[order[seq_len(count)]]
}
