# The check that a view of a brms model has the likelihood that brms's `log_lik()` gives the fit.
# Truncation is left out on both sides: brms 2.18 ignores it there, and later versions exclude a
# count's lower bound, which the Stan program includes.
check_brms_log_lik <- function(fit, draws) {
  fit$responses <- lapply(fit$responses, function(response) {
    replace(response, "bounds", list(NULL))
  })
  recorded <- recorded_responses(fit)
  sets <- unname(split(seq_len(fit$stan$N), fit$series$codes %||% seq_len(fit$stan$N)))
  ours <- function(draws, chosen, recorded) {
    rows <- unlist(sets[chosen])
    view <- brms_view(fit, draws, rows, with_measurements = FALSE)
    one <- function(set) as.double(view$log_lik(match(set, rows), c(recorded[set, ])))
    vapply(sets[chosen], one, draws$theta[, 1])
  }
  theirs <- function(kept, chosen, recorded) {
    own_brms_log_lik(fit, kept, recorded)[, vapply(sets[chosen], max, 0), drop = FALSE]
  }
  # Within a series brms gives a row's likelihood given the others. That changes as the whole
  # series' does when the last response is moved.
  moved <- recorded
  last <- vapply(sets, max, 0)
  for (response in Filter(function(response) !is.null(response$series), fit$responses)) {
    moved[last, response$columns] <- moved[last, response$columns] + stats::sd(response$recorded)
  }
  compared <- function(log_lik) {
    function(draws, chosen) {
      values <- log_lik(draws, chosen, recorded)
      if (is.null(fit$series)) values else values - log_lik(draws, chosen, moved)
    }
  }
  if (!matches_log_lik(compared(ours), compared(theirs), draws, length(sets))) {
    misread("log-likelihood")
  }
}

own_brms_log_lik <- function(fit, kept, recorded) {
  prepared <- brms::prepare_predictions(fit$model, draw_ids = kept, check_response = TRUE)
  if (has_rescor(fit)) {
    return(brms::log_lik(prepared))
  }
  of_response <- function(response, prepared) {
    prepared$data[c("lb", "ub")] <- NULL
    if (!is.null(response$series)) {
      prepared$data$Y <- recorded[, response$columns]
    }
    values <- suppressWarnings(brms::log_lik(prepared))
    values[, response$weights == 0] <- 0
    values
  }
  Reduce(`+`, Map(of_response, fit$responses, prepared$resps %||% list(prepared)))
}
