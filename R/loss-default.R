# The loss when none is given: `loss_fit()`, unless most units take a coefficient with them, as
# states do in `y ~ x + state`. It is then the same metric on the coefficients that survive.
default_loss <- function(analysis, prior = NULL) {
  study <- analysis$study
  count <- analysis$units$count
  # Each unit that is lost takes a direction of its own, so there must be enough of those. Under
  # the g-prior every coefficient stays identified.
  could_lose_most <- 2 * length(estimated(study)) > count && !identical(prior$type, "g")
  could_lose_most <- could_lose_most && is.null(study$shown)
  if (!could_lose_most || isFALSE(attempt(is_most_lost_in_sample(analysis)))) {
    return(loss_fit())
  }
  # A study that cannot give its design has its own way to say so later.
  engine <- attempt(design_engine(analysis))
  lost <- if (!is.null(engine)) attempt(lost_coefficients(engine, core_units(analysis$units)))
  kept <- setdiff(seq_along(estimated(study)), unlist(lost))
  if (!is_most_lost(lost) || length(kept) == 0) {
    return(loss_fit())
  }
  terms <- names(estimated(study))[kept]
  has_kernel <- !is.null(study$linearised)
  root <- if (has_kernel) kernel_metric(engine$kernel, analysis$control) else study$changes$metric
  new_loss(
    "coef",
    paste0("squared error of ", enumerate(terms, 5), ", in the fit's own metric"),
    terms = terms,
    metric = if (is.null(root)) {
      inverse_root(study$vcov()[kept, kept, drop = FALSE])
    } else {
      marginal_root(root, kept, analysis$control)
    },
    has_fit_metric = has_kernel,
    is_default = TRUE,
    remark = paste0(
      counted(sum(lengths(lost) > 0)),
      " of the units take a coefficient with them when deleted, so the target is the others: ",
      enumerate(terms, 5),
      "."
    )
  )
}

is_most_lost <- function(lost) {
  2 * sum(lengths(lost) > 0) > length(lost)
}

lost_coefficients <- function(engine, units) {
  run_kernel(rust_lost_coefficients, engine, units = units, target = list(scale = 1))
}

# The analysis with a kernel that loses a direction when the model does: the model's own, or else
# one on the rows of its linear predictor or of its scores.
design_engine <- function(analysis) {
  study <- analysis$study
  if (!is.null(study$linearised)) {
    analysis$kernel <- study$linearised$kernel(prior_flat(), analysis$control)
    return(analysis)
  }
  x <- if (!is.null(study$predictor)) {
    take_rows(study$predictor(NULL, "link")$jacobian, study$active)
  } else if (!is.null(study$scores)) {
    study$scores$values() %*% study$scores$bread()
  }
  if (!is.null(x)) bare_engine(x, analysis$control)
}

bare_engine <- function(x, control) {
  linearised <- linearisation(numeric(ncol(x)), x, numeric(nrow(x)))
  list(kernel = linearised$kernel(NULL, control), control = control)
}

# A few rows can show that large data lose nothing, which saves a pass over them. NA if the data
# are too small for that to be worth while.
is_most_lost_in_sample <- function(analysis) {
  study <- analysis$study
  units <- analysis$units
  size <- 200 + 10 * length(estimated(study))
  if (active_count(study) < 10 * size || is.null(study$origin$frame)) {
    return(NA)
  }
  rows <- round(seq(1, active_count(study), length.out = size))
  unseen <- setdiff(seq_len(units$count), units$codes[rows])
  rows <- c(rows, if (length(unseen) > 0) match(unseen, units$codes))
  frame <- study$origin$frame[(study$active %||% seq_along(study$rows))[rows], , drop = FALSE]
  x <- stats::model.matrix(study$origin$terms, droplevels(frame))
  x <- x[, least_squares(x, numeric(nrow(x)), analysis$control)$kept, drop = FALSE]
  sample <- list(codes = units$codes[rows], count = units$count)
  is_most_lost(lost_coefficients(bare_engine(x, analysis$control), sample))
}

# From a root of a precision, that of the `kept` coefficients with the others integrated out.
marginal_root <- function(root, kept, control) {
  others <- setdiff(seq_len(ncol(root)), kept)
  last <- length(others) + seq_along(kept)
  core(rust_triangle, control, x = root[, c(others, kept)])[last, last, drop = FALSE]
}
