# A cumulative link model: P(Y <= j) = F((cut_j - location) / scale).

# `cuts(d)` gives a linear predictor for each cut, and `location(d)` and `scale(d)` one each.
# `categories` are the levels that the fit has. NULL for a link with a parameter of its own.
ordinal_likelihood <- function(y, categories, link, weights, location, cuts, scale = NULL, ...) {
  if (!link %in% names(inverse_links)) {
    return(NULL)
  }
  count <- length(categories) - 1
  codes <- match(as.character(y), categories)
  standardised <- function(eta) {
    z <- (eta[, 1 + seq_len(count), drop = FALSE] - eta[, 1]) /
      if (is.null(scale)) 1 else exp(eta[, count + 2])
    `colnames<-`(z, paste(categories[-(count + 1)], categories[-1], sep = "|"))
  }
  chances <- function(eta) {
    cumulative <- inverse_links[[link]](standardised(eta))
    `colnames<-`(cbind(cumulative, 1) - cbind(0, cumulative), categories)
  }
  active <- take_rows(codes, active_rows(weights))
  list(
    law = list(family = "ordinal", link = link, cuts = count),
    design = function(d) c(list(location(d)), cuts(d), if (!is.null(scale)) list(scale(d))),
    responses = codes - 1,
    mean = chances,
    link = standardised,
    has_curved_link = !is.null(scale),
    indispensable = lapply(seq_len(count)[-1], function(category) which(active == category)),
    ...
  )
}

# Cuts that are `structure` times their parameters, once for each column of `x`.
structured_cuts <- function(structure, names, x = matrix(1)) {
  lapply(seq_len(nrow(structure)), function(cut) {
    columns <- `colnames<-`(kronecker(x, structure[cut, , drop = FALSE]), names)
    list(x = columns[, rep(structure[cut, ] != 0, ncol(x)), drop = FALSE])
  })
}
