# Marginal posteriors of several components, each as a `mean`, `quantile(p)` for all of them, and
# `density(index, value)` for one.

t_marginals <- function(centre, scale, df, link) {
  direction <- sign(link$mu.eta(centre))
  density <- function(index, value) {
    eta <- link$linkfun(value)
    standardised <- (eta - centre[index]) / scale[index]
    stats::dt(standardised, df[min(index, length(df))]) / abs(scale[index] * link$mu.eta(eta))
  }
  list(
    mean = link$linkinv(centre),
    quantile = function(p) link$linkinv(centre + direction * scale * stats::qt(p, df)),
    density = density
  )
}

weighted_marginals <- function(values, weights) {
  quantile <- function(column, p) {
    order <- order(column)
    column[order[min(findInterval(p, cumsum(weights[order])) + 1, length(column))]]
  }
  density <- function(index, value) {
    bandwidth <- stats::bw.nrd0(values[, index]) * (length(weights) * sum(weights^2))^0.2
    stats::density(
      values[, index],
      bandwidth,
      weights = weights,
      from = value[1],
      to = max(value),
      n = length(value)
    )$y
  }
  list(
    mean = colSums(values * weights),
    quantile = function(p) apply(values, 2, quantile, p),
    density = density
  )
}
