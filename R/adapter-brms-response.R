# One response of a brms model, with its weights, censoring and truncation. brms gives the family's
# density and distribution function, and simulates it before any censoring.

# For each response:
#   name, suffix   how brms marks its variables, which for a lone response is not at all
#   recorded       its `columns` among all the responses: any censoring status is the last
#   weights        zero where it `is_missing`
#   censor, widths, bounds, series   if it is censored, truncated or autocorrelated
brms_responses <- function(fit) {
  responses <- Map(brms_response, brms_forms(fit$parts), fit$parts$responses %||% "", list(fit))
  widths <- vapply(responses, function(response) ncol(response$recorded), 0)
  columns <- split(seq_len(sum(widths)), rep(seq_along(widths), widths))
  Map(function(response, columns) c(response, list(columns = columns)), responses, columns)
}

brms_response <- function(terms, name, fit) {
  suffix <- if (nzchar(name)) paste0("_", name) else ""
  of <- function(entry) fit$stan[[paste0(entry, suffix)]]
  y <- matrix(as.double(of("Y")), fit$stan$N)
  is_missing <- seq_len(nrow(y)) %in% of("Jmi")
  y[is_missing, ] <- 0
  response <- list(
    name = name,
    suffix = suffix,
    family = terms$family,
    recorded = y,
    is_missing = is_missing,
    weights = as.double(of("weights") %||% 1) * !is_missing,
    predictors = imputed_names(terms),
    series = series_kind(fit$stan, suffix)
  )
  status <- as.double(of("cens"))
  if (any(status != 0)) {
    response$widths <- ifelse(status == 2, as.double(of("rcens")) - y[, 1], 0)
    response$recorded <- cbind(y, replace(status, status == 2, 0))
    seen <- response$weights > 0
    censor <- censoring_of(y[seen, 1], response$recorded[seen, 2], response$widths[seen])
    response$censor <- function(latent, rows) censor(latent, pmax(cumsum(seen), 1)[rows])
  }
  if (!is.null(of("lb") %||% of("ub"))) {
    bound <- function(entry, none) rep_len(as.double(of(entry) %||% none), nrow(y))
    response$bounds <- cbind(bound("lb", -Inf), bound("ub", Inf))
  }
  check_brms_response(response)
  response
}

check_brms_response <- function(response) {
  is_limited <- !is.null(response$censor) || !is.null(response$bounds)
  is_weighted <- any(response$weights != 1 & !response$is_missing)
  refuse_brms(c(
    "a truncated mixture, whose log_lik() brms gets wrong in some versions"[
      !is.null(response$bounds) && inherits(response$family, "mixfamily")
    ],
    "a truncated custom family, whose distribution function is unknown"[
      !is.null(response$bounds) && inherits(response$family, "customfamily")
    ],
    "weights(), cens(), trunc() or mi() on an autocorrelated response"[
      !is.null(response$series) && (is_limited || any(response$weights != 1))
    ],
    "weights(), cens() or trunc() on a response that has missing values"[
      any(response$is_missing) && (is_limited || is_weighted)
    ]
  ))
}

# `part` is brms's prepared predictions, in which these `rows` are `at` those places.
response_law <- function(fit, response, part, at, draws, rows) {
  if (!is.null(response$series)) {
    return(series_law(fit, response, part, at, draws, rows))
  }
  evaluate <- function(place, y, status = 0, upper = NULL) {
    i <- at[place]
    if (length(y) > 1) part$data$Y[i, ] <- y else part$data$Y[i] <- y
    if (status != 0) {
      part$data[c("cens", "rcens")] <- list(rep(status, i), rep(upper, i))
    }
    as.double(fit$log_lik(list(i = i), part))
  }
  ln_between <- function(place, lower, upper) {
    ln_chance_between(evaluate, place, lower, upper, response$family)
  }
  masses <- vector("list", length(rows))
  ln_mass <- function(place) {
    if (is.null(masses[[place]])) {
      check_distribution_function(evaluate, place, response$recorded[rows[place], 1])
      bounds <- response$bounds[rows[place], ] - c(is_count_brms(response$family), 0)
      masses[[place]] <<- ln_between(place, bounds[1], bounds[2])
    }
    masses[[place]]
  }
  log_lik <- function(place, y) {
    weight <- response$weights[rows[place]]
    if (weight == 0) {
      return(numeric(part$ndraws))
    }
    values <- if (is.null(response$censor)) {
      evaluate(place, y)
    } else if (y[2] == 0 && response$widths[rows[place]] > 0) {
      ln_between(place, y[1], y[1] + response$widths[rows[place]])
    } else {
      evaluate(place, y[1], y[2])
    }
    weight * if (is.null(response$bounds)) values else values - ln_mass(place)
  }
  simulate <- function() {
    latent <- if (is.null(response$bounds)) {
      brms_simulation(part, at)
    } else if (is_count_brms(response$family)) {
      ln_chance <- function(place, y) evaluate(place, y) - ln_mass(place)
      truncated_counts(part, at, take_rows(response$bounds, rows), ln_chance)
    } else {
      truncated_values(part, at, take_rows(response$bounds, rows))
    }
    seen <- if (is.null(response$censor)) latent else response$censor(latent, rows)
    # What the likelihood ignores must not look informative to a regression.
    seen[, rep_len(response$weights[rows] == 0, ncol(seen))] <- 0
    seen
  }
  list(log_lik = function(places, y) each_place(log_lik, places, y), simulate = simulate)
}

