# Whether a few units were bound to decide an estimate, whatever their responses.

# Each unit's share of each contrast's information: its partial leverage (MacKinnon, Nielsen and
# Webb 2023, Stata Journal 23). `codes` are NULL for rows.
partial_leverages <- function(working, contrasts, codes) {
  directions <- crossprod(working$whitening, t(on_working(working, contrasts)))
  squares <- (working$x %*% (working$whitening %*% directions))^2
  sums <- unname(if (is.null(codes)) squares else rowsum(squares, codes))
  sums / rep(colSums(sums), each = nrow(sums))
}

# The shares of one claim, over all its directions if it is joint. NULL without working rows.
claim_shares <- function(study, claim, codes) {
  working <- working_of(study)
  if (!is.null(working)) {
    contrasts <- claim$target$contrasts
    unit <- tcrossprod(on_working(working, contrasts) %*% working$whitening)
    attempt(rowMeans(partial_leverages(working, inverse_root(unit) %*% contrasts, codes)))
  }
}

# What a result keeps, as plain data, or NULL if there is nothing to say:
#   term, count, nouns   which estimate, and how many units or clusters of what kind there are
#   lost                 the labels of those without which it has no estimate; or else
#   units, shares        those that hold most of its information, and the `effective` number
#   errors               if robust: "allowing" if they allow for that, or else "trusting"
# `lost` are the live units that are known to be needed.
thin_evidence <- function(analysis, contrasts, lost, term) {
  type <- analysis$errors$type
  errors <- if (!is.null(analysis$errors$label)) {
    if (type %in% adjusted_types) "allowing" else "trusting"
  }
  found <- if (!is.null(contrasts)) fewest_holders(analysis, contrasts)
  if (length(lost) > 0 && length(found$lost) == 0) {
    found <- list(term = term, lost = lost, among = analysis$units)
  }
  if (is.null(found)) {
    return(NULL)
  }
  labels <- live_labels(found$among)
  list(
    term = found$term,
    count = found$among$count,
    nouns = if (found$among$is_rows) c("row", "rows") else c("group", "groups"),
    lost = labels[found$lost],
    units = labels[found$units],
    shares = found$shares,
    effective = found$effective,
    errors = errors
  )
}

# For the contrast and the way of clustering that have the fewest effective units, if that is few.
# Without clusters, the analysis's units take their place.
fewest_holders <- function(analysis, contrasts) {
  study <- analysis$study
  working <- working_of(study)
  if (is.null(working) || !all(is.finite(working$whitening))) {
    return(NULL)
  }
  clusters <- analysis$errors$clusters
  few <- fewest_effective_units[[if (length(clusters) > 0) "robust" else "any"]]
  thinnest <- function(codes) {
    shares <- partial_leverages(working, contrasts, codes)
    effective <- 1 / colSums(shares^2)
    row <- which.min(effective)
    # Units that are few but alike have no one to name.
    if (isTRUE(effective[row] < min(few, nrow(shares) / 2))) {
      list(row = row, effective = effective[row], shares = shares[, row], codes = codes)
    }
  }
  ways <- lapply(if (length(clusters) > 0) clusters else list(analysis$units$codes), thinnest)
  way <- which.min(vapply(ways, function(way) way$effective %||% NA, 0))
  if (length(way) == 0) {
    return(NULL)
  }
  found <- ways[[way]]
  among <- analysis$units
  if (length(clusters) > 0 && !identical(as_codes(among$codes), found$codes)) {
    among <- make_units(labelled_grouping(found$codes, names(clusters)[way] %||% "", study), study)
  }
  unit_of <- function(places) {
    if (is.null(found$codes) || is.null(among$codes)) {
      places
    } else {
      among$codes[match(places, found$codes)]
    }
  }
  holders <- largest(found$shares, max(round(found$effective), 1))
  lost <- needed_clusters(analysis, contrasts[found$row, , drop = FALSE], found$codes)
  list(
    term = rownames(contrasts)[found$row] %||% "the target",
    among = among,
    lost = unit_of(lost),
    units = unit_of(holders),
    shares = found$shares[holders],
    effective = found$effective
  )
}

