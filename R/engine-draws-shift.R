#' @export
shift_without.voi_draws <- function(analysis, rows) {
  engine <- draws_engine(analysis, length(rows))
  decision <- engine$decision
  without <- draws_without(engine, rows)
  values <- decision$components(engine$draws$theta)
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
    metric = decision$metric,
    note = without$note,
    with = weighted_marginals(values, equal_weights(nrow(values))),
    without = weighted_marginals(values_without, without$weights),
    info = draws_provenance(engine, probabilities_without = classes)
  )
}
