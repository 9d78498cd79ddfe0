# What a study can do with a fit from `fit_panel()`.

# `parts` are the study's other fields, which include its `label`, `rows` and `coefficients`. Those
# that it lacks come from the fit. `package_refit(rows)` is the refit by the fit's own package.
panel_study <- function(fit, parts, control, package_refit = NULL) {
  force(package_refit)
  parts$coefficients[!is.na(parts$coefficients)] <- fit$coefficients
  is_plain <- length(fit$data$factors) == 0 && is.null(fit$basis)
  fields <- list(
    vcov = function() panel_vcov(fit),
    df = fit$df,
    linearised = if (is_plain) plain_linearisation(fit, parts$coefficients),
    changes = if (!is_plain) panel_changes(fit, is_normal = identical(parts$df, Inf)),
    scores = panel_scores(fit),
    refit = function(rows) refit_panel(fit, parts, rows, control, package_refit),
    residuals = function() panel_residuals(fit)
  )
  parts$concerns <- c(parts$concerns, weak_instruments(fit))
  parts <- Filter(Negate(is.null), parts)
  fields[names(parts)] <- parts
  do.call(new_study, fields)
}

# The study of a least-squares fit from another package, or one on refits if `data` does not give
# the fit's estimates. Unless its errors are the classical ones, it is refitted by its package.
adapted_panel_study <- function(data, parts, control) {
  fit <- if (!is.null(data)) matching_panel_fit(data, parts$coefficients, control)
  if (is.null(fit)) {
    return(do.call(new_study, parts[names(parts) != "predictor"]))
  }
  package_refit <- parts$refit
  # A package may miscount the effects of disconnected sets, or adjust for small samples otherwise.
  reported <- if (is.null(parts$errors) && fit$sum_of_squares > 0) attempt(parts$vcov())
  ratio <- sqrt(c(reported[[1]] / panel_vcov(fit)[[1]], 1)[[1]])
  if (isTRUE(abs(ratio - 1) > 1e-6)) {
    fit$error_ratio <- ratio
    parts$concerns <- sprintf(
      "The fit reports standard errors %.2f times the classical ones. Shifts and tests use the
       fit's, and RVSI, PVSI and the units' p-values the classical.",
      ratio
    )[abs(ratio - 1) > 0.01]
  } else if (is.null(parts$errors)) {
    parts[c("refit", "vcov", if (!identical(parts$df, Inf)) "df")] <- NULL
  }
  panel_study(fit, parts, control, package_refit)
}

plain_linearisation <- function(fit, coefficients) {
  linearised <- linearisation(
    coefficients,
    fit$x,
    fit$residuals,
    dispersion = panel_dispersion(fit),
    df = fit$df,
    is_exact = TRUE
  )
  # With the response in reach, the kernel refits a unit whose downdate loses its digits.
  source <- function() list(x = fit$x, y = fit$data$y * sqrt(fit$data$weights))
  with_kernel_fields(linearised, list(can_refit = TRUE, source = source))
}

with_kernel_fields <- function(linearised, fields) {
  build <- linearised$kernel
  linearised$kernel <- function(...) replace(build(...), names(fields), fields)
  linearised
}

# `is_normal` says that the fit's own tests use the normal distribution and not t.
panel_changes <- function(fit, is_normal = FALSE) {
  measure <- function(units, target, control) {
    grouped <- if (!is.null(units$sets) || !is.null(units$codes)) units
    entry <- rust_panel_changes
    found <- core_changes(entry, fit, units, target, control, data = fit$data, units = grouped)
    found$scale <- if (!is.null(found$scale)) found$scale * (fit$error_ratio %||% 1)
    if (is_normal) found[names(found) != "df"] else found
  }
  list(is_exact = TRUE, measure = measure, metric = fit$root)
}

