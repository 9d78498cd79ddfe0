# mgcv's ordered and zero-inflated families. Their own parameters, such as the thresholds, move as
# far as the coefficients do, so they cannot be held: the fit is a penalised likelihood in all of
# them. NULL for any other family.
gam_likelihood_study <- function(model, smooth, control) {
  describe <- switch(
    plain_family_name(model$family$family),
    "ordered categorical" = ocat_likelihood,
    "zero inflated poisson" = zip_likelihood
  )
  if (is.null(describe) || model$family$link != "identity") {
    return(NULL)
  }
  location <- function(newdata) {
    if (is.null(newdata)) smooth[c("x", "offset")] else gam_rows(model, newdata)
  }
  likelihood <- describe(smooth, location)
  # A parameter that the user fixed is an offset.
  if (model$family$n.theta == 0) {
    likelihood$design <- with_parameters_held(likelihood$design, likelihood$nuisance)
    likelihood$nuisance <- NULL
  }
  coefficients <- estimated(smooth)
  likelihood$penalty <- smooth$penalty
  likelihood$log_likelihood <- c(stats::logLik(model)) -
    sum(coefficients * (smooth$penalty %*% coefficients)) / 2
  # mgcv chooses the family's parameters by REML, which is near the maximum and not at it.
  likelihood$most_drift <- 2
  likelihood$remark <- "The smoothing parameters are held at their estimates."
  study <- likelihood_study(
    model,
    likelihood,
    coefficients = smooth$coefficients,
    label = gam_label(model),
    frame = model$model,
    origin = gam_origin(model),
    weights = smooth$weights,
    run = gam_runner(model),
    refit_cost = 5,
    control = control
  )
  if (inherits(model, "bam")) replace(study, "refit", list(NULL)) else study
}

with_parameters_held <- function(design, held) {
  force(design)
  force(held)
  hold <- function(part) {
    x <- part$x %||% matrix(0, 1, 0)
    names <- intersect(colnames(x), names(held))
    offset <- (part$offset %||% 0) + c(x[, names, drop = FALSE] %*% held[names])
    list(x = x[, !colnames(x) %in% names, drop = FALSE], offset = offset)
  }
  function(newdata) lapply(design(newdata), hold)
}

# The first threshold is fixed, in place of the intercept.
ocat_likelihood <- function(smooth, location) {
  cuts <- smooth$family$getTheta(TRUE)
  free <- stats::setNames(cuts[-1], sprintf("threshold %d", seq_along(cuts)[-1]))
  design <- c(list(list(offset = cuts[[1]])), lapply(names(free), constant_predictor))
  categories <- as.character(seq_len(length(cuts) + 1))
  likelihood <- ordinal_likelihood(
    smooth$y,
    categories,
    "logit",
    smooth$weights,
    location,
    function(newdata) design,
    nuisance = free
  )
  likelihood$link <- function(eta) eta[, 1]
  likelihood
}

# A hurdle, whose chance of a positive count has the complementary log-log a + b * eta. The product
# is linearised at the fit.
zip_likelihood <- function(smooth, location) {
  theta <- stats::setNames(smooth$family$getTheta(TRUE), c("presence intercept", "presence slope"))
  design <- function(newdata) {
    rows <- location(newdata)
    eta <- regression_eta(rows, estimated(smooth))
    presence <- cbind(theta[[2]] * rows$x, 1, eta)
    colnames(presence) <- c(colnames(rows$x), names(theta))
    list(mean = rows, zero = list(x = -presence, offset = theta[[2]] * (eta - rows$offset)))
  }
  law <- list(family = "poisson", link = "log", zero_link = "loglog", is_truncated = TRUE)
  list(
    law = law,
    design = design,
    responses = c(smooth$y),
    nuisance = theta,
    mean = response_mean(law, exp),
    link = function(eta) eta[, "mean"]
  )
}
