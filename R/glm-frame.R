# Describing a fit that is laid out as `lm()` and `glm()` lay theirs out.

linear_glm <- function(model, name, weights, ...) {
  frame_glm(model, name, describe_family("gaussian", "identity"), weights, is_linear = TRUE, ...)
}

# The parts that `lm` and `glm` objects share.
frame_glm <- function(model, name, family, weights, ..., rows = names(model$residuals)) {
  new_glm(
    model_label(name, stats::formula(model$terms)),
    rows = rows %||% as.character(seq_along(model$residuals)),
    omitted = model$na.action,
    origin = list(call = model$call, terms = model$terms, frame = model$model),
    weights = weights,
    coefficients = model$coefficients,
    family = family,
    offset = model$offset,
    fitted = model$fitted.values,
    ...
  )
}

fitted_design <- function(model, frame) {
  for (name in intersect(names(model$xlevels), names(frame))) {
    if (!identical(levels(frame[[name]]), model$xlevels[[name]])) {
      frame[[name]] <- factor(frame[[name]], model$xlevels[[name]])
    }
  }
  stats::model.matrix(model$terms, frame, contrasts.arg = model$contrasts)
}

reproduces_fit <- function(model, eta, response = NULL) {
  function(frame) {
    is_close <- function(a, b) isTRUE(all(abs(a - b) <= 1e-7 * max(abs(b), abs(response %||% 0))))
    kept <- !is.na(model$coefficients)
    x <- fitted_design(model, frame)
    ncol(x) == length(kept) &&
      is_close(x[, kept, drop = FALSE] %*% model$coefficients[kept] + (model$offset %||% 0), eta) &&
      (is.null(response) || is_close(stats::model.response(frame), response))
  }
}

# The guard, on a few rows of the fit's own frame. Without one, `reproduces_fit()` checks them all.
check_frame_fit <- function(glm, model, y, own) {
  if (is.null(model$model)) {
    return(glm)
  }
  rows <- checked_rows(length(glm$rows))
  x <- attempt(fitted_design(model, model$model[rows, , drop = FALSE]))
  if (!identical(ncol(x), length(model$coefficients))) {
    misread("model matrix")
  }
  data <- list(
    x = x[, !is.na(model$coefficients), drop = FALSE],
    y = y[rows],
    weights = glm$prior_weights[rows],
    offset = model$offset[rows] %||% 0
  )
  check_against_fit(glm, rows, data, own(rows))
}

# Adds `data()` and `new_rows()`, which build the design only when it is first needed.
with_frame_data <- function(glm, model, response_of, weights, design = NULL) {
  frame <- once(function() model_frame(glm))
  whole_design <- once(function() design %||% fitted_design(model, frame()))
  glm$data <- once(function() {
    kept <- !is.na(model$coefficients)
    x <- if (all(kept)) whole_design() else whole_design()[, kept, drop = FALSE]
    list(
      x = x,
      y = response_of(frame()),
      weights = as.double(weights %||% rep(1, nrow(x))),
      offset = as.double(model$offset %||% numeric(nrow(x)))
    )
  })
  glm$new_rows <- new_rows_function(
    glm,
    model$terms,
    model$xlevels,
    model$contrasts,
    function() take_rows(whole_design(), glm$active)
  )
  glm
}

# The weighted problem, from the fit's own QR decomposition if it kept one.
with_factorisation <- function(glm, model, weights, control) {
  residuals <- model$residuals
  if (!is.null(weights)) {
    residuals <- take_rows(sqrt(weights) * residuals, glm$active)
  }
  kept <- seq_len(model$rank)
  if (is.null(model$qr)) {
    x <- weighted_source(glm)$x
    glm$factorisation <- list(x = x, root = core(rust_triangle, control, x = x))
  } else {
    root <- model$qr$qr[kept, kept, drop = FALSE]
    root[lower.tri(root)] <- 0
    glm$factorisation <- list(
      packed = model$qr$qr,
      diagonal = model$qr$qraux,
      root = unname(root)
    )
  }
  if (nrow(glm$factorisation$packed %||% x) != length(residuals)) {
    fail(
      "The fit's decomposition does not match its rows.",
      "Some working weights are zero; check the fit."
    )
  }
  glm$factorisation$residuals <- residuals
  glm
}
