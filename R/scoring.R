# Fisher scoring for a `regression` in any R family, or one of mgcv's with a single linear
# predictor. It holds `x`, `y`, `weights`, `offset`, `family`, `dispersion` and `coefficients`, and
# perhaps a `penalty`. Its rows of zero weight are not active.

regression_eta <- function(regression, coefficients) {
  as.double(regression$x %*% coefficients) + regression$offset
}

# Each row's score for its linear predictor and its expected information, less the dispersion.
row_slopes <- function(regression, eta) {
  family <- regression$family
  weights <- regression$weights %||% 1
  mean <- family$linkinv(eta)
  slopes <- if (inherits(family, "extended.family")) {
    deviance <- family$Dd(regression$y, mean, family$getTheta(), weights, level = 0)
    list(score = -deviance$Dmu / 2, information = pmax(deviance$EDmu2, 0) / 2)
  } else {
    precision <- weights / family$variance(mean)
    list(score = precision * (regression$y - mean), information = precision)
  }
  rate <- family$mu.eta(eta)
  list(score = as.double(slopes$score * rate), information = as.double(slopes$information * rate^2))
}

# The active rows' least-squares problem at `eta`, as working-rows.R takes it.
scoring_problem <- function(regression, eta = regression_eta(regression, estimated(regression))) {
  active <- active_rows(regression$weights)
  slopes <- lapply(row_slopes(regression, eta), take_rows, active)
  scales <- sqrt(pmax(slopes$information, 1e-12 * max(slopes$information)))
  list(
    x = take_rows(regression$x, active) * scales,
    residuals = slopes$score / scales,
    penalty = regression$penalty,
    dispersion = regression$dispersion
  )
}

# The regression at its optimum without these active rows, with its `bread` there.
score_without <- function(regression, rows) {
  regression$weights[which(regression$weights > 0)[rows]] <- 0
  estimate <- estimated(regression)
  state <- scoring_state(regression, estimate)
  for (round in seq_len(200)) {
    bread <- attempt(working_bread(state$problem))
    if (round == 1 && (is.null(bread) || max(diag(bread) * colSums(state$problem$x^2)) > 1e13)) {
      fail("Without these rows some coefficient is not identified.")
    }
    score <- working_score(state$problem, estimate)
    step <- drop((bread %||% not_converged()) %*% score)
    # The squared length of the step, in standard errors.
    if (sum(step * score) < 1e-12 * regression$dispersion) {
      # Where the likelihood rises for ever the errors grow, and the steps stay long.
      if (max(abs(regression$x %*% step)) > 0.01 * max(abs(state$eta), 1)) {
        not_converged(is_separated = TRUE)
      }
      regression$coefficients[!is.na(regression$coefficients)] <- estimate + step
      regression$bread <- `dimnames<-`(bread, rep(list(names(estimate)), 2))
      return(regression)
    }
    highest <- state$objective + 1e-8 * regression$dispersion + 1e-12 * abs(state$objective)
    for (share in 2^-(0:30)) {
      state <- scoring_state(regression, estimate + share * step)
      if (isTRUE(state$objective <= highest)) break
    }
    if (!isTRUE(state$objective <= highest)) break
    estimate <- estimate + share * step
  }
  not_converged()
}

# The `objective` is the penalised deviance, or NULL outside the family's range. A family with no
# `dev.resids` is only kept within its range.
scoring_state <- function(regression, coefficients) {
  eta <- regression_eta(regression, coefficients)
  family <- regression$family
  problem <- suppressWarnings(scoring_problem(regression, eta))
  deviances <- if (!is.null(family$dev.resids)) {
    suppressWarnings(family$dev.resids(regression$y, family$linkinv(eta), regression$weights))
  }
  penalty <- if (!is.null(problem$penalty)) coefficients * (problem$penalty %*% coefficients)
  objective <- sum(deviances[regression$weights > 0], penalty)
  list(eta = eta, problem = problem, objective = if (all(is.finite(problem$residuals))) objective)
}

# A linearisation's `iterate()`, from a function that gives the regression. The dispersion is held.
iterate_by_scoring <- function(regression, with_vcov = TRUE) {
  function(rows, control) {
    again <- attempt(score_without(regression(), rows))
    if (!is.null(again)) {
      structure(estimated(again), vcov = if (with_vcov) again$dispersion * again$bread)
    }
  }
}

is_linear_family <- function(family) {
  family$family == "gaussian" && family$link == "identity"
}
