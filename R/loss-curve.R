# A target that is not linear in the coefficients. The engines work on its tangent, and the units
# that move it far enough for that to matter then follow the curve itself.

# Past this many units, or this many entries of the tangent in all, the rest stay on the tangent.
most_curved_units <- 100
most_curved_entries <- 2e7

# The components as a function of the estimated coefficients, or NULL if they are linear.
target_curve <- function(target) {
  if (!is.null(target$link) && target$link != "identity") {
    inverse <- stats::make.link(target$link)$linkinv
    return(function(coefficients) inverse(drop(target[["x"]] %*% coefficients) + target$offset))
  }
  target$curve
}

# The same for any target.
target_function <- function(target) {
  target_curve(target) %||% function(beta) drop(target$contrasts %*% beta) + target$baseline
}

# The units worth following along the curve.
curved_units <- function(target, rvsi, shift) {
  if (!is.null(target_curve(target))) {
    affordable <- most_curved_entries %/% length(target$contrasts)
    most <- min(target$most_curved, most_curved_units, max(leading_units, affordable))
    largest(ifelse(abs(shift) > leading_iterated_shift, rvsi, NA), most)
  }
}

# A row of the components' changes for each row of the coefficients' `changes`. The target needs no
# coefficient that is lost.
moves_along_curve <- function(target, estimate, changes) {
  curve <- target_curve(target)
  changes[is.na(changes)] <- 0
  without <- lapply(seq_len(nrow(changes)), function(unit) curve(estimate - changes[unit, ]))
  moves <- unname(t(curve(estimate) - do.call(cbind, without)))
  # A curve can end, as that of a square root does.
  ifelse(is.finite(moves), moves, tcrossprod(changes, target$contrasts))
}

# The `columns` once the `chosen` units have made these `moves`. PVSI is stretched as RVSI is, so
# that a unit is as surprising on any scale; but not where the move has no end.
with_curved_columns <- function(columns, chosen, moves, summary, is_endless = FALSE) {
  rvsi <- rowSums(moves^2)
  stretch <- replace(rvsi / columns$rvsi[chosen], is_endless, 1)
  columns$rvsi[chosen] <- rvsi
  columns$pvsi[chosen] <- columns$pvsi[chosen] * stretch
  endless <- chosen[is_endless]
  columns$evoir[endless] <- columns$rvsi[endless] / columns$pvsi[endless]
  if (!is.null(columns$shift)) {
    shifts <- t(t(moves) / ifelse(summary$se > 0, summary$se, Inf))
    component <- max.col(abs(shifts), "first")
    places <- cbind(seq_along(chosen), component)
    columns$shift[chosen] <- shifts[places]
    columns$component[chosen] <- levels(columns$component)[component]
    columns$without[chosen] <- unname(summary$estimate)[component] - moves[places]
  }
  columns
}
