#' @export
new_searcher.voi_kernel <- function(analysis) {
  engine <- kernel_engine(analysis)
  score <- function(sets) kernel_influence(engine, list(sets = sets, count = length(sets)))
  probabilities <- function(sets) {
    without <- kernel_posteriors(engine, sets, score(sets)$refitted)$without
    lapply(without, function(side) class_probabilities(engine$target, side$ln_probabilities))
  }
  merit <- function(sets, overturn) {
    rows <- rows_of_sets(sets, engine$units)
    scored <- score(rows)
    if (!overturn) {
      return(scored$columns$rvsi)
    }
    leader <- which.max(scored$probabilities)
    vapply(
      of_found_sets(rows, probabilities),
      function(p) if (is.null(p)) NA else max(p[-leader]) / p[leader],
      0
    )
  }
  gross <- gross_units(engine)
  # The pool that the search draws on misses units that matter only once others are gone.
  with_greedy_sets <- function(found, size) {
    proposals <- c(list(found$sets), adverse_proposals(analysis, engine$target, size))
    found$sets <- best_of_each_size(proposals, function(sets) merit(sets, TRUE))
    found
  }
  search <- function(size, overturn) {
    found <- run_kernel(
      rust_search,
      engine,
      units = core_units(engine$units),
      size = size,
      overturn = overturn
    )
    if (length(gross$units) == 0) {
      return(if (overturn && found$enumerated < size) with_greedy_sets(found, size) else found)
    }
    rivals <- sets_with_gross(engine, gross, size, overturn)
    is_better <- merit(rivals, overturn) > pmax(merit(found$sets, overturn), 0, na.rm = TRUE)
    list(sets = replace(found$sets, which(is_better), rivals[which(is_better)]), enumerated = 0)
  }
  list(
    search = search,
    score = function(sets) {
      found <- score(sets)
      found$columns <- along_kernel_curve(found$columns, engine, list(sets = sets), found)
      found
    },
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
