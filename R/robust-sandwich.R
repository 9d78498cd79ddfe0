# Sandwich covariances from a study's `scores`, with the small-sample factors that the sandwich
# package uses by default (Zeileis, Koll and Graham 2020, Journal of Statistical Software 95(1)).

errors_covariance <- function(study, errors) {
  if (errors$type == "own") {
    return(study$vcov())
  }
  if (errors$type == "fit") {
    return(errors$covariance_of(study))
  }
  part <- function(term) term$factor * crossprod(term$changes)
  covariance <- Reduce(`+`, lapply(sandwich_terms(study$scores, errors), part))
  `dimnames<-`(covariance, rep(list(names(estimated(study))), 2))
}

# The covariance is the sum over these terms of `factor` times the cross product of `changes`, which
# has a row for each cluster in `codes`, or for each row. With `contrasts`, it is theirs.
sandwich_terms <- function(scores, errors, contrasts = NULL) {
  in_target <- function(values) if (is.null(contrasts)) values else tcrossprod(values, contrasts)
  clusters <- errors$clusters
  if (errors$type == "HC3" && length(clusters) > 0) {
    changes <- scores$jackknife(clusters[[1]])
    changes[is.na(changes)] <- 0
    return(list(list(codes = clusters[[1]], changes = in_target(changes), factor = 1)))
  }
  bread <- scores$bread()
  changes <- scores$values() %*% in_target(bread)
  rows <- nrow(changes)
  residual_df <- rows - (scores$rank %||% nrow(bread))
  if (errors$type == "HC3") {
    # A row that has a coefficient to itself has no residual, and says nothing of the variance.
    left <- 1 - scores$leverage()
    return(list(list(changes = changes * ifelse(left > 1e-10, 1 / left, 0), factor = 1)))
  }
  if (length(clusters) == 0) {
    return(list(list(changes = changes, factor = rows / residual_df)))
  }
  adjustment <- if (isTRUE(scores$is_linear)) (rows - 1) / residual_df else 1
  term <- function(codes, sign) {
    factor <- sign * adjustment * max(codes) / (max(codes) - 1)
    list(codes = codes, changes = rowsum(changes, codes), factor = factor)
  }
  ways <- cluster_ways(clusters)
  unname(Map(term, ways, way_signs(ways)))
}

# Two ways count their common cells twice, so those come third, to be taken away.
cluster_ways <- function(clusters) {
  c(clusters, if (length(clusters) == 2) list(crossed_codes(clusters[[1]], clusters[[2]])))
}

way_signs <- function(ways) {
  c(1, 1, -1)[seq_along(ways)]
}

# Each row's first-order change in a one-row contrast.
row_changes <- function(scores, contrasts) {
  drop(scores$values() %*% tcrossprod(scores$bread(), contrasts))
}

# NA where a variance is not positive, as under two-way clustering it need not be.
usable_errors <- function(contrasts, covariance) {
  variances <- rowSums((contrasts %*% covariance) * contrasts)
  unname(sqrt(ifelse(is.finite(variances) & variances > 0, variances, NA_real_)))
}

# The fit's own degrees of freedom, unless they belong to robust errors that were replaced.
# Some fits have their own for `each` coefficient.
errors_df <- function(study, errors, contrasts = errors$target$contrasts) {
  if (errors$type != "own" && !is.null(study$errors) && is.finite(study$df)) {
    return(active_count(study) - (study$scores$rank %||% length(estimated(study))))
  }
  each <- attr(study$df, "each")[colnames(contrasts)[colSums(contrasts != 0) > 0]]
  as.double(if (length(each) == 1 && !is.na(each)) each else study$df)
}
