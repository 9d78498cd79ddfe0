# Other packages' estimates, each read as:
#   labels, coefficients   the quantities' names, and the coefficients that they were computed from
#   linear, jacobian, se   the quantities before any back-transformation
#   value, slope, link     after it, its derivative, and its name if it inverts a stock link

read_emmeans <- function(x) {
  check_installed("emmeans")
  if (isTRUE(x@misc$regrid.flag)) {
    refuse(
      "This grid has been through {.fn regrid}, so it no longer says how it depends on the
       coefficients.",
      "Use {.code type = \"response\"} in {.fn emmeans}, or marginaleffects."
    )
  }
  is_known <- !is.na(x@bhat)
  shown <- x@misc$display %||% rep(TRUE, nrow(x@grid))
  # Without its draws, a Bayesian grid predicts from the posterior means.
  x@post.beta <- matrix(NA_real_)
  predict <- function(type, step = 0) {
    x@grid[[".offset."]] <- (x@grid[[".offset."]] %||% 0) + step
    as.vector(suppressMessages(stats::predict(x, type = type)))
  }
  linear <- predict("lp")
  kept <- !is.na(linear)
  if (!any(kept)) {
    fail("emmeans could not estimate any row of this grid.")
  }
  jacobian <- x@linfct[shown, is_known, drop = FALSE][kept, , drop = FALSE]
  grid <- x@grid[shown, !startsWith(names(x@grid), "."), drop = FALSE]
  reported <- list(
    labels = row_labels(grid)[kept],
    coefficients = stats::setNames(x@bhat[is_known], colnames(jacobian)),
    linear = linear[kept],
    jacobian = jacobian,
    se = standard_errors(jacobian, as.matrix(x@V))
  )
  value <- predict(x@misc$predict.type %||% "lp")[kept]
  if (is_near(value, reported$linear)) {
    return(reported)
  }
  step <- 1e-5 * max(reported$se)
  inverts <- function(link) is_near(stats::make.link(link)$linkinv(reported$linear), value)
  slope <- (predict("response", step) - predict("response", -step))[kept] / (2 * step)
  c(reported, list(value = value, slope = slope, link = Find(inverts, stock_links)))
}

# A factor's level speaks for itself, and a number needs its variable's name.
row_labels <- function(columns) {
  word <- function(column, name) {
    if (is.numeric(column)) paste(name, "=", signif(column, 4)) else as.character(column)
  }
  do.call(paste, c(unname(Map(word, columns, names(columns))), sep = ", "))
}

read_glht <- function(x) {
  jacobian <- x$linfct
  labels <- rownames(jacobian) %||% paste("contrast", seq_len(nrow(jacobian)))
  list(
    labels = ifelse(x$rhs == 0, labels, paste(labels, "less", signif(x$rhs, 4))),
    coefficients = x$coef,
    linear = unname(drop(jacobian %*% x$coef)) - x$rhs,
    jacobian = jacobian,
    se = standard_errors(jacobian, as.matrix(x$vcov))
  )
}

read_marginaleffects <- function(x) {
  check_installed("marginaleffects")
  part <- function(name) attr(x, name, exact = TRUE) %||% attempt(generics::components(x, name))
  jacobian <- part("jacobian")
  if (is.null(jacobian) || is.null(x[["std.error"]])) {
    refuse(
      "This marginaleffects result has no delta-method standard errors to follow.",
      "Compute it from a frequentist fit, without {.code vcov = FALSE}, {.arg transform} or
       {.fn inferences}."
    )
  }
  own <- attempt(unname(sqrt(diag(as.matrix(stats::vcov(x))))))
  if (nrow(jacobian) != nrow(x) || !is_near(own %||% x$std.error, x$std.error, 1e-6)) {
    not_from_fit("standard errors")
  }
  table <- as.data.frame(x)
  by <- if (is.character(part("by"))) part("by")
  named <- grep("^(hypothesis|group|term|contrast.*|by)$", names(table), value = TRUE)
  before <- names(table)[seq_len(match("estimate", names(table)) - 1)]
  columns <- table[intersect(c(named, by, before), names(table))]
  list(
    labels = if (length(columns) > 0) row_labels(columns) else paste("estimate", seq_len(nrow(x))),
    coefficients = marginaleffects::get_coef(part("model")),
    linear = x$estimate,
    jacobian = as.matrix(jacobian),
    se = x$std.error
  )
}