# The clusters, or with no `codes` the rows, without which a one-row contrast has no estimate.
needed_clusters <- function(analysis, contrasts, codes) {
  working <- working_of(analysis$study)
  clusters <- if (!is.null(codes)) list(codes)
  if (jackknife_seconds(working, clusters) > analysis$control$limits[["jackknife"]]) {
    return(integer())
  }
  errors <- list(type = "jackknife", clusters = clusters, control = analysis$control)
  lost <- attempt(adjusted_rows(analysis$study, errors)$lost)
  direction <- on_working(working, contrasts) %*% working$whitening
  is_needed <- function(basis) sum((direction %*% basis)^2) > lost_information * sum(direction^2)
  as.integer(names(Filter(is_needed, lost)))
}

# For `voi()`. Shares cost a pass over the design for each component, so under the model's own
# errors they are found only for groups and a single component.
thin_target <- function(found, analysis) {
  study <- analysis$study
  notes <- found$columns$note
  noted <- which(!is.na(notes))
  components <- found$target$components
  is_wanted <- !is.null(analysis$errors) || (!analysis$units$is_rows && length(components) == 1)
  is_open <- is_wanted && !has_informative_prior(analysis) && !is.null(study$scores$working)
  target <- if (is_open && is_linear_loss(analysis$loss)) {
    # A loss on the variances has no target among the coefficients.
    analysis$errors$target %||% attempt(linear_target(analysis$loss, study, study$coefficients))
  }
  contrasts <- target$contrasts
  if (!is.null(target) && length(components) > 1) {
    # Of many coefficients, only those that people report.
    names <- intersect(components, intersect(default_terms(study), names(estimated(study))))
    contrasts <- if (length(names) > 0) selection(names, study, study$coefficients)
  } else if (NROW(contrasts) == 1) {
    rownames(contrasts) <- name_component(components)
  }
  term <- if (length(components) == 1) name_component(components) else "the target"
  thin_evidence(analysis, contrasts, noted[has_note(notes[noted], "Unidentified")], term)
}

# For `voi_fragility()`.
thin_claim <- function(analysis) {
  claim <- analysis$claim
  contrasts <- claim$target$contrasts
  rownames(contrasts) <- if (claim$is_joint) rownames(contrasts) else claim$label
  steps <- if (is.null(working_of(analysis$study)) && analysis$method != "refit") {
    claim_steps(analysis, claim, analysis$errors)
  }
  thin_evidence(analysis, contrasts, which(steps$lost == 1), claim$label)
}

describe_thin <- function(thin) {
  if (is.null(thin)) {
    return(NULL)
  }
  if (length(thin$lost) > 0) {
    return(paste0(
      "Without ",
      if (length(thin$lost) > 1) "any one of ",
      name_units(thin$lost, thin$nouns),
      ", ",
      thin$term,
      " has no estimate",
      if (!is.null(thin$errors)) ", so its p-value is not to be trusted",
      "."
    ))
  }
  paste0(
    "In effect ",
    thin$term,
    " rests on ",
    format_number(thin$effective, 2),
    " of the ",
    counted(thin$count),
    " ",
    thin$nouns[2],
    ": ",
    describe_shares(thin$units, thin$shares, thin$nouns),
    switch(
      thin$errors %||% "none",
      trusting = " With so few, its p-value is not to be trusted: see voi_audit().",
      allowing = " Its test allows for that, and has little power."
    )
  )
}

describe_shares <- function(units, shares, nouns) {
  paste0(
    name_units(units, nouns),
    if (length(units) == 1) " holds " else " hold ",
    in_words(paste0(format_number(100 * shares, 2), "%"), 12),
    " of its information."
  )
}
