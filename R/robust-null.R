# Surprise when the model's variances are not trusted. The model's PVSI keeps its shape, and the
# other units set its scale and tail. A unit's RVSI over that shape is taken to be
#   exp(eta) F(k, nu),
# where eta is smooth in the unit's fitted value, loading and size, and linear in its predictors; k
# counts the directions in which it moves the target; and nu sets the tail. For one direction, the
# root of F is |t|. Each (k, nu) of a grid is fitted by penalised likelihood, and the tail areas are
# averaged by their likelihoods. A unit never helps to fit its own null.

# Below this many units, even a scale and a tail are too uncertain to give a p-value.
fewest_units <- 15

# From the heaviest tail that has a variance, to one that is all but normal.
null_tails <- c(3, 4, 6, 10, 20, 50)
null_directions <- c(1, 1.5, 2.5, 4, 7, 12, 25)

# With fewer units than this for each, the predictors' slopes would be mostly noise.
units_per_predictor <- 40
most_predictors <- 12

# The work that each training row adds, over the whole grid.
null_seconds <- 2.5e-6

# The `scale` by which to multiply each unit's shape, and its `p_value`. `ratios` are RVSI over the
# shape, `basis` is that of eta, and `directions` is the most that each unit can have.
fitted_null <- function(ratios, basis, directions, is_discrete, control) {
  count <- length(ratios)
  typical <- stats::median(ratios[ratios > 0])
  ratios <- pmax(ratios / typical, 1e-12)
  grid <- expand.grid(nu = null_tails, k = unique(pmin(null_directions, max(directions))))
  # Spread over the order of the ratios, so that the order of the rows does not matter.
  ranked <- order(ratios)
  size <- affordable(control, "diagnostics", null_seconds, count, least = 500)
  places <- (seq_len(size) - 0.5) * count / size
  training_rows <- ranked[ceiling(places)]
  judge <- function(training_rows, judged) {
    fits <- Map(
      function(k, nu) fit_null(ratios, basis, pmin(directions, k), nu, training_rows, judged),
      grid$k,
      grid$nu
    )
    average_nulls(fits, ratios[judged], is_discrete)
  }
  found <- judge(training_rows, seq_len(count))
  # One step does not undo the pull of the most extreme units, so they are left out in earnest. One
  # that has no neighbours can bend the null so far that only its ratio shows it to be extreme.
  extreme <- utils::head(order(found$p_value), 2)
  gross <- utils::tail(ranked, 2)
  extreme <- union(extreme[found$p_value[extreme] < 0.01], gross[ratios[gross] > 20])
  for (unit in intersect(extreme, training_rows)) {
    found <- Map(replace, found, unit, judge(setdiff(training_rows, unit), unit))
  }
  # The mean of the others, summed from both ends so that a gross ratio cannot swamp it.
  relative <- ratios / exp(found$eta)
  others <- cumsum(c(0, relative[-count])) + rev(cumsum(c(0, rev(relative)[-count])))
  list(scale = typical * exp(found$eta) * others / (count - 1), p_value = found$p_value)
}

# Polynomials in the covariates' normal scores, which bound every unit's leverage. They are flat in
# the outer 2%: extrapolated further, a variance is so uncertain that no error is surprising.
null_basis <- function(smooth, predictors, count) {
  powers <- function(values, degree) {
    ranks <- if (length(values) > 0 && all(is.finite(values))) ranks_with_ties(values)
    distinct <- sum(!duplicated(ranks))
    if (distinct > 1) {
      scores <- stats::qnorm((ranks - 0.5) / count)
      scale(outer(pmin(pmax(scores, -2), 2), seq_len(min(degree, distinct - 1)), `^`))
    }
  }
  columns <- c(
    lapply(smooth, powers, findInterval(count, c(0, 60, 300))),
    if (!is.null(predictors)) lapply(seq_len(ncol(predictors)), \(j) powers(predictors[, j], 1))
  )
  unname(cbind(rep(1, count), do.call(cbind, columns)))
}

