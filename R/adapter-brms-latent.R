# Predictors that a brms model treats as random: those measured with error, by `me()`, and other
# responses, by `mi()`. The model has a likelihood for their recorded values, so those count among
# a row's responses. They are deleted with the row, and simulated before the responses they predict.

has_latent_predictors <- function(fit) {
  !is.null(fit$measured) || length(unlist(lapply(fit$responses, `[[`, "predictors"))) > 0
}

# The responses that these terms take as predictors, spelt as brms names them.
imputed_names <- function(terms) {
  within <- function(call) {
    if (rlang::is_call(call, "mi")) {
      gsub("[._]", "", make.names(deparse1(call[[2]])))
    } else if (is.call(call)) {
      unlist(lapply(as.list(call)[-1], within))
    }
  }
  unique(unlist(lapply(brms_predictors(terms), function(part) within(part[["sp"]]))))
}

# The `me()` terms: their `names`, measured `values` and `errors`, and the `columns` of those among
# the responses. NULL if there are none.
measured_predictors <- function(fit) {
  drawn <- colnames(fit$values)
  names <- sub("^meanme_", "", grep("^meanme_", drawn, value = TRUE))
  of_each <- function(entry) {
    matrix(as.double(unlist(fit$stan[paste0(entry, seq_along(names))])), fit$stan$N)
  }
  used <- unlist(lapply(fit$responses, `[[`, "predictors"))
  is_chained <- function(response) response$name %in% used && length(response$predictors) > 0
  is_inexact <- function(response) response$name %in% used && !is.null(response$censor)
  is_latent <- length(c(names, used)) > 0
  refuse_brms(c(
    "me(gr = ), whose rows share one measurement"[any(startsWith(names(fit$stan), "Jme_"))],
    "me() terms whose latent values were not saved, as save_pars(latent = TRUE) would do"[
      !all(sprintf("Xme_%s[1]", names) %in% drawn)
    ],
    "a response that both has mi() predictors and is one"[
      any(vapply(fit$responses, is_chained, NA))
    ],
    "a censored mi() predictor"[any(vapply(fit$responses, is_inexact, NA))],
    "me() or mi() predictors together with gp(), autocorrelation or rescor"[
      is_latent && (has_rescor(fit) || any(grepl("^(Dgp|Jloc|J_lag|begin_tg)", names(fit$stan))))
    ]
  ))
  if (length(names) > 0) {
    before <- max(unlist(lapply(fit$responses, `[[`, "columns")))
    list(
      names = names,
      values = of_each("Xn_"),
      errors = of_each("noise_"),
      columns = before + seq_along(names)
    )
  }
}

# One row's measurements. `marginal` is their law with the latent values integrated out. Given
# them those values are normal, so `moved(latent, gaps)` turns draws that suit some measurements
# into draws that suit others, `gaps` away.
measurement_law <- function(measured, values, row) {
  names <- measured$names
  spread <- function(a, b) {
    pair <- paste0("corme__", names[b], "__", names[a])
    correlation <- if (pair %in% colnames(values)) values[, pair] else as.double(a == b)
    values[, paste0("sdme_", names[a])] * values[, paste0("sdme_", names[b])] * correlation
  }
  means <- values[, paste0("meanme_", names), drop = FALSE]
  errors <- rep(measured$errors[row, ], each = nrow(values))
  marginal <- correlated_law(means, function(a, b) {
    spread(a, b) + (a == b) * measured$errors[row, a]^2
  })
  moved <- function(latent, gaps) {
    solved <- solve_root(marginal$root, solve_root(marginal$root, gaps), transpose = TRUE)
    latent + gaps - errors^2 * solved
  }
  recorded <- rep(measured$values[row, ], each = nrow(values))
  fresh <- function() {
    latent <- correlated_law(means, spread)$simulate()
    moved(latent, recorded - latent - errors * stats::rnorm(length(latent)))
  }
  variables <- sprintf("Xme_%s[%d]", names, row)
  list(
    marginal = marginal,
    variables = variables,
    fresh = fresh,
    latent = function(measurements) {
      gaps <- array(measurements - recorded, dim(means))
      moved(values[, variables, drop = FALSE], gaps)
    }
  )
}

