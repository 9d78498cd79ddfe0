# Fitting a `smooth` again, with its basis, its penalty and its family's parameters held.

# A study's `refit`.
smooth_refitter <- function(smooth, label, names, df) {
  force(label)
  function(rows) {
    again <- smooth_without(smooth, rows)
    coefficients <- replace(smooth$coefficients, !is.na(smooth$coefficients), again$coefficients)
    new_study(
      label,
      names,
      weights = again$weights,
      coefficients = coefficients,
      vcov = function() again$vcov,
      df = df - length(rows),
      refit = smooth_refitter(
        utils::modifyList(smooth, list(weights = again$weights, coefficients = coefficients)),
        label,
        names,
        df - length(rows)
      )
    )
  }
}

# Penalised Fisher scoring from the fit, halving any step that raises the penalised deviance.
smooth_without <- function(smooth, rows) {
  smooth$weights[which(smooth$weights > 0)[rows]] <- 0
  objective <- function(coefficients) {
    mean <- smooth$family$linkinv(smooth_eta(smooth, coefficients))
    deviances <- suppressWarnings(smooth$family$dev.resids(smooth$y, mean, smooth$weights))
    sum(deviances[smooth$weights > 0]) + sum(coefficients * (smooth$penalty %*% coefficients))
  }
  coefficients <- estimated(smooth)
  height <- objective(coefficients)
  for (round in seq_len(200)) {
    problem <- smooth_problem(smooth, coefficients)
    bread <- attempt(working_bread(problem))
    if (round == 1) {
      check_still_identified(bread, problem)
    }
    score <- working_score(problem, coefficients)
    step <- drop((bread %||% NA) %*% score)
    # The squared length of the step, in standard errors.
    if (sum(step * score) < 1e-10 * smooth$dispersion) {
      vcov <- array(smooth$dispersion * bread, dim(bread), rep(list(names(coefficients)), 2))
      return(list(coefficients = coefficients + step, vcov = vcov, weights = smooth$weights))
    }
    for (halving in seq_len(30)) {
      reached <- objective(coefficients + step)
      if (isTRUE(reached <= height + 1e-8 * smooth$dispersion)) break
      step <- step / 2
    }
    coefficients <- coefficients + step
    height <- reached
  }
  fail("The refit did not converge.")
}

check_still_identified <- function(bread, problem) {
  if (is.null(bread) || max(diag(bread) * colSums(problem$x^2)) > 1e13) {
    fail("Without these rows some coefficient is not identified.")
  }
}
