#' @export
as_voi_study.clm <- function(model, ..., control = voi_control()) {
  check_installed("ordinal")
  frame <- fitted_frame(model)
  weights <- stats::model.weights(frame)
  # A predictor of both the location and the scale has one name for its two coefficients.
  scale_names <- function(terms) paste0(ifelse(terms %in% names(model$beta), "scale.", ""), terms)
  zeta <- model$zeta
  names(zeta) <- if (!is.null(zeta)) scale_names(names(zeta))
  coefficients <- c(model$alpha, model$beta, zeta, model$lambda)
  part <- function(terms, contrasts, ...) {
    formula_design(terms, frame, coefficients, contrasts, ..., has_intercept = FALSE)
  }
  location <- part(model$terms, model$contrasts)
  sign <- if (identical(model$control$sign.location, "positive")) -1 else 1
  likelihood <- ordinal_likelihood(
    stats::model.response(frame),
    model$y.levels,
    model$link,
    weights,
    function(newdata) {
      rows <- location(newdata)
      list(x = sign * rows$x, offset = rows$offset)
    },
    clm_cuts(model, frame),
    if (!is.null(model$S.terms)) part(model$S.terms, model$S.contrasts, scale_names),
    log_likelihood = model$logLik
  )
  likelihood_study(
    model,
    if (!anyNA(model$alpha)) likelihood,
    coefficients = coefficients,
    vcov = function() by_position(model$vcov, coefficients),
    frame = frame,
    weights = weights,
    control = control
  )
}

# Nominal effects give every cut its own coefficients.
clm_cuts <- function(model, frame) {
  if (is.null(model$nom.terms)) {
    return(function(newdata) structured_cuts(model$tJac, names(model$alpha)))
  }
  columns <- stats::setNames(numeric(nrow(model$alpha.mat)), rownames(model$alpha.mat))
  nominal <- formula_design(model$nom.terms, frame, columns, model$nom.contrasts)
  sign <- if (identical(model$control$sign.nominal, "negative")) -1 else 1
  function(newdata) {
    x <- nominal(newdata)$x
    x[, -1] <- sign * x[, -1]
    structured_cuts(model$tJac, names(model$alpha), unname(x))
  }
}
