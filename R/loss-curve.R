# A target that is not linear in the coefficients. The engines work on its tangent, and the units
# that move it far enough for that to matter then follow the curve itself.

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
curved_units <- function(engine, rvsi, shift) {
  target <- engine$target
  if (!is.null(target_curve(target))) {
    wanted <- which(abs(shift) > negligible_shift)
    seconds <- max(1e-8 * length(target$contrasts), 0.002, target$curve_seconds)
    wanted[largest(rvsi[wanted], affordable(engine$control, "curve", seconds, length(wanted), 5))]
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
# that a unit is as surprising on any scale; but not where the move is infinite.
with_curved_columns <- function(columns, chosen, moves, summary, is_infinite = FALSE) {
  rvsi <- rowSums(moves^2)
  stretch <- replace(rvsi / columns$rvsi[chosen], is_infinite, 1)
  columns$rvsi[chosen] <- rvsi
  columns$pvsi[chosen] <- columns$pvsi[chosen] * stretch
  infinite <- chosen[is_infinite]
  columns$evoir[infinite] <- columns$rvsi[infinite] / columns$pvsi[infinite]
  if (is.null(columns$shift)) {
    return(columns)
  }
  replace_units(columns, chosen, largest_shift_columns(summary, moves))
}
