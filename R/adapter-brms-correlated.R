# brms's correlated residuals: among a row's responses, or along a series of rows. Its own
# `log_lik()` takes one draw at a time, and within a series conditions each row on the others, so
# it checks these in place of serving.

has_rescor <- function(fit) {
  isTRUE(fit$parts$rescor)
}

# A distributional parameter at one place of evaluated predictions, or NULL if there is none.
parameter_at <- function(part, name, i) {
  if (!is.null(part$dpars[[name]])) rep_len(brms::get_dpar(part, name, i = i), part$ndraws)
}

known_error <- function(part, i) {
  part$data[["se"]][i] %||% 0
}

residual_scale <- function(part, i) {
  sqrt((parameter_at(part, "sigma", i) %||% 0)^2 + known_error(part, i)^2)
}

rescor_law <- function(fit, parts, at, draws, rows) {
  names <- fit$parts$responses
  df <- if (fit$responses[[1]]$family$family == "student") draws$values[, "nu"]
  of_place <- function(i) {
    scales <- lapply(parts, residual_scale, i)
    covariance <- function(a, b) {
      correlation <- if (a == b) 1 else draws$values[, paste0("rescor__", names[b], "__", names[a])]
      scales[[a]] * scales[[b]] * correlation
    }
    correlated_law(do.call(cbind, lapply(parts, parameter_at, "mu", i)), covariance, df)
  }
  laws <- lapply(at, function(i) once(function() of_place(i)))
  weights <- fit$responses[[1]]$weights[rows]
  simulate <- function() {
    values <- vapply(laws, function(law) law()$simulate(), draws$values[, seq_along(parts)])
    matrix(aperm(values, c(1, 3, 2)), nrow(values))
  }
  log_lik <- function(place, y) weights[place] * laws[[place]]()$log_lik(y)
  list(log_lik = log_lik, simulate = simulate)
}

# "lagged" if a response is regressed on its earlier residuals, "joint" if a series has a
# covariance matrix, and otherwise NULL.
series_kind <- function(stan, suffix) {
  if (!is.null(stan[[paste0("begin_tg", suffix)]])) {
    "joint"
  } else if (!is.null(stan[[paste0("J_lag", suffix)]])) {
    "lagged"
  }
}

# Each row's series as `codes`, and the variable that names them as `by`; NULL if there are none.
# The rows must be in brms's order.
brms_series <- function(fit) {
  entry <- grep("^(begin_tg|J_lag)", names(fit$stan), value = TRUE)[1]
  if (is.na(entry)) {
    return(NULL)
  }
  count <- fit$stan$N
  marks <- fit$stan[[entry]]
  starts <- if (startsWith(entry, "J_lag")) c(1, which(marks[-count] == 0) + 1) else marks
  codes <- cumsum(seq_len(count) %in% starts)
  if (max(codes) == 1) {
    refuse_brms("autocorrelation along a single series, which every unit would cut")
  }
  named <- unlist(lapply(brms_predictors(fit$parts), function(part) all.vars(part[["ac"]])))
  names_series <- function(column) identical(match(column, unique(column)), codes)
  columns <- fit$model$data[intersect(named, names(fit$model$data))]
  by <- names(Filter(names_series, columns))
  list(codes = codes, by = if (length(by) > 0) by[1] else codes[fit$places])
}

series_law <- function(fit, response, part, at, draws, rows) {
  drawn <- function(name) {
    start <- paste0(name, response$suffix, "[")
    draws$values[, startsWith(colnames(draws$values), start), drop = FALSE]
  }
  sets <- split(order(rows), fit$series$codes[sort(rows)])
  of_series <- function(set) {
    if (response$series == "lagged") {
      return(lagged_law(part, at[set], drawn("ar"), drawn("ma")))
    }
    correlation <- series_correlation(fit, response, draws$values, rows[set], drawn)
    scales <- lapply(at[set], function(i) parameter_at(part, "sigma", i) %||% 0)
    covariance <- function(a, b) {
      scales[[a]] * scales[[b]] * correlation(a, b) + (a == b) * known_error(part, at[set[a]])^2
    }
    means <- do.call(cbind, lapply(at[set], parameter_at, part = part, name = "mu"))
    correlated_law(means, covariance, parameter_at(part, "nu", at[set[1]]))
  }
  laws <- lapply(sets, of_series)
  log_lik <- function(places, y) {
    code <- as.character(fit$series$codes[rows[places[1]]])
    laws[[code]]$log_lik(y[match(sets[[code]], places)])
  }
  simulate <- function() {
    do.call(cbind, lapply(laws, function(law) law$simulate()))[, order(unlist(sets)), drop = FALSE]
  }
  list(log_lik = log_lik, simulate = simulate)
}

# The covariance of a series' rows a >= b, for innovations of variance one.
series_correlation <- function(fit, response, values, rows, drawn) {
  cosy <- paste0("cosy", response$suffix)
  if (cosy %in% colnames(values)) {
    return(function(a, b) if (a == b) 1 else values[, cosy])
  }
  pairs <- startsWith(colnames(values), paste0("cortime", response$suffix, "__"))
  if (any(pairs)) {
    times <- fit$stan[[paste0("Jtime_tg", response$suffix)]][fit$series$codes[rows[1]], ]
    pair <- function(both) which(pairs)[choose(max(both) - 1, 2) + min(both)]
    return(function(a, b) if (a == b) 1 else values[, pair(times[c(a, b)])])
  }
  # The autocovariance of a stationary ARMA(1, 1) process.
  ar <- rowSums(drawn("ar"))
  ma <- rowSums(drawn("ma"))
  function(a, b) {
    above <- if (a == b) 1 + 2 * ar * ma + ma^2 else (1 + ar * ma) * (ar + ma) * ar^(a - b - 1)
    above / (1 - ar^2)
  }
}

# Each mean has the moving average of the earlier errors added, which gives the row's own error,
# and then their autoregression.
lagged_law <- function(part, at, ar, ma) {
  of_rows <- function(value) lapply(at, value)
  means <- of_rows(function(i) parameter_at(part, "mu", i))
  scales <- of_rows(function(i) residual_scale(part, i))
  df <- of_rows(function(i) parameter_at(part, "nu", i) %||% Inf)
  # `respond(step, mean)` gives the response at each step.
  run <- function(respond) {
    errors <- responses <- innovations <- vector("list", length(at))
    for (step in seq_along(at)) {
      past <- function(coefficients) {
        lags <- seq_len(min(ncol(coefficients), step - 1))
        Reduce(`+`, lapply(lags, function(lag) coefficients[, lag] * errors[[step - lag]]), 0)
      }
      averaged <- means[[step]] + past(ma)
      mean <- averaged + past(ar)
      responses[[step]] <- respond(step, mean)
      errors[[step]] <- responses[[step]] - averaged
      innovations[[step]] <- (responses[[step]] - mean) / scales[[step]]
    }
    list(responses = responses, innovations = innovations)
  }
  ln_density <- function(innovation, scale, df) stats::dt(innovation, df, log = TRUE) - log(scale)
  draw <- function(step, mean) mean + scales[[step]] * stats::rt(length(mean), df[[step]])
  list(
    log_lik = function(y) {
      Reduce(`+`, Map(ln_density, run(function(step, mean) y[step])$innovations, scales, df))
    },
    simulate = function() do.call(cbind, run(draw)$responses)
  )
}
