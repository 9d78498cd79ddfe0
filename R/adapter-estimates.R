# Other packages' estimates, each read as:
#   labels, coefficients   the quantities' names, and the coefficients that they were computed from
#   linear, jacobian, se   the quantities before any back-transformation
#   value, slope, link     after it, its derivative, and its name if it inverts a stock link
#   at(coefficients)       the quantities at other coefficients, and whether that `is_linear`
#   jacobian_at(coefficients), curve_seconds   see loss-target.R
#   df                     the degrees of freedom of their tests
#   cells                  what is known of the grid, in case its "coefficients" are predictions
#
# An object's tests are read as:
#   x                      the object on the scale that is tested
#   null, side, remark     as in claim.R, for each row or for all
#   transform(row)         that row's function to the scale that is reported, and the `labels` there
#   adjustment()           its adjustment for multiplicity, if that is one of multiplicity.R
#   vcov                   what the object records of its errors, as `choose_errors()` might take it
#   covariance_of(fit), df_of(fit, contrast)   how its package would find those for another fit
#   is_kenward_roger       TRUE if it must do so, even where they now equal the fit's own

read_emmeans <- function(x) {
  check_installed("emmeans")
  is_known <- !is.na(x@bhat)
  bhat <- stats::setNames(x@bhat[is_known], colnames(x@linfct)[is_known])
  # Without its draws, a Bayesian grid is summarised from the posterior means.
  x@post.beta <- matrix(NA_real_)
  type <- x@misc$predict.type %||% "link"
  table <- emmeans_table(x, "link")
  kept <- !is.na(table$estimate)
  if (!any(kept)) {
    fail("emmeans could not estimate any row of this grid.")
  }
  # Degrees of freedom can be slow to find.
  x@dffun <- function(k, dfargs) Inf
  evaluate <- function(coefficients, type, step = 0) {
    x@bhat[is_known] <- coefficients
    x@grid[[".offset."]] <- (x@grid[[".offset."]] %||% 0) + step
    emmeans_table(x, type)$estimate[kept]
  }
  has_hook <- !is.null(x@misc$estHook)
  jacobian <- if (has_hook) {
    central_differences(function(beta) evaluate(beta, "link"), bhat, sqrt(diag(as.matrix(x@V))))
  } else {
    x@linfct[x@misc$display %||% TRUE, is_known, drop = FALSE][kept, , drop = FALSE]
  }
  shown <- emmeans_table(x, type)
  reported <- list(
    labels = shown$labels[kept],
    coefficients = bhat,
    linear = table$estimate[kept],
    jacobian = jacobian,
    se = standard_errors(jacobian, as.matrix(x@V)),
    df = table$df[kept],
    at = function(coefficients) evaluate(coefficients, type),
    is_linear = !has_hook,
    cells = emmeans_cells(x)
  )
  value <- shown$estimate[kept]
  if (is_near(value, reported$linear)) {
    return(reported)
  }
  step <- 1e-5 * max(reported$se)
  rise <- function(type) evaluate(bhat, type, step) - evaluate(bhat, type, -step)
  inverts <- function(link) is_near(stats::make.link(link)$linkinv(reported$linear), value)
  reported$is_linear <- FALSE
  link <- if (!has_hook) Find(inverts, stock_links)
  c(reported, list(value = value, slope = rise(type) / rise("link"), link = link))
}

emmeans_tests <- function(x) {
  check_installed("emmeans")
  type <- x@misc$predict.type %||% "link"
  x@misc$predict.type <- NULL
  side <- x@misc$side %||% 0
  sides <- c(
    `-1` = -1,
    `-` = -1,
    `<` = -1,
    left = -1,
    nonsuperiority = -1,
    `1` = 1,
    `+` = 1,
    `>` = 1,
    right = 1,
    noninferiority = 1
  )
  side <- sum(sides[pmatch(side, names(sides))], na.rm = TRUE)
  delta <- x@misc$delta %||% 0
  if (side == 0 && any(delta != 0)) {
    refuse("A test of equivalence is two tests.", "Give each of them, with {.arg side}.")
  }
  mode <- attr(x@dffun, "mesg")
  grid_of <- remembering_last(function(fit) quietly(emmeans::ref_grid(fit, mode = mode)))
  quick <- x
  quick@dffun <- function(k, dfargs) Inf
  linear <- emmeans_table(quick, "link")$estimate
  kept <- which(!is.na(linear))
  is_adjusted <- !identical(x@misc$adjust %||% "none", "none") && max(x@misc$famSize, 0) > 2
  list(
    x = x,
    null = rep_len((x@misc$null %||% 0) - side * delta, length(linear))[kept],
    side = side,
    remark = if (is_adjusted && length(linear) > 1) unadjusted_remark,
    adjustment = if (is_adjusted && side == 0) function() emmeans_adjustment(x),
    labels = emmeans_table(quick, type)$labels[kept],
    transform = function(row) emmeans_transform(quick, type, kept[row], linear[kept[row]]),
    is_kenward_roger = identical(mode, "kenward-roger"),
    covariance_of = if (!is.null(mode)) function(fit) as.matrix(grid_of(fit)@V),
    df_of = if (!is.null(mode)) function(fit, k) grid_of(fit)@dffun(k, grid_of(fit)@dfargs)
  )
}

# The back-transformation of one `row`, whose estimate is `linear` before it. NULL if it has none.
emmeans_transform <- function(x, type, row, linear) {
  through_grid <- function(value) {
    x@grid[[".offset."]] <- (x@grid[[".offset."]] %||% 0) + value - linear
    if (is.na(value)) NA_real_ else emmeans_table(x, type)$estimate[row]
  }
  transform <- function(values) vapply(values, through_grid, 0)
  probes <- linear + c(0, 0.01)
  shown <- if (type == "link") probes else transform(probes)
  if (!is_near(shown, probes)) {
    inverses <- c(exp, lapply(stock_links, function(link) stats::make.link(link)$linkinv))
    Find(function(inverse) is_near(quietly(inverse(probes)), shown), inverses) %||% transform
  }
}

emmeans_table <- function(x, type) {
  table <- explain_failure(
    suppressMessages(summary(x, infer = FALSE, type = type)),
    "Summarising the emmeans grid"
  )
  place <- match(attr(table, "estName"), names(table))
  columns <- as.list(table)
  list(
    labels = row_labels(columns[seq_len(place - 1)]),
    estimate = columns[[place]],
    df = columns$df
  )
}

emmeans_cells <- function(x) {
  shown <- lapply(c(x@misc$orig.grid, x@grid), unique)
  variables <- all.vars(attempt(stats::delete.response(x@model.info$terms)))
  list(
    variables = variables,
    shown = shown[intersect(names(shown), variables)]
  )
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
    se = standard_errors(jacobian, as.matrix(x$vcov)),
    df = if (isTRUE(x$df > 0)) x$df else Inf
  )
}

glht_tests <- function(x) {
  null <- x$rhs
  x$rhs[] <- 0
  list(
    x = x,
    null = null,
    side = c(less = -1, two.sided = 0, greater = 1)[[x$alternative]],
    remark = if (length(null) > 1) unadjusted_remark
  )
}
