# A unit's own random effects, for a model that R evaluates. A level is the unit's own if no other
# row has it. Each of the `random` terms has each row's `codes`, and in the draws its `effects`,
# level by level, and the lower `root` of their covariance, column by column. The draws' `shared`
# parameters are all those that belong to no level.

# For each own level, its `term` and its `columns` among that term's effects.
own_levels <- function(random, rows) {
  of_term <- function(term, index) {
    width <- ncol(term$z)
    levels <- setdiff(term$codes[rows], term$codes[-rows])
    starts <- (levels - 1) * width
    lapply(starts, function(start) list(term = index, columns = start + seq_len(width)))
  }
  do.call(c, Map(of_term, random, seq_along(random)))
}

with_fresh_effects <- function(draws, own) {
  for (level in own) {
    root <- draws$random[[level$term]]$root
    width <- length(level$columns)
    part <- function(b) root[, (b - 1) * width + seq_len(width)] * stats::rnorm(nrow(root))
    draws$random[[level$term]]$effects[, level$columns] <- Reduce(`+`, lapply(seq_len(width), part))
  }
  draws
}

# One level's `effects`, their `standard` form, and the log determinant that links the two.
standardise_level <- function(level, draws) {
  term <- draws$random[[level$term]]
  effects <- standard <- term$effects[, level$columns, drop = FALSE]
  width <- ncol(effects)
  scales <- term$root[, seq(1, width^2, width + 1), drop = FALSE]
  for (a in seq_len(width)) {
    earlier <- seq_len(a - 1)
    explained <- term$root[, a + width * (earlier - 1), drop = FALSE] * standard[, earlier]
    standard[, a] <- (effects[, a] - rowSums(explained)) / scales[, a]
  }
  list(effects = effects, standard = standard, ln_scale = rowSums(log(scales)))
}

# Deleting a unit divides by p(y | u, theta), which is very uneven in its own effects u. For any
# density g, the ratio g(u | theta) / (p(y | u, theta) p(u | theta)) also gives the posterior of
# theta without the unit, and is most even when g is u's own posterior. This is log g - log p, with
# g from regressing u on the other parameters: as it is if the unit pins it down, and standardised
# if its prior does.
own_ln_ratios <- function(draws, random, rows) {
  own <- own_levels(random, rows)
  if (length(own) == 0) {
    return(0)
  }
  parts <- lapply(own, standardise_level, draws)
  stacked <- function(name) do.call(cbind, lapply(parts, `[[`, name))
  ln_scale <- rowSums(stacked("ln_scale"))
  others <- cbind(draws$shared, touched_effects(draws, random, rows, own))
  # Ten draws for each regressor keep g from fitting their noise.
  others <- others[, seq_len(min(ncol(others), nrow(others) %/% 10)), drop = FALSE]
  design <- qr(cbind(1, ln_scale, others))
  ln_density <- function(values) {
    residuals <- qr.resid(design, values)
    root <- chol(crossprod(residuals) / nrow(values))
    -sum(log(diag(root))) - colSums(backsolve(root, t(residuals), transpose = TRUE)^2) / 2
  }
  if (10 * ncol(stacked("effects")) > nrow(others)) {
    return(0)
  }
  forms <- list(ln_density(stacked("effects")) + ln_scale, ln_density(stacked("standard")))
  forms[[which.max(vapply(forms, mean, 0))]] + rowSums(stacked("standard")^2) / 2
}

# The effects that these rows share with others.
touched_effects <- function(draws, random, rows, own) {
  of_term <- function(term, index) {
    columns <- outer(seq_len(ncol(term$z)), (unique(term$codes[rows]) - 1) * ncol(term$z), `+`)
    owned <- unlist(lapply(own, function(level) if (level$term == index) level$columns))
    draws$random[[index]]$effects[, setdiff(columns, owned), drop = FALSE]
  }
  do.call(cbind, Map(of_term, random, seq_along(random)))
}
