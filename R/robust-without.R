# A target's estimate and standard error without some rows, under the same kind of errors.

# The study without these active rows, the `rows` of the original that it kept, in its own order,
# and its `errors`.
refit_with_errors <- function(study, errors, rows) {
  kept <- seq_len(active_count(study))[-rows]
  if (is.null(study$scores$least_squares)) {
    rest <- study$refit(sort(rows))
    kept <- kept_in_refit(study, rest, kept)
  } else {
    rest <- regression_on_rows(study, kept, voi_control())
  }
  errors$clusters <- lapply(errors$clusters, function(codes) as_codes(codes[kept]))
  list(study = rest, rows = kept, errors = errors)
}

# The `estimate`, `se` and `df` of the target's components.
test_target <- function(study, errors, target) {
  contrasts <- contrasts_in(study, target$contrasts)
  estimate <- drop(contrasts %*% estimated(study)) + target$baseline
  if (!is.null(target$curve)) {
    places <- match(colnames(contrasts), colnames(target$contrasts))
    whole <- function(beta) replace(numeric(ncol(target$contrasts)), places, beta)
    curve <- function(beta) target$curve(whole(beta))
    estimate <- curve(estimated(study))
    contrasts[] <- if (is.null(target$jacobian_at)) {
      central_differences(curve, estimated(study), sqrt(diag(study$vcov())))
    } else {
      target$jacobian_at(whole(estimated(study)))[, places]
    }
  }
  list(
    estimate = unname(estimate),
    se = usable_errors(contrasts, errors_covariance(study, errors)),
    df = c(target$df_per_row * active_count(study), errors_df(study, errors, contrasts))[1]
  )
}

# NULL if the model cannot be refitted without these rows.
test_without <- function(study, errors, target, rows) {
  if (can_refit(study)) {
    unless_refused({
      rest <- refit_with_errors(study, errors, rows)
      test_target(rest$study, rest$errors, target)
    })
  }
}

unless_refused <- function(code) {
  nothing <- function(cause) NULL
  tryCatch(code, retrovoi_error_input = nothing, retrovoi_error_unsupported = nothing)
}

# The share of a one-row contrast's robust variance that is left when each unit's scores are taken
# out and nothing else moves. `codes` are the rows' units, or NULL if the rows are the units.
variance_left <- function(study, errors, contrasts, codes) {
  if (is.null(study$scores) || length(errors$clusters) > 2) {
    return(1)
  }
  if (errors$type == "own" || length(errors$clusters) > 0) {
    errors$type <- "HC1"
  }
  by_row <- row_changes(study$scores, contrasts)
  codes <- codes %||% seq_along(by_row)
  total <- 0
  lost <- 0
  for (term in sandwich_terms(study$scores, errors, contrasts)) {
    sums <- drop(term$changes)
    total <- total + term$factor * sum(sums^2)
    lost <- lost + term$factor * if (is.null(term$codes)) {
      rowsum(sums^2, codes)
    } else {
      cells <- crossed_codes(codes, term$codes)
      first <- !duplicated(cells)
      own <- drop(rowsum(by_row, cells))
      rowsum(own * (2 * sums[term$codes[first]] - own), codes[first])
    }
  }
  pmax(1 - c(lost) / total, 1e-6)
}
