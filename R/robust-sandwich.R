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
  covariance <- if (errors$type %in% adjusted_types) {
    crossprod(cluster_changes(study, errors))
  } else {
    Reduce(`+`, lapply(sandwich_terms(study$scores, errors), part))
  }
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
  if (errors$type %in% c("HC2", "HC3")) {
    # A row that has a coefficient to itself has no residual, and says nothing of the variance.
    left <- 1 - scores$leverage()
    growth <- ifelse(left > 1e-10, left^if (errors$type == "HC2") -0.5 else -1, 0)
    return(list(list(changes = changes * growth, factor = 1)))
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

# The share of a one-row contrast's robust variance that is left when each unit's scores are taken
# out and nothing else moves. `codes` are the rows' units, or NULL if the rows are the units.
variance_left <- function(study, errors, contrasts, codes) {
  if (is.null(study$scores) || length(errors$clusters) > 2) {
    return(1)
  }
  if (errors$type %in% adjusted_types && identical(as_codes(codes), errors$clusters[[1]])) {
    squares <- drop(tcrossprod(cluster_changes(study, errors), contrasts))^2
    squares <- squares[errors$clusters[[1]][match(seq_len(max(codes)), codes)]]
    return(pmax(1 - squares / sum(squares), 1e-6))
  }
  if (errors$type %in% c("own", "fit") || length(errors$clusters) > 0) {
    errors$type <- "HC1"
  }
  by_row <- row_changes(study$scores, contrasts)
  codes <- codes %||% seq_along(by_row)
  total <- 0
  lost <- 0
  for (term in sandwich_terms(study$scores, errors, contrasts)) {
    sums <- drop(term$changes)
    total <- total + term$factor * sum(sums^2)
    lost <- lost + term$factor * if (is.null(term$codes)) {
      rowsum(sums^2, codes)
    } else {
      cells <- crossed_codes(codes, term$codes)
      first <- !duplicated(cells)
      own <- drop(rowsum(by_row, cells))
      rowsum(own * (2 * sums[term$codes[first]] - own), codes[first])
    }
  }
  pmax(1 - c(lost) / total, 1e-6)
}
