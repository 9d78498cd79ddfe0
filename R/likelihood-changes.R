# The `changes` of a likelihood in several linear predictors.
likelihood_changes <- function(fit, likelihood, marginal) {
  members <- if (!is.null(likelihood$observation)) {
    unname(split(seq_along(likelihood$observation), likelihood$observation))
  }
  responses_of <- function(rows) {
    sort(as.integer(if (is.null(members)) rows else unlist(members[rows])))
  }
  has_repeats <- is.null(members) && any(fit$model$weights != 1)
  tables <- once(function() list(frequency_tables(fit, members)))
  adjustment <- function() if (!is.null(marginal)) marginal$adjustment()[[1]]
  measure <- function(units, target, control) {
    wanted <- units
    if (!is.null(units$sets)) {
      wanted$sets <- lapply(units$sets, responses_of)
    } else if (!is.null(members)) {
      wanted$codes <- rep.int(units$codes %||% seq_along(members), lengths(members))
    }
    found <- core(
      rust_likelihood_effects,
      control,
      model = fit$model,
      tables = tables()[[1]],
      units = wanted,
      contrasts = if (is.null(adjustment())) target$contrasts else target$contrasts %*% adjustment()
    )
    found$change <- adjusted_changes(found$change, adjustment())
    is_needed <- holds_any(units, likelihood$indispensable)
    found$change[is_needed, ] <- NA
    found$note <- ifelse(is_needed, whole_category_note, NA_character_)
    found
  }
  # A coefficient that is infinite with the unit as well has not moved.
  settled <- function(without) {
    if (!is.null(without)) {
      is_running <- attr(without, "is_infinite")
      is_still <- (is_running | is.na(without)) & fit$is_infinite()[seq_along(without)]
      without[is_still] <- fit$fixed[which(is_still)]
      structure(without, is_infinite = is_running & !is_still)
    }
  }
  list(
    is_exact = FALSE,
    measure = measure,
    iterate = function(rows, control) {
      found <- core(rust_likelihood_refit, control, model = fit$model, rows = responses_of(rows))
      without <- settled(less_drift(found, finite_drift(fit, fit$drift)))
      if (!is.null(without) && !any(attr(without, "is_infinite"))) {
        full <- fit$fixed[seq_along(without)]
        without[] <- full - adjusted_changes(rbind(full - without), adjustment())
      }
      without
    },
    iterate_seconds = 2e-6 * length(members %||% fit$model$weights),
    variances = if (!is.null(marginal)) {
      list(seconds = marginal$seconds, refit = function(sets, target, control) {
        lapply(marginal$refit(lapply(sets, responses_of), target, control), settled)
      })
    },
    has_repeats = has_repeats,
    remark = likelihood_remark(likelihood, marginal, has_repeats)
  )
}

adjusted_changes <- function(changes, adjustment) {
  if (is.null(adjustment)) {
    return(changes)
  }
  is_lost <- is.na(changes)
  replace(tcrossprod(replace(changes, is_lost, 0), adjustment), is_lost, NA)
}

# The core's refit, less the `drift` by which the fit itself fell short of its maximum.
less_drift <- function(refit, drift) {
  if (!is.null(refit)) {
    estimate <- refit$estimate - drift[seq_along(refit$estimate)]
    structure(unname(estimate), is_infinite = refit$is_infinite == 1)
  }
}

# A parameter that is on its way to infinity has not fallen short of anything.
finite_drift <- function(fit, drift) {
  replace(drift, which(fit$is_infinite()), 0)
}

whole_category_note <- "This unit holds every response in a category, so without it the model has
  other thresholds. Merge that category with a neighbour."

likelihood_remark <- function(likelihood, marginal, has_repeats) {
  sentences <- c(
    likelihood$remark,
    held_covariance[!is.null(marginal)],
    weights_remark[has_repeats]
  )
  if (length(sentences) > 0) paste(sentences, collapse = " ")
}

held_covariance <- "The covariance of the random effects is held at its estimate,
  except for the leading units."

weights_remark <- "A weight repeats a row's response. The whole row is deleted, and it is only as
  surprising as one such response."

# Whether each unit holds the whole of any of these sets of rows.
holds_any <- function(units, sets) {
  if (!is.null(units$sets)) {
    holds <- function(rows) any(vapply(sets, function(set) all(set %in% rows), NA))
    return(vapply(units$sets, holds, NA))
  }
  holders <- lapply(sets, function(set) unique(if (is.null(units$codes)) set else units$codes[set]))
  seq_len(units$count) %in% unlist(holders[lengths(holders) == 1])
}

# Numbers the responses that are cells of one frequency table: they have the same predictors, whole
# weights and different responses. A unit with a whole table holds that many independent people.
frequency_tables <- function(fit, members) {
  weights <- fit$model$weights
  if (!is.null(members)) {
    return(rep.int(seq_along(members), lengths(members)))
  }
  if (all(weights == 1) || any(weights != round(weights))) {
    return(NULL)
  }
  # Rows with the same predictors agree in any combination of them, and others almost never do.
  mixture <- stats::setNames(sin(seq_along(fit$fixed)), names(fit$fixed))
  blocks <- unlist(lapply(fit$model$predictors, `[[`, "blocks"), recursive = FALSE)
  columns <- cbind(
    take_rows(linear_predictors(fit$design, mixture, max(fit$rows, length(weights))), fit$rows),
    do.call(cbind, lapply(blocks, `[[`, "levels"))
  )
  key <- signif(drop(columns %*% cos(seq_len(ncol(columns)))), 12)
  tables <- match(key, key)
  responses <- fit$model$responses
  cell <- complex(real = tables, imaginary = match(responses[, 1], responses[, 1]))
  is_table <- tabulate(tables)[tables] > 1 & !tables %in% tables[duplicated(cell)]
  replace(tables, !is_table, 0L)
}