# Values are tied if they differ only by rounding, which does not depend on their origin until that
# has taken nearly all their digits.
ranks_with_ties <- function(values) {
  ranked <- order(values, method = "radix")
  sorted <- as.double(values[ranked])
  ends <- sorted[ceiling(c(0.05, 0.95) * length(sorted))]
  sizes <- tabulate(cumsum(c(TRUE, diff(sorted) > max(1e-9 * diff(ends), 1e-13 * abs(ends)))))
  replace(sorted, ranked, rep(cumsum(sizes) - (sizes - 1) / 2, sizes))
}

# The precision of a normal prior on each slope: a standard deviation of a covariate is not expected
# to change the variance by much more than a factor of e.
null_shrinkage <- 1

# For the `judged` units: `eta`, its `variance`, and the other `training_rows`' log `likelihood`.
fit_null <- function(ratios, basis, k, nu, training_rows, judged) {
  x <- basis[training_rows, , drop = FALSE]
  odds <- log(k * ratios / nu)[training_rows]
  own_k <- k[training_rows]
  penalty <- c(0, rep(null_shrinkage, ncol(x) - 1))
  densities <- function(eta) {
    own_k / 2 * (odds - eta) + (own_k + nu) / 2 * stats::plogis(eta - odds, log.p = TRUE)
  }
  objective <- function(slopes) sum(densities(drop(x %*% slopes))) - sum(penalty * slopes^2) / 2
  slopes <- numeric(ncol(x))
  value <- objective(slopes)
  # The objective is concave, so Newton's method with halving finds its maximum.
  for (iteration in 1:50) {
    share <- stats::plogis(odds - drop(x %*% slopes))
    scores <- ((own_k + nu) * share - own_k) / 2
    curvature <- (own_k + nu) / 2 * share * (1 - share)
    covariance <- chol2inv(chol(crossprod(x * sqrt(curvature)) + diag(penalty + 1e-6, ncol(x))))
    step <- drop(covariance %*% (crossprod(x, scores) - penalty * slopes))
    if (max(abs(step)) < 1e-4) {
      break
    }
    step <- step / max(1, abs(step) / 3)
    while ((reached <- objective(slopes + step)) < value && max(abs(step)) > 1e-6) {
      step <- step / 2
    }
    slopes <- slopes + step
    value <- reached
  }
  own <- densities(drop(x %*% slopes)) - lbeta(own_k / 2, nu / 2)
  place <- match(judged, training_rows)
  of_own <- function(values) replace(values[place], is.na(place), 0)
  at <- basis[judged, , drop = FALSE]
  variance <- rowSums((at %*% covariance) * at)
  variance <- variance / pmax(1 - variance * of_own(curvature), 0.05)
  list(
    k = k[judged],
    nu = nu,
    eta = drop(at %*% slopes) - variance * of_own(scores),
    variance = variance,
    likelihood = sum(own) - of_own(own)
  )
}

average_nulls <- function(fits, ratios, is_discrete) {
  top <- do.call(pmax, lapply(fits, `[[`, "likelihood"))
  total <- p_value <- eta <- 0
  for (fit in fits) {
    weight <- exp(fit$likelihood - top)
    if (max(weight) > 1e-4) {
      # A log scale of variance v thickens the tail as 2 / v degrees of freedom would.
      tail <- 1 / (1 / fit$nu + fit$variance / 2)
      total <- total + weight
      beyond <- stats::pf(ratios / exp(fit$eta), fit$k, tail, lower.tail = FALSE)
      p_value <- p_value + weight * beyond
      eta <- eta + weight * fit$eta
    }
  }
  # Where events are rare, only the lightest tail follows the mean ratio and not the usual one.
  eta <- if (is_discrete) fits[[length(null_tails)]]$eta else eta / total
  list(eta = eta, p_value = p_value / total)
}