# What `changes$measure()` returns, from an `entry` of the core that scores the units `wanted`.
core_changes <- function(entry, fit, wanted, target, control, ...) {
  count <- wanted$count %||% length(wanted$sets)
  per_unit <- c(panel_measures, "note", if (!is.null(target$cuts)) c("scale", "df"))
  lengths <- rlang::rep_named(per_unit, list(count))
  lengths$change <- as.integer(c(count, ncol(fit$root)))
  found <- core(entry, control, fit = fit, target = target, lengths = lengths, ...)
  columns <- found$columns
  is_perfect <- is.null(fit$dispersion) && fit$sum_of_squares == 0 && fit$df > 0
  notes <- found$answer
  if (is_perfect && is.null(target$cuts)) {
    columns$pvsi[which(notes[columns$note] == "PerfectRest")] <- 0
    notes[notes == "PerfectRest"] <- "PerfectFit"
  }
  c(
    columns[c("change", if (!is.null(target$cuts)) c("scale", "df"))],
    list(note = notes[columns$note], columns = columns[panel_measures])
  )
}

panel_measures <- c("rvsi", "pvsi", "evoir", "p_value")

# A GLM gives the `variances` of its responses.
panel_scores <- function(fit, variances = NULL) {
  force(variances)
  problem <- function() {
    list(
      x = predicted_rows(fit),
      residuals = fit$residuals,
      weights = fit$data$weights,
      variances = variances,
      effects = lapply(fit$data$factors, c, values = 1),
      leverage = function() fit$leverage
    )
  }
  list(
    working = once(function() working_design(problem(), fit$root)),
    values = function() predicted_rows(fit) * fit$residuals,
    bread = function() chol2inv(fit$root),
    leverage = function() panel_leverage(fit),
    rank = length(fit$residuals) - fit$df,
    is_linear = is.null(fit$basis) && is.null(fit$dispersion)
  )
}

# The effects shrink the residuals of small levels most, so each is scaled by its own leverage.
panel_residuals <- function(fit) {
  variances <- pmax(panel_dispersion(fit) * pmax(1 - fit$leverage, 1e-9), .Machine$double.xmin)
  fitted <- fit$data$y - fit$residuals / sqrt(fit$data$weights)
  continuous_residuals(fitted, fit$residuals / sqrt(variances))
}

refit_panel <- function(fit, parts, rows, control, package_refit) {
  kept <- if (length(rows) > 0) -rows
  data <- lapply(fit$data[c("x", "y", "weights", "instruments")], take_rows, kept)
  if (length(data$y) == 0) {
    fail("No row is left to refit.")
  }
  data$factors <- lapply(fit$data$factors, function(factor) take_rows(factor$codes, kept))
  again <- if (is.null(kept)) replace(fit, "is_kept", TRUE) else fit_panel(data, control)
  coefficients <- parts$coefficients
  coefficients[!is.na(coefficients)][!again$is_kept] <- NA
  names <- take_rows(take_rows(parts$rows, parts$active), kept)
  rest <- list(label = parts$label, rows = names, coefficients = coefficients)
  rest$df <- if (identical(parts$df, Inf)) Inf
  if (is.null(package_refit)) {
    return(panel_study(again, rest, control))
  }
  # Only errors that are a function of the package's fit need that to be made.
  left <- take_rows(seq_along(fit$residuals), kept)
  without_more <- function(more) package_refit(sort(c(rows, left[more])))
  rest$fit <- once(function() without_more(integer())$fit())
  panel_study(again, rest, control, without_more)
}

# Below this first-stage F statistic instruments are weak (Staiger and Stock 1997, Econometrica 65).
strong_first_stage <- 10

# With several endogenous regressors F is Cragg and Donald's: that of their weakest combination.
weak_instruments <- function(fit) {
  if (is.null(fit$basis) || length(fit$coefficients) == 0) {
    return(character())
  }
  unexplained <- (fit$x - predicted_rows(fit)) %*% backsolve(fit$root, diag(ncol(fit$root)))
  ratios <- eigen(crossprod(unexplained), symmetric = TRUE, only.values = TRUE)$values
  surplus <- ncol(fit$basis) - ncol(fit$root)
  excluded <- surplus + sum(ratios > 1e-12 * max(ratios[1], 1))
  statistic <- (fit$df - surplus) / excluded / ratios[1]
  if (!isTRUE(statistic > 0 && statistic < strong_first_stage)) {
    return(character())
  }
  sprintf(
    "The instruments are weak (first-stage F = %.2g). Shifts are exact, but standard errors, PVSI
     and p-values are unreliable.",
    statistic
  )
}
