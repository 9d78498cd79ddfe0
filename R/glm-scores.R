# A GLM's scores and bread, for robust errors. Beside what study.R lists, `scores` may have:
#   is_linear         whether clustered errors take the factor (n - 1) / (n - rank), as for an `lm`
#   dependence        a named list of labels per active row, within which the model correlates rows
#   jackknife(codes)  for clusters that hold every such dependence, each one's change in the
#                     coefficients
#   least_squares()   the weighted `x`, `y` and `residuals`, and the `root` of x'x, if the model is
#                     nothing more
glm_scores <- function(glm) {
  if (length(glm$random) > 0) {
    return(mixed_scores(glm))
  }
  rows <- once(function() score_rows(glm))
  c(
    scores_of_rows(rows),
    is_linear = glm$is_linear && !startsWith(glm$label, "glm"),
    least_squares = if (glm$is_linear) rows
  )
}

# The dispersion cancels between the scores and the bread, so it is left out of both.
score_rows <- function(glm) {
  if (glm$is_linear) {
    return(c(weighted_source(glm), glm$factorisation[c("root", "residuals")]))
  }
  working <- working_rows_at_fit(glm)
  x <- working$x * working$scales
  root <- if (is.null(glm$penalty)) glm$factorisation$root
  list(
    x = x,
    residuals = working$residuals * working$scales,
    root = root %||% chol(crossprod(x) + (glm$penalty %||% 0))
  )
}

working_rows_at_fit <- function(glm) {
  data <- active_data(glm)
  eta <- take_rows(glm$eta, glm$active)
  weights <- take_rows(glm$working_weights, glm$active) %||%
    working_weights(glm, eta, take_rows(glm$prior_weights, glm$active))
  list(
    x = data$x,
    scales = sqrt(weights),
    predictor = eta - data$offset,
    residuals = working_residuals(glm, eta, data$y)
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
  x <- working$x * working$scales
  y <- (working$predictor + working$residuals) * working$scales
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
