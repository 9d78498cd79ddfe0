#' @export
new_searcher.voi_draws <- function(analysis) {
  if (analysis$method != "reweight" || inherits(analysis$loss, "voi_loss_custom")) {
    refuse(
      "From draws, {.fn voi_set} needs the {.val reweight} method, a likelihood, and a loss
       other than {.fn loss_custom}."
    )
  }
  engine <- draws_engine(analysis, max(analysis$units$sizes))
  posterior <- engine$posterior
  ln_ratios <- once(function() {
    check_memory(8 * nrow(engine$features) * engine$units$count, engine$control)
    vapply(
      unit_rows(engine$units),
      posterior$ln_ratios,
      numeric(nrow(engine$features)),
      draws = engine$draws
    )
  })
  search <- function(size, overturn) {
    run <- function(entry, ...) {
      run_decision(entry, engine, features = engine$features, size = size, overturn = overturn, ...)
    }
    if (is.null(posterior$model)) {
      return(run(rust_search_ratios, ln_ratios = ln_ratios()))
    }
    run(
      rust_search_native,
      model = posterior$model,
      draws = engine$draws,
      units = core_units(engine$units)
    )
  }
  probability <- function(rows) {
    without <- tryCatch(draws_without(engine, rows), retrovoi_error = function(cause) NULL)
    if (!is.null(without)) colSums(engine$decision$features(without$theta) * without$weights)
  }
  list(
    search = search,
    score = function(sets) {
      columns <- draws_influence(engine, sets, paste("the set of", seq_along(sets)))$columns
      columns$note <- add_note(columns$note, which(columns$refit), "RoughSearch")
      list(columns = columns)
    },
    probabilities = function(sets) lapply(sets, probability),
    # Raw weights rank the sets, so even trying them all proves nothing.
    provenance = function(scored, enumerated) draws_provenance(engine, enumerated = 0)
  )
}
