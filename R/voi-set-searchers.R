# A searcher is what `voi_set()` asks of an engine:
#   search(size, overturn)  `sets` of live units, one per size, and how far it `enumerated`
#   score(sets)             the result's `columns` for sets of rows
#   probabilities(sets)     the classes' probabilities without each set of rows
#   provenance(scored, enumerated)  what the result records

kernel_searcher <- function(analysis) {
  engine <- kernel_engine(analysis)
  score <- function(sets) kernel_influence(engine, list(sets = sets, count = length(sets)))
  probabilities <- function(sets) {
    exists <- lengths(sets) > 0
    without <- kernel_posteriors(engine, sets[exists], score(sets[exists])$refitted)$without
    found <- lapply(without, function(side) {
      class_probabilities(engine$target, side$ln_probabilities)
    })
    replace(vector("list", length(sets)), exists, found)
  }
  merit <- function(sets, overturn) {
    rows <- rows_of_sets(sets, engine$units)
    scored <- score(rows)
    if (!overturn) {
      return(scored$columns$rvsi)
    }
    leader <- which.max(scored$probabilities)
    vapply(probabilities(rows), function(p) if (is.null(p)) NA else max(p[-leader]) / p[leader], 0)
  }
  gross <- gross_units(engine)
  search <- function(size, overturn) {
    found <- run_kernel(
      rust_search,
      engine,
      units = core_units(engine$units),
      size = size,
      overturn = overturn
    )
    if (length(gross$units) == 0) {
      return(found)
    }
    rivals <- sets_with_gross(engine, gross, size, overturn)
    is_better <- merit(rivals, overturn) > pmax(merit(found$sets, overturn), 0, na.rm = TRUE)
    list(sets = replace(found$sets, which(is_better), rivals[which(is_better)]), enumerated = 0)
  }
  list(
    search = search,
    score = score,
    probabilities = probabilities,
    provenance = function(scored, ...) provenance(engine, probabilities = scored$probabilities, ...)
  )
}

# Units so extreme that only a refit can delete them, the most influential first.
gross_units <- function(engine) {
  if (!isTRUE(engine$kernel$can_refit)) {
    return(NULL)
  }
  engine$target$cuts <- NULL
  singles <- kernel_influence(engine, if (!is.null(engine$units$codes)) core_units(engine$units))
  units <- singles$refitted$units
  list(
    units = units[order(-singles$columns$rvsi[units], na.last = NA)],
    source = singles$refitted$source
  )
}

# The search cannot step over gross units, so it also starts from the fit without them.
sets_with_gross <- function(engine, gross, size, overturn) {
  sets <- lapply(seq_len(size), function(count) utils::head(gross$units, count))
  codes <- engine$units$codes %||% seq_len(engine$units$count)
  kept <- which(!codes %in% gross$units)
  x <- gross$source$x[kept, , drop = FALSE]
  rest <- least_squares(x, gross$source$y[kept], engine$control)
  more <- size - length(gross$units)
  if (more > 0 && length(rest$kept) == ncol(x)) {
    full <- engine$kernel
    others <- setdiff(seq_len(engine$units$count), gross$units)
    noise <- if (is.null(full$noise$df)) {
      full$noise
    } else {
      list(sum_of_squares = sum(rest$residuals^2), df = nrow(x) - ncol(x))
    }
    found <- core(
      rust_search,
      engine$control,
      kernel = c(rest, list(x = x, scales = full$scales, noise = noise)),
      target = if (engine$target$is_fit) list(contrasts = full$root) else core_target(engine),
      units = list(codes = match(codes[kept], others), count = length(others)),
      size = more,
      overturn = overturn,
      reference = full$coefficients,
      ln_probabilities = kernel_posteriors(engine, list())$with$ln_probabilities
    )
    sets[-seq_along(gross$units)] <- lapply(found$sets, function(set) c(gross$units, others[set]))
  }
  replace(sets, lengths(sets) != seq_len(size), list(integer()))
}

draws_searcher <- function(analysis) {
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
    without <- if (length(rows) > 0) {
      tryCatch(draws_without(engine, rows), retrovoi_error = function(cause) NULL)
    }
    if (!is.null(without)) colSums(engine$decision$features(without$theta) * without$weights)
  }
  list(
    search = search,
    score = function(sets) {
      columns <- draws_influence(engine, sets, paste("the set of", seq_along(sets)))
      columns$note[columns$refit] <- vapply(
        columns$note[columns$refit],
        join_notes,
        "",
        notes[["RoughSearch"]]
      )
      list(columns = columns)
    },
    probabilities = function(sets) lapply(sets, probability),
    # Raw weights rank the sets, so even trying them all proves nothing.
    provenance = function(scored, enumerated) draws_provenance(engine, enumerated = 0)
  )
}
