# A unit's own random effects, for a model that R evaluates. A level is the unit's own if no other
# row has it. Each of the `random` terms has each row's `codes`, and in the draws its `effects`,
# level by level, and the lower `root` of their covariance, column by column. The draws' `shared`
# parameters are all those that belong to no level.

# For each own `level`, its `term` and its `columns` among that term's effects.
own_levels <- function(random, rows) {
  of_term <- function(term, index) {
    width <- ncol(term$z)
    lapply(setdiff(term$codes[rows], term$codes[-rows]), function(level) {
      list(term = index, level = level, columns = (level - 1) * width + seq_len(width))
    })
  }
  do.call(c, Map(of_term, random, seq_along(random)))
}

with_fresh_effects <- function(draws, own) {
  for (level in own) {
    root <- draws$random[[level$term]]$root
    noise <- matrix(stats::rnorm(nrow(root) * length(level$columns)), nrow(root))
    draws$random[[level$term]]$effects[, level$columns] <- times_root(root, noise)
  }
  draws
}

own_effects <- function(draws, own) {
  of_level <- function(level) draws$random[[level$term]]$effects[, level$columns, drop = FALSE]
  do.call(cbind, lapply(own, of_level))
}

# Own `effects` in `standard` form, and the log determinant that links the two.
standardise_effects <- function(draws, own, effects) {
  ln_scale <- done <- 0
  for (level in own) {
    root <- draws$random[[level$term]]$root
    columns <- done + seq_along(level$columns)
    effects[, columns] <- solve_root(root, effects[, columns, drop = FALSE])
    ln_scale <- ln_scale + root_ln_scale(root, length(columns))
    done <- max(columns)
  }
  list(standard = effects, ln_scale = ln_scale)
}

own_ln_prior <- function(draws, own, effects) {
  found <- standardise_effects(draws, own, effects)
  -found$ln_scale - rowSums(found$standard^2) / 2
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
  effects <- own_effects(draws, own)
  if (10 * ncol(effects) > nrow(effects)) {
    return(0)
  }
  found <- standardise_effects(draws, own, effects)
  design <- qr(cbind(1, found$ln_scale, other_parameters(draws, random, rows, own)))
  ln_density <- function(values) {
    residuals <- qr.resid(design, values)
    root <- chol(crossprod(residuals) / nrow(values))
    -sum(log(diag(root))) - colSums(backsolve(root, t(residuals), transpose = TRUE)^2) / 2
  }
  forms <- list(ln_density(effects) + found$ln_scale, ln_density(found$standard))
  forms[[which.max(vapply(forms, mean, 0))]] + rowSums(found$standard^2) / 2
}

# What own effects are regressed on. Ten draws for each keep the regression from fitting noise.
other_parameters <- function(draws, random, rows, own) {
  others <- cbind(draws$shared, touched_effects(draws, random, rows, own))
  others[, seq_len(min(ncol(others), nrow(others) %/% 10)), drop = FALSE]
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
