# Some rows of a brms model under some draws, as posterior-pointwise.R asks for them.

# Terms whose latent values brms can place only among the fitted rows.
needs_all_rows <- function(stan) {
  exact <- grep("^Dgp", names(stan), value = TRUE)
  !all(sub("^Dgp", "NBgp", exact) %in% names(stan)) || any(startsWith(names(stan), "Jloc"))
}

# The `parts` are brms's prepared predictions for each response, and the rows are `at` these
# places in them.
prepare_rows <- function(fit, draws, rows) {
  is_whole <- needs_all_rows(fit$stan)
  prepared <- explain_failure(
    suppressWarnings(brms::prepare_predictions(
      with_brms_draws(fit, draws),
      newdata = if (!is_whole) fit$model$data[rows, , drop = FALSE],
      incl_autocor = is.null(fit$series),
      check_response = TRUE
    )),
    "Preparing brms's predictions"
  )
  plain <- function(part) {
    part$data[c("weights", "lb", "ub", "cens", "rcens")] <- NULL
    part
  }
  parts <- lapply(prepared$resps %||% list(prepared), plain)
  list(parts = parts, at = if (is_whole) rows else seq_along(rows))
}

# Once, and not for every response.
with_evaluated_parameters <- function(part) {
  for (name in names(Filter(is.list, part$dpars))) {
    part$dpars[[name]] <- brms::get_dpar(part, name)
  }
  part
}

brms_view <- function(fit, draws, rows, with_measurements = TRUE) {
  prepared <- prepare_rows(fit, draws, rows)
  if (has_latent_predictors(fit)) {
    return(latent_view(fit, prepared$parts, draws, rows, with_measurements))
  }
  view_of <- function(parts) {
    parts <- lapply(parts, with_evaluated_parameters)
    if (has_rescor(fit)) {
      return(rescor_law(fit, parts, prepared$at, draws, rows))
    }
    law <- function(response, part) response_law(fit, response, part, prepared$at, draws, rows)
    independent_laws(Map(law, fit$responses, parts), fit$responses)
  }
  view <- view_of(prepared$parts)
  if (!needs_all_rows(fit$stan)) {
    view$shifted <- function(change, design) {
      view_of(Map(with_added_columns, prepared$parts, fit$responses, list(change), list(design)))
    }
  }
  view
}

independent_laws <- function(laws, responses) {
  log_lik <- function(places, response) {
    response <- matrix(response, length(places))
    total <- 0
    for (index in seq_along(laws)) {
      total <- total + laws[[index]]$log_lik(places, response[, responses[[index]]$columns])
    }
    total
  }
  simulate <- function() do.call(cbind, unname(lapply(laws, function(law) law$simulate())))
  list(log_lik = log_lik, simulate = simulate)
}

# A change in group-level effects acts as further population-level columns would.
with_added_columns <- function(part, response, change, design) {
  for (kind in c("dpars", "nlpars")) {
    for (name in names(part[[kind]])) {
      prefix <- if (kind == "dpars") {
        brms_prefix(name, response$name)
      } else {
        brms_prefix("", response$name, name)
      }
      own <- design$parts == prefix
      if (any(own) && is.list(part[[kind]][[name]])) {
        fixed <- part[[kind]][[name]][["fe"]]
        has_columns <- isTRUE(ncol(fixed[["X"]]) > 0)
        part[[kind]][[name]][["fe"]] <- list(
          X = cbind(if (has_columns) fixed[["X"]], design$z[, own, drop = FALSE]),
          b = cbind(if (has_columns) unclass(fixed[["b"]]), change[, own, drop = FALSE])
        )
      }
    }
  }
  part
}
