# The method "integrate". A study's `integrable` holds:
#   problem(prior, control)  the `model`, `prior` and `start`, as the core takes them
#   fit_metric(control)      the metric of `loss_fit()`, or NULL for the posterior's own
#   variances                see `variance_labels()`
# An engine is the analysis with that `problem`, its `target`, and the target `for_core`.
integration_engine <- function(analysis) {
  engine <- analysis
  study <- analysis$study
  engine$problem <- study$integrable$problem(analysis$prior, analysis$control)
  is_variance <- inherits(analysis$loss, "voi_loss_variance")
  engine$target <- if (is_variance) {
    new_target(variance_contrasts(analysis$loss, study$integrable$variances))
  } else {
    linear_target(analysis$loss, study, study$coefficients)
  }
  if (engine$target$is_fit) {
    engine$target$metric <- study$integrable$fit_metric(analysis$control) %||% own_metric(engine)
  }
  engine$for_core <- c(integration_target(engine), is_variance = is_variance)
  engine
}

integration_target <- function(engine) {
  target <- engine$target
  each <- function(values) as.double(rep_len(values, nrow(target$contrasts)))
  if (!is.null(target$cuts)) {
    list(combination = c(target$contrasts), cuts = target$cuts, contrasts = t(c(1, 0)), offset = 0)
  } else if (!is.null(target$link)) {
    list(link = target$link, contrasts = as_double_matrix(target$x), offset = each(target$offset))
  } else {
    weighted <- weighted_contrasts(target)
    if (nrow(weighted) > ncol(weighted)) {
      weighted <- core(rust_triangle, engine$control, x = weighted)
    }
    list(weighted = weighted, contrasts = target$contrasts, offset = each(target$baseline))
  }
}

own_metric <- function(engine) {
  engine$for_core <- integration_target(engine)
  inverse_root(run_integration(engine, list(count = 0))$covariance)
}

# Whether the integration fails or is poor depends on no unit, so every verb gets the same answer.
run_integration <- function(engine, units, ...) {
  control <- engine$control
  found <- core(
    rust_integrate,
    control,
    model = engine$problem$model,
    prior = engine$problem$prior,
    start = engine$problem$start,
    target = engine$for_core,
    units = units,
    simulations = control$simulations,
    refits = if (!is.null(control$refits)) min(control$refits, .Machine$integer.max),
    may_decline = engine$is_automatic,
    ...
  )
  if (is.null(found)) {
    fail(
      "This posterior could not be integrated: it has over eight variance parameters, or is far
       from normal.",
      advise_method("reweight", engine),
      "integration"
    )
  }
  found
}

# `work(engine)`; or, if the method was left to us and integration is poor, `verb` by sampling.
integrate_or_sample <- function(analysis, verb, work) {
  if (!analysis$is_automatic) {
    return(work(integration_engine(analysis)))
  }
  tryCatch(
    work(integration_engine(analysis)),
    retrovoi_error_integration = function(cause) {
      verb(with_method(analysis, "reweight", analysis$prior))
    }
  )
}

#' @export
unit_influence.voi_integration <- function(analysis) {
  integrate_or_sample(analysis, unit_influence, function(engine) {
    found <- integrate_units(engine, core_units(engine$units))
    list(
      columns = c(
        measure_columns(found),
        largest_shift_columns(found$target, found$shift),
        if (!is.null(found$probabilities)) {
          list(probability_without = unname(found$units$chances[, 1]))
        }
      ),
      target = found$target,
      info = integration_provenance(engine, found)
    )
  })
}

#' @export
unit_shifts.voi_integration <- function(analysis) {
  integrate_or_sample(analysis, unit_shifts, function(engine) {
    found <- integrate_units(engine, core_units(engine$units), has_prospects = FALSE)
    c(found[c("shift", "target", "note")], list(info = integration_provenance(engine, found)))
  })
}

# What the core found, with the units' `shift`, `note` and classes' `chances`, and the `target`.
integrate_units <- function(engine, units, has_prospects = TRUE, ...) {
  found <- run_integration(engine, units, has_prospects = has_prospects, ...)
  target <- engine$target
  count <- length(found$units$rvsi)
  found$shift <- rep(found$estimate, each = count) - found$units$without
  found$target <- list(
    components = rownames(target$contrasts),
    estimate = found$estimate,
    se = found$se,
    shift_squares = colSums(standardised_moves(found, found$shift)^2, na.rm = TRUE),
    rvsi_per_se = if (target$is_fit) {
      mean(rowSums((target$metric %*% found$covariance) * target$metric))
    }
  )
  if (!is.null(target$cuts)) {
    found$probabilities <- stats::setNames(found$chances, target$classes)[target$display]
    chances <- `colnames<-`(found$units$chances, target$classes)
    found$units$chances <- chances[, target$display, drop = FALSE]
  }
  found$note <- integration_notes(found)
  found
}

integration_notes <- function(found) {
  units <- found$units
  note <- rep(NA_character_, length(units$rvsi))
  if (found$is_poor) {
    note[] <- if (found$is_rare) "RareClass" else "FarFromNormal"
  } else {
    note <- add_note(note, which(units$pvsi > 0 & units$pvsi_se > 0.25 * units$pvsi), "Inexact")
  }
  note <- add_note(note, which(is.na(units$rvsi + units$pvsi)), "NotIntegrated")
  note <- add_note(note, units$uncovered, "OffLattice")
  add_note(note, units$left_to_prior, "PriorOnly")
}

measure_columns <- function(found) {
  units <- found$units
  pvsi <- ifelse(units$pvsi > 0, units$pvsi, NA_real_)
  evoir <- units$rvsi / pvsi
  list(
    rvsi = units$rvsi,
    pvsi = units$pvsi,
    evoir = evoir,
    p_value = replace(units$p_value, is.na(evoir), NA),
    note = add_note(found$note, which(units$pvsi == 0 & !found$is_rare), "NoEffect"),
    rvsi_se = units$rvsi_se,
    pvsi_se = units$pvsi_se,
    evoir_se = sqrt((units$rvsi_se / pvsi)^2 + (evoir * units$pvsi_se / pvsi)^2),
    pareto_k = rep(NA_real_, length(evoir)),
    refit = seq_along(evoir) %in% units$refitted
  )
}

integration_provenance <- function(engine, found, ...) {
  provenance(engine, nodes = found$nodes, probabilities = found$probabilities, ...)
}
