# The engine for a model that works out for itself what deleting a unit does. Its `changes` holds:
#   is_exact   whether that is exact, and so is the method "exact" and not "laplace"
#   measure(units, target, control)  for `units` as the core takes them: `sets` of active rows, or
#              each row's `codes` and their `count`, or only a `count` of single rows. The `target`
#              has `contrasts`, whose product with a change has the loss as its squared length, and
#              under a hypothesis the `cuts` on its one row. It returns, for each unit:
#                change    a row of the coefficients with the unit less those without; NA where a
#                          coefficient is lost with the unit
#                pvsi      the squared length to be expected given the rest; NULL if unknown
#                p_value   the chance of a squared length as large; NULL for a Gaussian one
#                note      optionally, codes or sentences
#                scale, df optionally under a hypothesis, its standard error without the unit and
#                          the degrees of freedom of that
#                columns   optionally, finished rvsi, pvsi, evoir and p_value, used as they are
# and optionally:
#   iterate, variances   see refine.R
#   remark     a sentence on what the approximation holds fixed
#   has_repeats  TRUE if a row's weight repeats its response
#   metric     the root of `loss_fit()`'s Q, if that is not the inverse of `vcov()`
changes_engine <- function(analysis) {
  study <- analysis$study
  engine <- analysis
  engine$changes <- if (analysis$method == "refit") refit_changes(analysis) else study$changes
  target <- linear_target(analysis$loss, study, study$coefficients)
  contrasts <- target$contrasts
  if (target$is_fit) {
    root <- engine$changes$metric
    covariance <- if (is.null(root)) study$vcov() else chol2inv(qr.R(qr(root, tol = 0)))
    target$metric <- inverse_root(contrasts %*% tcrossprod(covariance, contrasts))
  }
  weighted <- weighted_contrasts(target)
  if (nrow(weighted) > ncol(weighted)) {
    weighted <- core(rust_triangle, analysis$control, x = weighted)
  }
  engine$target <- target
  engine$weighted <- list(contrasts = weighted, cuts = target$cuts)
  engine$centre <- unname(drop(contrasts %*% estimated(study)))
  engine$se <- standard_errors(contrasts, study$vcov())
  if (!all(is.finite(engine$se))) {
    fail("The fit's standard errors are missing or not finite, so influence has no scale.")
  }
  if (!is.null(target$cuts)) {
    engine$probabilities <- chances_at(engine, engine$centre, engine$se)[1, ]
  }
  engine
}

standard_errors <- function(contrasts, covariance) {
  unname(sqrt(pmax(rowSums((contrasts %*% covariance) * contrasts), 0)))
}

# A row of the classes' probabilities, in the user's order, for each location of the combination.
chances_at <- function(engine, location, scale, df = NULL) {
  target <- engine$target
  ln_chances <- core(
    rust_class_chances,
    engine$control,
    cuts = target$cuts,
    location = location,
    scale = rep_len(scale, length(location)),
    df = as.double(rep_len(df %||% engine$study$df, length(location)))
  )
  `colnames<-`(exp(ln_chances), target$classes)[, target$display, drop = FALSE]
}

#' @export
unit_influence.voi_changes <- function(analysis) {
  engine <- changes_engine(analysis)
  found <- measure_changes(engine, core_units(analysis$units))
  list(columns = found$columns, target = found$target, info = changes_provenance(engine))
}

#' @export
unit_shifts.voi_changes <- function(analysis) {
  engine <- changes_engine(analysis)
  check_memory(16 * analysis$units$count * length(engine$se), analysis$control)
  found <- measure_changes(engine, core_units(analysis$units))
  list(
    shift = measured_moves(found, engine),
    target = found$target,
    note = found$columns$note,
    info = changes_provenance(engine)
  )
}

#' @export
shift_without.voi_changes <- function(analysis, rows) {
  engine <- changes_engine(analysis)
  target <- engine$target
  found <- measure_changes(engine, list(sets = list(rows), count = 1))
  if (is.na(found$columns$shift)) {
    fail("{word_notes(found$columns$note, analysis)}")
  }
  location <- engine$centre - drop(measured_moves(found, engine))
  again <- attempt(refit_estimates(engine$study, rows, with_vcov = TRUE, engine$control))
  scale <- if (!is.null(again)) standard_errors(target$contrasts, again$vcov)
  is_known <- length(scale) > 0 && all(is.finite(scale))
  scale <- if (is_known) scale else engine$se
  # Intervals are made where they cannot leave the components' range.
  link <- stats::make.link(target$link %||% target$range %||% "identity")
  rate <- abs(link$mu.eta(link$linkfun(engine$centre + target$baseline)))
  side <- function(centre, scale, df) {
    t_marginals(link$linkfun(centre + target$baseline), scale / rate, df, link)
  }
  list(
    components = rownames(target$contrasts),
    with = side(engine$centre, engine$se, engine$study$df),
    without = side(location, scale, again$df %||% engine$study$df),
    se = engine$se,
    metric = target$metric,
    note = join_notes(found$columns$note, "SameErrors"[!is_known]),
    info = changes_provenance(
      engine,
      probabilities_without = if (!is.null(target$cuts)) {
        chances_at(engine, location, scale, again$df)[1, ]
      }
    )
  )
}

changes_provenance <- function(engine, ...) {
  provenance(engine, probabilities = engine$probabilities, ...)
}

# A component is unknown only if it needs a coefficient that is.
component_changes <- function(change, contrasts) {
  is_lost <- is.na(change)
  shifts <- tcrossprod(replace(change, is_lost, 0), contrasts)
  if (any(is_lost)) replace(shifts, tcrossprod(is_lost, contrasts != 0) > 0, NA) else shifts
}
