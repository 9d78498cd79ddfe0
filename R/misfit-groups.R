# Tests for correlation within groups, in the manner of misfit-tests.R.

# Correlation shows in the groups' sums of residuals. Where the model has already taken out their
# means, and the standard errors still look too small, it shows between neighbouring rows or in the
# groups' slopes.
test_correlation <- function(residuals, codes, study, error_ratio, most) {
  count <- max(codes)
  if (count < 5) {
    return(NULL)
  }
  rows <- if (count <= most / 5) {
    seq_along(codes)
  } else {
    which(replace(logical(count), spread_sample(count, most %/% 5), TRUE)[codes])
  }
  rows <- rows[spread_sample(length(rows), 4 * most)]
  rows <- rows[is.finite(residuals[rows])]
  values <- tamed(unname(residuals[rows]))
  codes <- codes[rows]
  correlation <- group_correlation(values, codes, misfit_level)
  if (!is.null(correlation)) {
    paste("the residuals of a group's rows have a correlation of", format(correlation, digits = 2))
  } else if (isTRUE(error_ratio > understated_errors)) {
    kept <- all_but_extreme_group(values, codes)
    values <- values[kept] - mean(values[kept])
    test_neighbours(values, codes[kept]) %||%
      test_slopes(values, codes[kept], predictor_columns(study, rows[kept]))
  }
}

all_but_extreme_group <- function(values, codes) {
  sums <- rowsum(cbind(1, values), codes, reorder = FALSE)
  which(codes != unique(codes)[which.max(sums[, 2]^2 / sums[, 1])][1])
}

tamed <- function(values) {
  cap <- 4 * sqrt(mean(values^2))
  pmax(pmin(values, cap), -cap)
}

# The correlation within groups if it is clear and large, or NULL. The most extreme group is left
# out. A group's squared sum exceeds its sum of squares by its cross-products. For independent rows
# those have mean zero, and their squares estimate their variance whatever the distribution.
# Satterthwaite's approximation then allows for the skew of a few groups.
group_correlation <- function(values, codes, level) {
  kept <- all_but_extreme_group(values, codes)
  if (length(kept) == 0) {
    return(NULL)
  }
  values <- values[kept] - mean(values[kept])
  squares <- values^2
  sums <- rowsum(cbind(1, values, squares, squares^2), codes[kept], reorder = FALSE)
  sizes <- sums[, 1]
  observed <- sum(sums[, 2]^2 / sizes)
  expected <- sum(sums[, 3] / sizes)
  df <- expected^2 / sum((sums[, 3]^2 - sums[, 4]) / sizes^2)
  effect <- observed / expected
  is_large <- isTRUE(is.finite(df) && df > 0 && effect > 1.25)
  if (is_large && stats::pchisq(df * effect, df, lower.tail = FALSE) < level) {
    min((observed - expected) / sum(sums[, 3] * (sizes - 1) / sizes), 1)
  }
}

test_neighbours <- function(values, codes) {
  order <- order(codes)
  later <- which(diff(codes[order]) == 0) + 1
  products <- values[order[later]] * values[order[later - 1]]
  correlation <- mean(products) / mean(values^2)
  z <- sum(products) / sqrt(sum(products^2))
  if (isTRUE(correlation > 0.1 && stats::pnorm(-z) < misfit_level)) {
    paste("a group's successive residuals have a correlation of", format(correlation, digits = 2))
  }
}

test_slopes <- function(values, codes, predictors) {
  predictors <- Filter(is.numeric, predictors)
  differs <- function(x) {
    scores <- tamed(values * (as.double(x) - mean(as.double(x))))
    !is.null(group_correlation(scores, codes, misfit_level / length(predictors)))
  }
  found <- Position(differs, predictors)
  if (!is.na(found)) paste("the slope of", names(predictors)[found], "differs between groups")
}
