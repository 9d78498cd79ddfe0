# Oracles that refit the linear model for each unit, and share nothing with the package.

# The posterior from these rows, as a function of them.
linear_posterior <- function(fit, sigma = NULL, g = NULL) {
  x <- model.matrix(fit)[, !is.na(coef(fit)), drop = FALSE]
  y <- model.response(model.frame(fit)) - (if (is.null(fit$offset)) 0 else fit$offset)
  w <- if (is.null(fit$weights)) rep(1, nrow(x)) else fit$weights
  if (!is.null(g)) {
    x <- scale(x[, -1, drop = FALSE], colSums(w * x)[-1] / sum(w), FALSE)
    y <- y - weighted.mean(y, w)
  }
  x <- x * sqrt(w)
  y <- y * sqrt(w)
  prior <- if (!is.null(g)) chol(crossprod(x) / g)
  given <- function(rows, response = y) {
    refit <- lm.fit(
      rbind(x[rows, , drop = FALSE], prior),
      c(response[rows], numeric(NROW(prior))),
      tol = 1e-11
    )
    df <- if (!is.null(sigma)) Inf else refit$df.residual + !is.null(g)
    squares <- sum(refit$residuals^2) + if (is.null(g)) 0 else sigma(fit)^2
    list(
      mean = refit$coefficients,
      unscaled = chol2inv(qr.R(refit$qr)),
      df = df,
      variance = if (is.null(sigma)) squares / df else sigma^2
    )
  }
  list(x = x, y = y, given = given, rows = which(w > 0))
}

# P(sum(weights * chisq_1) / (chisq_df / df) > q), by Imhof's integral along the real line.
imhof <- function(weights, df, q) {
  if (length(weights) == 1) {
    return(pf(q / weights, 1, df, lower.tail = FALSE))
  }
  df <- min(df, 1e9)
  rates <- c(weights, -q / df) / max(weights)
  counts <- c(rep(1, length(weights)), df)
  integrand <- function(u) {
    terms <- outer(rates, u)
    sin(colSums(counts * atan(terms)) / 2) / (u * exp(colSums(counts * log1p(terms^2)) / 4))
  }
  ends <- c(0, 2^seq(-4, 30, 0.5))
  pieces <- mapply(
    function(a, b) {
      integrate(integrand, a, b, rel.tol = 1e-9, subdivisions = 500, stop.on.error = FALSE)$value
    },
    ends[-length(ends)],
    ends[-1]
  )
  0.5 + sum(pieces) / pi
}

# `map` is A in the loss |A (a - beta)|^2, by default the design.
by_refits <- function(fit, by = NULL, map = NULL, ..., p_values = TRUE) {
  model <- linear_posterior(fit, ...)
  map <- if (is.null(map)) model$x else map
  units <- if (is.null(by)) as.list(model$rows) else split(model$rows, by[model$rows])
  full <- model$given(model$rows)
  one <- function(rows) {
    rest <- model$given(setdiff(model$rows, rows))
    x <- model$x[rows, , drop = FALSE]
    # The posterior mean is linear in the unit's responses, whose predictive is a t.
    gain <- map %*% full$unscaled %*% t(x)
    root <- gain %*% t(chol(diag(length(rows)) + x %*% rest$unscaled %*% t(x)))
    rvsi <- sum((map %*% (full$mean - rest$mean))^2)
    pvsi <- sum(root^2) * rest$variance / (1 - 2 / rest$df)
    weights <- svd(root)$d^2
    p_value <- if (p_values) {
      imhof(weights[weights > 1e-12 * weights[1]], rest$df, rvsi / rest$variance)
    }
    c(rvsi = rvsi, pvsi = pvsi, evoir = rvsi / pvsi, p_value = p_value)
  }
  as.data.frame(do.call(rbind, lapply(units, one)))
}

class_chances <- function(location, scale, df, cuts) {
  below <- cbind(0, matrix(pt(outer(-location, cuts, `+`) / scale, df), length(location)), 1)
  below[, -1, drop = FALSE] - below[, -ncol(below), drop = FALSE]
}

