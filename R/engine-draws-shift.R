# How far units move the target's components, from the means of the decision's tracked quantities.

# The components' posterior given all the data, and `shifts(means)`: a row for each unit's list
# entry, with the unit less without it.
draws_target <- function(engine) {
  decision <- engine$decision
  weights <- draw_weights(engine$draws)
  centre <- colSums(weights * engine$tracked)
  centred <- sweep(engine$tracked, 2, centre)
  loadings <- decision$loadings
  load <- function(values) if (is.null(loadings)) values else values %*% loadings
  variances <- if (is.null(loadings)) {
    colSums(weights * centred^2)
  } else {
    colSums(loadings * (crossprod(sqrt(weights) * centred) %*% loadings))
  }
  shifts <- function(means) {
    means[lengths(means) == 0] <- list(centre + NA)
    load(t(centre - matrix(unlist(means), length(centre))))
  }
  components <- colnames(loadings %||% engine$tracked)
  summary <- list(
    components = components,
    estimate = unname(drop(load(centre)) + (decision$baseline %||% 0)),
    se = unname(sqrt(pmax(variances, 0)))
  )
  list(summary = summary, shifts = function(means) `colnames<-`(shifts(means), components))
}

# The columns for the component that each unit moves most, and the target's summary.
largest_shifts <- function(engine, means) {
  decision <- engine$decision
  columns <- list(shift = NA_real_, component = factor(NA), without = NA_real_)
  found <- list(columns = lapply(columns, rep, length(means)))
  if (decision$has_shifts) {
    found <- scan_shifts(draws_target(engine), means)
    found$target$rvsi_per_se <- decision$rvsi_per_se
  }
  if (!is.null(decision$probabilities)) {
    first_class <- function(values) if (is.null(values)) NA else values[[decision$first_class]]
    found$columns$probability_without <- vapply(means, first_class, 0)
  }
  found
}

# In blocks of units, since predictions at every row make as many components as there are rows.
scan_shifts <- function(target, means) {
  summary <- target$summary
  scan <- function(means) {
    moves <- target$shifts(means)
    squares <- colSums(standardised_moves(summary, moves)^2, na.rm = TRUE)
    c(largest_shift_columns(summary, moves), list(squares = unname(squares)))
  }
  blocks <- lapply(unname(split(means, (seq_along(means) * length(summary$se)) %/% 2e6)), scan)
  joined <- function(name) unlist(lapply(blocks, `[[`, name))
  summary$shift_squares <- Reduce(`+`, lapply(blocks, `[[`, "squares"))
  list(columns = shift_columns(summary, joined("component"), joined("shift")), target = summary)
}

#' @export
unit_shifts.voi_draws <- function(analysis) {
  engine <- units_engine(analysis)
  # With no simulations, only the means are found.
  engine["simulations"] <- list(NULL)
  target <- draws_target(engine)
  check_memory(24 * engine$units$count * length(target$summary$se), engine$control)
  found <- draws_influence(engine, unit_rows(engine$units), live_labels(engine$units))
  list(
    shift = target$shifts(found$means),
    target = scan_shifts(target, found$means)$target,
    note = found$columns$note,
    info = draws_provenance(engine)
  )
}

#' @export
shift_without.voi_draws <- function(analysis, rows) {
  engine <- draws_engine(analysis, length(rows))
  decision <- engine$decision
  without <- draws_without(engine, rows)
  values <- decision$components(loss_parameters(engine, engine$draws))
  values_without <- decision$components(without$theta)
  if (!identical(colnames(values), colnames(values_without))) {
    fail(
      "The refit has other parameters than the full fit.",
      "Use {.fn loss_coef} on parameters that both have."
    )
  }
  classes <- if (!is.null(decision$probabilities)) {
    colSums(decision$features(without$theta) * without$weights)
  }
  list(
    components = colnames(values),
    se = unname(apply(values, 2, stats::sd)),
    metric = decision$metric,
    note = without$note,
    with = weighted_marginals(values, equal_weights(nrow(values))),
    without = weighted_marginals(values_without, without$weights),
    info = draws_provenance(engine, probabilities_without = classes)
  )
}