# Another response's series may tie rows that are independent in this one.
each_place <- function(log_lik, places, y) {
  y <- matrix(y, length(places))
  Reduce(`+`, lapply(seq_along(places), function(k) log_lik(places[k], y[k, ])))
}

is_count_brms <- function(family) {
  identical(family$type, "int")
}

# A family that ignored the censoring status would give its density for both tails.
check_distribution_function <- function(evaluate, place, y) {
  if (!isTRUE(all(abs(exp(evaluate(place, y, -1)) + exp(evaluate(place, y, 1)) - 1) < 1e-6))) {
    refuse_brms("a truncated family whose distribution function log_lik() does not give")
  }
}

# The log probability of lying above `lower` and not above `upper`. brms subtracts two values of
# the distribution function, which far in the upper tail are both one.
ln_chance_between <- function(evaluate, place, lower, upper, family) {
  support <- family$ybounds %||% c(-Inf, Inf)
  is_open <- c(lower < support[1] || lower == -Inf, upper >= support[2])
  if (all(is_open)) {
    return(0)
  }
  if (any(is_open)) {
    return(if (is_open[1]) evaluate(place, upper, -1) else evaluate(place, lower, 1))
  }
  below <- evaluate(place, upper, -1)
  above <- evaluate(place, lower, 1)
  outer <- pmin(below, above)
  inner <- ifelse(below < above, evaluate(place, lower, -1), evaluate(place, upper, 1))
  ifelse(outer == -Inf, -Inf, outer + log(-expm1(pmin(inner - outer, 0))))
}

# A row per draw, and the responses at those places column by column.
brms_simulation <- function(part, at, ...) {
  values <- explain_failure(
    suppressWarnings(brms::posterior_predict(part, ...)),
    "Simulating from the brms model"
  )
  values <- array(values, c(dim(values)[1:2], length(values) / prod(dim(values)[1:2])))
  check_draws_matrix(matrix(values[, at, ], part$ndraws), "posterior_predict", part$ndraws)
}

truncated_values <- function(part, at, bounds) {
  part$data$lb <- replace(rep(-Inf, part$nobs), at, bounds[, 1])
  part$data$ub <- replace(rep(Inf, part$nobs), at, bounds[, 2])
  values <- brms_simulation(part, at, ntrys = 100)
  if (any(t(values) < bounds[, 1] | t(values) > bounds[, 2])) {
    refuse_brms("truncation so severe that brms cannot simulate from its family")
  }
  values
}

# brms tries a few times and then settles for a bound. Here the counts that it misses come from
# adding up `ln_chance(place, count)` instead.
truncated_counts <- function(part, at, bounds, ln_chance) {
  is_outside <- function(values) t(t(values) < bounds[, 1] | t(values) > bounds[, 2])
  values <- brms_simulation(part, at)
  for (again in 1:4) {
    values <- ifelse(is_outside(values), brms_simulation(part, at), values)
  }
  missed <- is_outside(values)
  for (place in which(colSums(missed) > 0)) {
    waiting <- which(missed[, place])
    left <- stats::runif(length(waiting), 0, 1 - 1e-6)
    count <- max(ceiling(bounds[place, 1]), 0)
    while (length(waiting) > 0 && count <= bounds[place, 2]) {
      values[waiting, place] <- count
      left <- left - exp(ln_chance(place, count)[waiting])
      waiting <- waiting[which(left > 0)]
      left <- left[which(left > 0)]
      count <- count + 1
    }
  }
  values
}
