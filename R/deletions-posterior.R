# The evidence on a Bayesian fit's claims, as in `refit_evidence()`. A claim is significant if its
# central interval excludes the null, so its p-value is twice the smaller tail.
posterior_evidence <- function(study, units, request) {
  if (!is.null(request$vcov)) {
    no_robust_errors()
  }
  analysis <- list(study = study, units = units, loss = loss_fit(), control = request$control)
  analysis$is_automatic <- TRUE
  analysis <- with_method(analysis, choose_method(analysis), NULL)
  engine <- draws_engine(analysis, max(units$sizes))
  components <- function(theta) engine$decision$components(theta)
  whole <- list(theta = loss_parameters(engine, engine$draws))
  whole$weights <- equal_weights(nrow(whole$theta))
  study$coefficients <- study$coefficients %||% colMeans(components(whole$theta))
  claims <- new_claims(study, request$term, request$null)
  if (any(vapply(claims, `[[`, NA, "is_joint"))) {
    refuse("A posterior has no joint test here.", "Name the term's coefficients one by one.")
  }
  sorted <- remembering_last(function(theta) lapply(claims, sorted_draws, components(theta)))
  tests_of <- function(draws) {
    Map(posterior_test, sorted(draws$theta), claims, list(draws$weights), request$alpha)
  }
  tests_without <- function(set) {
    draws <- tryCatch(
      without_warnings(draws_without(engine, rows_of_sets(list(set), units)[[1]])),
      retrovoi_error = identity
    )
    outcome <- if (inherits(draws, "error")) {
      list(failure = "RefitFailed", message = conditionMessage(draws))
    } else {
      list(failure = NA_character_, message = word_notes(draws$note))
    }
    tests <- if (is.na(outcome$failure)) tests_of(draws) else rep(list(no_test), length(claims))
    bind_tests(lapply(tests, c, outcome))
  }
  each <- in_chunks(
    seq_len(units$count),
    \(chunk) lapply(chunk, tests_without),
    "Deleting units",
    engine$control
  )
  each <- do.call(c, each)
  tests <- bind_tests(tests_of(whole))
  deletions_of <- function(index) {
    columns <- as.list(bind_tests(lapply(each, function(tests) lapply(tests, `[`, index))))
    lost <- posterior_information_lost(analysis, claims[[index]], tests$std_error[index])
    columns <- c(
      columns,
      list(share = lost / sum(lost, na.rm = TRUE), is_exact = logical(units$count))
    )
    structure(columns, note = join_notes("MonteCarlo", columns$message[!is.na(columns$message)][1]))
  }
  p_values <- without_warnings(unit_influence(analysis))$columns$p_value
  list(
    claims = claims,
    errors = list(type = "own"),
    tests = tests,
    deletions = lapply(seq_along(claims), deletions_of),
    outliers = single_outliers(p_values),
    tests_without = tests_without,
    is_sampled = TRUE
  )
}

sorted_draws <- function(claim, components) {
  contrasts <- claim$target$contrasts
  used <- colnames(contrasts)[is_involved(contrasts)]
  columns <- match_names(used, colnames(components), "parameter")
  values <- drop(components[, columns, drop = FALSE] %*% contrasts[, used]) + claim$target$baseline
  list(order = order(values), values = sort(unname(values)))
}

posterior_test <- function(draws, claim, weights, alpha) {
  weights <- weights[draws$order]
  mean <- sum(weights * draws$values)
  sd <- sqrt(sum(weights * (draws$values - mean)^2))
  below <- cumsum(weights)
  tails <- c(sum(weights[draws$values <= claim$null]), sum(weights[draws$values >= claim$null]))
  ends <- findInterval(c(alpha / 2, 1 - alpha / 2), below) + 1
  ends <- draws$values[pmin(ends, length(below))]
  found <- list(estimate = mean, std_error = sd, statistic = (mean - claim$null) / sd)
  found[c("p_value", "conf_low", "conf_high")] <- list(min(2 * tails, 1), ends[1], ends[2])
  replace(no_test, names(found), found)
}

# PVSI is the posterior variance that a unit is expected to remove. A rough one will do for shares.
posterior_information_lost <- function(analysis, claim, sd) {
  contrasts <- claim$target$contrasts
  analysis$loss <- loss_quadratic(contrasts[, is_involved(contrasts), drop = FALSE])
  analysis$control[c("refits", "simulations")] <- list(0, 200)
  pvsi <- attempt(without_warnings(unit_influence(analysis))$columns$pvsi) %||% NA_real_
  rep_len(pvsi / (sd^2 + pvsi), analysis$units$count)
}
