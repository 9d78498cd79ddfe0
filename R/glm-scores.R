# A GLM's scores and bread, for robust errors. Beside what study.R lists, `scores` may have:
#   is_linear         whether clustered errors take the factor (n - 1) / (n - rank), as for an `lm`
#   dependence        a named list of labels per active row, within which the model correlates rows
#   jackknife(codes)  for clusters that hold every such dependence, each one's change in the
#                     coefficients
#   working()         the problem behind CR2, CR3 and the jackknife: see `working_design()`
#   least_squares()   the weighted `x`, `y` and `residuals`, and the `root` of x'x, if the model is
#                     nothing more
glm_scores <- function(glm) {
  if (length(glm$random) > 0) {
    return(mixed_scores(glm))
  }
  rows <- once(function() working_rows_at_fit(glm))
  c(
    scores_of_rows(rows),
    is_linear = glm$is_linear && !isTRUE(glm$is_from_glm),
    least_squares = if (glm$is_linear) rows
  )
}

# The working problem at the fit, with the `scales` of its rows and its working response `y`.
working_rows_at_fit <- function(glm) {
  if (glm$is_linear) {
    weights <- active_data(glm)$weights
    rows <- c(weighted_source(glm), glm$factorisation[c("root", "residuals")])
    return(c(rows, list(weights = weights, variances = if (isTRUE(glm$is_from_glm)) 1 / weights)))
  }
  data <- active_data(glm)
  eta <- take_rows(glm$eta, glm$active)
  weights <- take_rows(glm$working_weights, glm$active) %||%
    working_weights(glm, eta, take_rows(glm$prior_weights, glm$active))
  scales <- sqrt(weights)
  residuals <- working_residuals(glm, eta, data$y) * scales
  list(
    x = data$x * scales,
    y = (eta - data$offset) * scales + residuals,
    residuals = residuals,
    scales = scales,
    variances = glm$family$functions$mu.eta(eta)^2 / weights,
    penalty = glm$penalty,
    root = if (is.null(glm$penalty)) glm$factorisation$root
  )
}

# Generalised least squares at the fitted variances, on the working response of a GLMM. With V the
# marginal covariance, the estimate's error is (X'V^-1 X)^-1 sum_i (V^-1 X)_i r_i in the marginal
# residuals r, which are independent between rows that share no random effect.
mixed_scores <- function(glm) {
  rows <- once(function() marginal_rows(glm))
  terms <- take_term_rows(glm$random, glm$active)
  list(
    values = function() rows()$adjusted * rows()$residuals,
    bread = function() solve(rows()$information),
    dependence = stats::setNames(lapply(terms, `[[`, "codes"), vapply(terms, `[[`, "", "name")),
    jackknife = function(codes) {
      change <- function(members) {
        own <- lapply(rows()[c("x", "adjusted", "residuals")], take_rows, members)
        rest <- qr(rows()$information - crossprod(own$adjusted, own$x))
        drop(qr.coef(rest, crossprod(own$adjusted, own$residuals)))
      }
      do.call(rbind, lapply(split(seq_along(codes), codes), change))
    }
  )
}

marginal_rows <- function(glm) {
  check_installed("Matrix")
  working <- working_rows_at_fit(glm)
  x <- working$x
  y <- working$y
  spherical <- function(term) {
    parts <- eigen(term$covariance / glm$dispersion, symmetric = TRUE)
    z <- (term$z * working$scales) %*% t(t(parts$vectors) * sqrt(pmax(parts$values, 0)))
    Matrix::sparseMatrix(c(row(z)), (term$codes - 1) * ncol(z) + c(col(z)), x = c(z))
  }
  z <- do.call(cbind, lapply(take_term_rows(glm$random, glm$active), spherical))
  # Woodbury: (I + ZZ')^-1 = I - Z (I + Z'Z)^-1 Z'.
  factor <- Matrix::Cholesky(Matrix::crossprod(z), LDL = FALSE, Imult = 1)
  adjusted <- x - as.matrix(z %*% Matrix::solve(factor, Matrix::crossprod(z, x), system = "A"))
  information <- crossprod(adjusted, x)
  list(
    x = x,
    adjusted = adjusted,
    information = information,
    residuals = drop(y - x %*% solve(information, crossprod(adjusted, y)))
  )
}
