# Several responses with one design. Each row gives a working row for each response, whitened by
# the residuals' covariance. Coefficients are named "response:term", as `vcov()` names them.
#' @export
as_voi_study.mlm <- function(model, ..., control = voi_control()) {
  frame <- finding_data(stats::model.frame(model))
  estimates <- model$coefficients
  is_kept <- !is.na(estimates[, 1])
  responses <- colnames(estimates) %||% character(ncol(estimates))
  responses <- make.unique(ifelse(nzchar(responses), responses, paste0("Y", seq_along(responses))))
  names <- paste(rep(responses, each = nrow(estimates)), rownames(estimates), sep = ":")
  coefficients <- stats::setNames(c(estimates), names)
  kept <- names[!is.na(coefficients)]
  if (!reproduces_first_response(model, frame)) {
    data_changed()
  }
  design <- fitted_design(model, frame)
  scales <- sqrt(model$weights %||% 1)
  active <- active_rows(model$weights)
  x <- take_rows(design[, is_kept, drop = FALSE] * scales, active)
  residuals <- take_rows(model$residuals * scales, active)
  noise <- crossprod(residuals) / model$df.residual
  if (model$df.residual < ncol(noise) || qr(residuals)$rank < ncol(noise)) {
    refuse(
      "The responses' residuals are collinear, or there are too few of them to tell.",
      "Analyse one response at a time, with {.fn lm}."
    )
  }
  check_memory(8 * 3 * length(x) * ncol(noise)^2, control)
  whiten <- t(backsolve(chol(noise), diag(ncol(noise))))
  bread <- kronecker(diag(ncol(noise)), chol2inv(chol(crossprod(x))))
  first <- list(rows = rownames(frame), origin = list(terms = model$terms, call = model$call))
  first$coefficients <- estimates[, 1]
  new_rows <- new_rows_function(first, model$terms, model$xlevels, model$contrasts, function() {
    take_rows(design, active)
  })
  fit_study(
    model,
    coefficients = coefficients,
    vcov = function() {
      `dimnames<-`(kronecker(noise, diag(ncol(x))) %*% bread, list(kept, kept))
    },
    frame = frame,
    weights = model$weights,
    df = model$df.residual,
    control = control,
    linearised = linearisation(
      coefficients,
      kronecker(whiten, x),
      c(residuals %*% t(whiten)),
      observation = rep(seq_len(nrow(x)), ncol(noise)),
      remark = "The responses' covariance is held at its estimate, which with few rows understates
        how surprising an outlier is."
    ),
    scores = list(
      values = function() do.call(cbind, lapply(seq_along(responses), \(k) x * residuals[, k])),
      bread = function() bread,
      leverage = function() stats::hat(x, intercept = FALSE),
      rank = ncol(x),
      is_linear = TRUE
    ),
    predictor = function(newdata, scale) {
      rows <- if (is.null(newdata)) {
        list(x = design[, is_kept, drop = FALSE], offset = model$offset %||% 0)
      } else {
        new_rows(newdata)
      }
      jacobian <- kronecker(diag(length(responses)), rows$x)
      labels <- paste(rep(responses, each = nrow(rows$x)), rownames(rows$x), sep = ":")
      value <- c(rows$x %*% estimates[is_kept, , drop = FALSE] + rows$offset)
      list(value = value, jacobian = `dimnames<-`(jacobian, list(labels, kept)))
    },
    candidates = function(newdata, weights) {
      weights <- positive_values(weights %||% 1, "weights", newdata, c(nrow(newdata), 1))
      list(
        working_x = kronecker(whiten, new_rows(newdata)$x * sqrt(weights)),
        observation = rep(seq_len(nrow(newdata)), length(responses))
      )
    }
  )
}

#' @export
as_voi_study.maov <- as_voi_study.mlm

#' @export
as_voi_study.manova <- as_voi_study.mlm

reproduces_first_response <- function(model, frame) {
  model$coefficients <- model$coefficients[, 1]
  reproduces_fit(model, model$fitted.values[, 1])(frame)
}