# The cross-entropy gained from each row of `responses`, the unit's data, by solving afresh.
hypothesis_gain <- function(model, rows, contrast, cuts) {
  rest <- model$given(setdiff(model$rows, rows))
  full <- model$given(model$rows)
  x <- model$x[rows, , drop = FALSE]
  predictive <- diag(length(rows)) + x %*% rest$unscaled %*% t(x)
  spread <- function(posterior) drop(contrast %*% posterior$unscaled %*% contrast)
  before <- drop(class_chances(
    sum(contrast * rest$mean),
    sqrt(rest$variance * spread(rest)),
    rest$df,
    cuts
  ))
  gain <- function(responses) {
    surprise <- sweep(responses, 2, x %*% rest$mean)
    location <- sum(contrast * rest$mean) + drop(surprise %*% x %*% full$unscaled %*% contrast)
    squares <- rest$df * rest$variance + rowSums((surprise %*% solve(predictive)) * surprise)
    variance <- if (is.finite(full$df)) squares / full$df else full$variance
    after <- class_chances(location, sqrt(variance * spread(full)), full$df, cuts)
    rowSums(ifelse(after > 0, after * log(sweep(after, 2, before, `/`)), 0))
  }
  # `standard` has a row of standard multivariate t variates per simulation.
  at <- function(standard) {
    gain(sweep(sqrt(rest$variance) * standard %*% chol(predictive), 2, x %*% rest$mean, `+`))
  }
  list(rvsi = gain(t(model$y[rows])), at = at, df = rest$df)
}

hypothesis_by_integration <- function(fit, contrast, cuts, ...) {
  model <- linear_posterior(fit, ...)
  one <- function(row) {
    unit <- hypothesis_gain(model, row, contrast, cuts)
    ends <- c(-Inf, -8:8, Inf)
    piece <- function(a, b) {
      integrate(
        function(t) unit$at(cbind(t)) * dt(t, unit$df),
        a,
        b,
        rel.tol = 1e-10,
        abs.tol = 1e-15
      )$value
    }
    quantiles <- qt(ppoints(2e4), unit$df)
    c(
      rvsi = unit$rvsi,
      pvsi = sum(mapply(piece, ends[-length(ends)], ends[-1])),
      p_value = mean(unit$at(cbind(quantiles)) >= unit$rvsi)
    )
  }
  as.data.frame(do.call(rbind, lapply(model$rows, one)))
}

# The paper's recipe: average the gain over draws from the unit's predictive distribution.
hypothesis_by_simulation <- function(fit, by, contrast, cuts, ..., count = 4e4) {
  model <- linear_posterior(fit, ...)
  one <- function(rows) {
    unit <- hypothesis_gain(model, rows, contrast, cuts)
    scales <- if (is.finite(unit$df)) sqrt(unit$df / rchisq(count, unit$df)) else 1
    gains <- unit$at(scales * matrix(rnorm(count * length(rows)), count))
    c(
      rvsi = unit$rvsi,
      pvsi = mean(gains),
      pvsi_se = sd(gains) / sqrt(count),
      p_value = mean(gains >= unit$rvsi)
    )
  }
  as.data.frame(do.call(rbind, lapply(split(model$rows, by), one)))
}

# Generalised least squares without each unit, the covariance held at the lmer fit's.
by_gls <- function(fit, groups, map = NULL) {
  x <- lme4::getME(fit, "X")
  y <- lme4::getME(fit, "y") - lme4::getME(fit, "offset")
  random <- as.matrix(lme4::getME(fit, "Z") %*% lme4::getME(fit, "Lambda"))
  covariance <- sigma(fit)^2 * (tcrossprod(random) + diag(1 / weights(fit)))
  given <- function(rows) {
    whitened <- solve(covariance[rows, rows], x[rows, , drop = FALSE])
    variance <- solve(crossprod(whitened, x[rows, , drop = FALSE]))
    list(mean = variance %*% crossprod(whitened, y[rows]), variance = variance)
  }
  full <- given(seq_along(y))
  map <- if (is.null(map)) chol(solve(full$variance)) else map
  one <- function(rows) {
    rest <- given(-rows)
    c(
      rvsi = sum((map %*% (full$mean - rest$mean))^2),
      pvsi = sum(diag(map %*% (rest$variance - full$variance) %*% t(map)))
    )
  }
  as.data.frame(do.call(rbind, lapply(split(seq_along(y), groups), one)))
}