# The prepared predictions with these `values` of a latent predictor, at those places.
with_predictor <- function(part, holder, name, places, values) {
  for (kind in c("dpars", "nlpars")) {
    for (parameter in names(Filter(is.list, part[[kind]]))) {
      if (!is.null(part[[kind]][[parameter]][["sp"]][[holder]][[name]])) {
        part[[kind]][[parameter]][["sp"]][[holder]][[name]][, places] <- values
      }
    }
  }
  part
}

imputed_variables <- function(response, rows) {
  sprintf("Ymi%s[%d]", response$suffix, rows)
}

latent_view <- function(fit, parts, draws, rows, with_measurements) {
  count <- nrow(draws$values)
  measured <- fit$measured
  used <- unlist(lapply(fit$responses, `[[`, "predictors"))
  is_source <- vapply(fit$responses, function(response) response$name %in% used, NA)
  measurements <- if (!is.null(measured)) {
    lapply(rows, measurement_law, measured = measured, values = draws$values)
  }
  # `column(j)` gives that column of the row's responses, for all draws or for each.
  with_row <- function(parts, place, column) {
    set <- function(...) lapply(parts, with_predictor, ..., places = place)
    for (response in fit$responses[is_source]) {
      values <- if (response$is_missing[rows[place]]) {
        draws$values[, imputed_variables(response, rows[place])]
      } else {
        column(response$columns)
      }
      parts <- set("Yl", paste0("Yl", response$suffix), values = values)
    }
    if (!is.null(measured)) {
      each <- vapply(measured$columns, function(j) rep_len(column(j), count), numeric(count))
      latent <- measurements[[place]]$latent(c(each))
      for (k in seq_along(measured$names)) {
        parts <- set("Xme", measured$names[k], values = latent[, k])
      }
    }
    parts
  }
  laws_of <- function(parts) {
    law <- function(response, part) response_law(fit, response, part, seq_along(rows), draws, rows)
    Map(law, fit$responses, parts)
  }
  log_lik <- function(place, response) {
    laws <- laws_of(with_row(parts, place, function(j) response[j]))
    total <- independent_laws(laws, fit$responses)$log_lik(place, response)
    if (is.null(measured) || !with_measurements) {
      return(total)
    }
    total + measurements[[place]]$marginal$log_lik(response[measured$columns])
  }
  simulate <- function() {
    values <- array(0, c(count, length(rows), ncol(recorded_responses(fit))))
    for (place in seq_along(measurements)) {
      values[, place, measured$columns] <- measurements[[place]]$marginal$simulate()
    }
    for (stage in Filter(length, list(which(is_source), which(!is_source)))) {
      for (place in seq_along(rows)) {
        parts <- with_row(parts, place, function(j) values[, place, j])
      }
      laws <- laws_of(parts)
      for (index in stage) {
        values[, , fit$responses[[index]]$columns] <- laws[[index]]$simulate()
      }
    }
    matrix(values, count)
  }
  list(log_lik = log_lik, simulate = simulate)
}

# A refit's draws, with the latent values that left with these rows drawn from the model.
with_latent_values <- function(draws, fit, rows) {
  for (row in rows[!is.null(fit$measured)]) {
    law <- measurement_law(fit$measured, draws$values, row)
    draws$values[, law$variables] <- law$fresh()
  }
  used <- unlist(lapply(fit$responses, `[[`, "predictors"))
  for (index in seq_along(fit$responses)) {
    response <- fit$responses[[index]]
    missing <- rows[response$is_missing[rows]]
    if (response$name %in% used && length(missing) > 0) {
      part <- prepare_rows(fit, draws, missing)$parts[[index]]
      imputed <- brms_simulation(part, seq_along(missing))
      draws$values[, imputed_variables(response, missing)] <- imputed
    }
  }
  draws
}
