# A GLM with absorbed effects, by one scoring step on its working least-squares problem. `data` is
# as for `fit_panel()`, with the response on the scale of the mean.
absorbed_glm_study <- function(data, family, eta, dispersion, parts, control) {
  working <- row_slopes(c(data, list(family = family)), eta)
  mean <- family$linkinv(eta)
  problem <- data
  problem$weights <- pmax(working$information, .Machine$double.xmin)
  slopes <- attempt(drop(data$x[, names(parts$coefficients), drop = FALSE] %*% parts$coefficients))
  problem$y <- working$score / problem$weights + slopes
  fit <- matching_panel_fit(problem, parts$coefficients, control, same_fit_tolerance)
  if (is.null(fit)) {
    return(do.call(new_study, parts))
  }
  fit[c("dispersion", "coefficients")] <- list(dispersion, parts$coefficients)
  one_step <- panel_changes(fit)$measure
  has_counts <- all(data$weights == 1) && all(data$y == round(data$y))
  row_tail <- if (has_counts) discrete_tails[[family$family]]
  measure <- function(units, target, control) {
    # The engine scores any hypothesis, once it has iterated the leading units.
    found <- one_step(units, target["contrasts"], control)
    p_value <- found$columns$p_value
    if (!is.null(row_tail) && is.null(units$sets) && is.null(units$codes)) {
      tested <- !is.na(p_value)
      p_value[tested] <- row_tail(data$y[tested], mean[tested], panel_leverage(fit)[tested])
    } else if (!is.null(row_tail)) {
      extreme <- which(p_value < doubtful_tail)
      is_sparse <- function(rows) min(mean[rows]) < fewest_expected
      is_skewed <- vapply(rows_of_units(units, extreme), is_sparse, NA)
      found$note <- add_note(found$note, extreme[is_skewed], "SkewedTail")
    }
    c(found[c("change", "note")], list(pvsi = found$columns$pvsi, p_value = p_value))
  }
  parts$changes <- list(
    is_exact = FALSE,
    measure = measure,
    metric = fit$root / sqrt(dispersion),
    iterate = iterate_by_refit(parts),
    remark = "Changes are one scoring step from the fit, and refits for the leading units."
  )
  parts$scores <- panel_scores(fit, family$variance(mean) / (data$weights %||% 1))
  parts$residuals <- function() {
    list(
      fitted = mean,
      standardised = panel_residuals(fit)$standardised,
      is_discrete = !is.null(row_tail),
      has_dispersion = !family$family %in% names(discrete_tails)
    )
  }
  do.call(new_study, parts)
}

# A group's Gaussian p-value is doubtful this far out if it expects fewer events than this in some
# row (Cochran 1954, Biometrics 10).
doubtful_tail <- 0.001
fewest_expected <- 5

# The chance of a response at least as far from its fitted mean, which a Gaussian tail understates.
discrete_tails <- list(
  binomial = function(y, mean, leverage) ifelse(abs(y - mean) > 0.5, 1 - abs(y - mean), 1),
  # Given the total that estimates its level's effect, a count is binomial with its leverage as the
  # probability. That is exact for one factor alone, and has the right variance for any design.
  poisson = function(y, mean, leverage) {
    size <- pmax(mean / pmax(leverage, 1e-9), y)
    at_least <- function(count, lower) {
      is_inside <- count > 0 & count < size + 1
      others <- pmax(size - count + 1, 0)
      inside <- stats::pbeta(mean / size, pmax(count, 1), others, lower.tail = lower)
      ifelse(is_inside, inside, (count <= 0) == lower)
    }
    gap <- abs(y - mean) - 1e-7
    pmin(at_least(ceiling(mean + gap), TRUE) + at_least(floor(mean - gap) + 1, FALSE), 1)
  }
)
