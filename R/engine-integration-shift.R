#' @export
shift_without.voi_integration <- function(analysis, rows) {
  by_sampling <- function(analysis) shift_without(analysis, rows)
  integrate_or_sample(analysis, by_sampling, function(engine) {
    found <- integrate_units(engine, list(sets = list(rows)), FALSE, has_marginals = TRUE)
    if (is.null(found$marginals$without)) {
      fail("{word_notes('NotIntegrated', analysis)}")
    }
    link <- stats::make.link(engine$target$link %||% "identity")
    is_variance <- engine$for_core$is_variance
    side <- function(nodes, mean) {
      mixture_marginals(if (is_variance) smooth_nodes(nodes) else nodes, mean, link)
    }
    without <- if (!is.null(found$probabilities)) found$units$chances[1, ]
    list(
      components = found$target$components,
      with = side(found$marginals$with, found$estimate),
      without = side(found$marginals$without, found$units$without[1, ]),
      se = found$se,
      metric = engine$target$metric,
      note = found$note,
      info = integration_provenance(engine, found, probabilities_without = without)
    )
  })
}

# Marginals as in marginals.R, of a mixture of normals on the scale of the link. Its `means` and
# `sds` have a row for each of its `weights`.
mixture_marginals <- function(nodes, mean, link) {
  kept <- nodes$weights > 1e-6
  weights <- proportions(nodes$weights[kept])
  means <- nodes$means[kept, , drop = FALSE]
  sds <- pmax(nodes$sds[kept, , drop = FALSE], 1e-300)
  centre <- colSums(weights * means)
  each <- function(values) rep(values, each = length(weights))
  spread <- sqrt(colSums(weights * (sds^2 + (means - each(centre))^2)))
  quantile <- function(p) {
    p <- ifelse(link$mu.eta(centre) < 0, 1 - p, p)
    eta <- centre
    for (step in 8 / 2^(0:24)) {
      below <- colSums(weights * stats::pnorm((each(eta) - means) / sds))
      eta <- eta + step * spread * sign(p - below)
    }
    link$linkinv(eta)
  }
  density <- function(index, value) {
    eta <- link$linkfun(value)
    heights <- stats::dnorm(outer(means[, index], eta, `-`) / sds[, index]) / sds[, index]
    colSums(weights * heights) / abs(link$mu.eta(eta))
  }
  list(mean = mean, quantile = quantile, density = density)
}

# A variance has one value at each node. Each becomes a normal wide enough to hide the lattice, and
# they are drawn together so that the mixture keeps its variance.
smooth_nodes <- function(nodes, width = 0.6) {
  each <- function(values) rep(values, each = length(nodes$weights))
  centre <- each(colSums(nodes$weights * nodes$means))
  spread <- each(sqrt(colSums(nodes$weights * (nodes$means - centre)^2)))
  nodes$sds[] <- width * spread
  nodes$means <- centre + sqrt(1 - width^2) * (nodes$means - centre)
  nodes
}
