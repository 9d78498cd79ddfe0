# Robust errors revise what any engine gives. They leave a unit's shift of the estimate alone, and
# change the standard errors that measure it and the distribution that it is expected to follow.

# The analysis as its engine should see it. A hypothesis is worked out afterwards, from the shifts
# of its combination.
model_based <- function(analysis) {
  class(analysis) <- setdiff(class(analysis), "voi_robust")
  if (!is.null(analysis$errors$target$cuts)) {
    analysis$loss <- loss_quadratic(analysis$errors$target$contrasts)
  }
  # "laplace" gives every unit the same residual variance, so that their PVSIs are one shape.
  if (analysis$method == "exact") {
    analysis$method <- "laplace"
  }
  analysis
}

# An engine's `info`, put back in terms of what was asked.
robust_info <- function(info, analysis, ...) {
  info[c("loss", "method")] <- list(analysis$loss$label, analysis$method)
  info$remark <- c(if (analysis$method != "exact") info$remark, analysis$loss$remark)
  info$remark <- unique(info$remark)
  utils::modifyList(info, list(...))
}

#' @export
unit_influence.voi_robust <- function(analysis) {
  found <- unit_influence(model_based(analysis))
  shape <- found$columns$pvsi
  found <- in_robust_errors(found, analysis)
  found$columns <- with_fitted_null(found$columns, analysis)
  found$info <- robust_info(found$info, analysis)
  if (is.null(analysis$errors$target$cuts)) found else with_robust_classes(found, analysis, shape)
}

#' @export
unit_shifts.voi_robust <- function(analysis) {
  found <- unit_shifts(model_based(analysis))
  found$target <- robust_target(found$target, analysis$errors$se)
  found$info <- robust_info(found$info, analysis)
  found
}

robust_target <- function(target, se) {
  target$shift_squares <- target$shift_squares * (target$se / se)^2
  target$se <- se
  target$rvsi_per_se <- NULL
  target
}

in_robust_errors <- function(found, analysis) {
  se <- analysis$errors$se
  if (isTRUE(all(abs(found$target$se / se - 1) < 1e-10))) {
    return(found)
  }
  component <- as.integer(found$columns$component)
  move <- found$columns$shift * found$target$se[component]
  found$columns$shift <- unname(move / se[component])
  found$target <- robust_target(found$target, se)
  seconds <- 1e-7 * length(se) * analysis$units$count
  if (length(se) > 1 && affordable(analysis$control, "components", seconds, 1) == 1) {
    moves <- without_warnings(unit_shifts(model_based(analysis)))$shift
    moves[is.na(component), ] <- NA
    columns <- largest_shift_columns(found$target, moves)
    found$columns[names(columns)] <- columns
  }
  found
}

with_fitted_null <- function(columns, analysis) {
  directions <- min(dim(analysis$errors$target$contrasts))
  if (analysis$method == "refit") columns else with_null_from_others(columns, analysis, directions)
}

# The measures once the other units have set their scale and tail. A unit can move the target in at
# most so many `directions`.
with_null_from_others <- function(columns, analysis, directions) {
  codes <- analysis$units$codes
  sizes <- if (is.null(codes)) rep(1, length(columns$rvsi)) else tabulate(codes)
  shape <- if (all(is.na(columns$pvsi))) sizes else columns$pvsi
  usable <- which(is.finite(columns$rvsi) & is.finite(shape) & shape > 0)
  residuals <- if (!is.null(analysis$study$residuals)) analysis$study$residuals()
  if (max(sizes) == 1 && is_binary(residuals)) {
    return(columns)
  }
  if (sum(columns$rvsi[usable] > 0) < fewest_units) {
    columns$p_value[] <- NA
    columns$note <- add_note(columns$note, usable, "FewUnits")
    return(columns)
  }
  of_units <- function(values) {
    is_grouped <- !is.null(codes) && !is.null(values)
    take_rows(if (is_grouped) rowsum(values, codes) / sizes else values, usable)
  }
  smooth <- list(c(of_units(residuals$fitted)), signif(shape / sizes, 8)[usable], sizes[usable])
  is_discrete <- isTRUE(residuals$is_discrete)
  null <- fitted_null(
    columns$rvsi[usable] / shape[usable],
    null_basis(smooth, of_units(few_predictors(analysis$study, length(usable))), length(usable)),
    pmin(sizes[usable], directions),
    is_discrete,
    analysis$control
  )
  columns$pvsi[usable] <- shape[usable] * null$scale
  columns$evoir[usable] <- columns$rvsi[usable] / columns$pvsi[usable]
  # A rare count stands far out from the zeros around it, and the model knows how likely it was.
  least <- if (is_discrete) columns$p_value[usable] else 0
  columns$p_value[usable] <- pmax(null$p_value, least, na.rm = TRUE)
  columns
}

# The design's columns, if there are units enough to learn how the variance follows each.
few_predictors <- function(study, count) {
  if (length(estimated(study)) <= min(count / units_per_predictor, most_predictors)) {
    x <- attempt(study$predictor(NULL, "link")$jacobian)
    if (identical(nrow(x), length(study$rows))) take_rows(x, study$active)
  }
}

#' @export
shift_without.voi_robust <- function(analysis, rows) {
  found <- shift_without(model_based(analysis), rows)
  target <- analysis$errors$target
  link <- stats::make.link(target$link %||% "identity")
  target <- on_link_scale(target)
  with <- test_claims(analysis$study, analysis$errors, component_claims(target))
  without <- components_without(analysis, rows, target)
  if (is.null(without)) {
    without <- with
    found$note <- join_notes(found$note, "ErrorsHeld")
  }
  without$estimate <- link$linkfun(found$without$mean)
  scale <- analysis$errors$scale
  side <- function(test) t_marginals(test$estimate, test$std_error / scale, test$df, link)
  found[c("with", "without", "se")] <- list(side(with), side(without), analysis$errors$se)
  found$info <- robust_info(found$info, analysis)
  if (!is.null(target$cuts)) {
    classes <- robust_classes(analysis, without, NA_real_)
    found$info$probabilities <- classes$with
    found$info$probabilities_without <- classes$without[1, ]
  }
  found
}

# Tests and intervals are made where the target is linear.
on_link_scale <- function(target) {
  if (!is.null(target$link)) {
    target[c("contrasts", "baseline")] <- target[c("x", "offset")]
    target$curve <- NULL
  }
  target
}

# Data not yet collected have no residuals, so they are valued under the model's own variances.
#' @export
plan_candidates.voi_robust <- function(analysis, new, sets, size, costs) {
  class(analysis) <- setdiff(class(analysis), "voi_robust")
  analysis$errors <- NULL
  found <- plan_candidates(analysis, new, sets, size, costs)
  found$info$remark <- c(found$info$remark, "PVSI trusts the model's variances.")
  found
}
