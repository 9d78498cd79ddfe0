# glmmTMB beyond the standard families. The conditional model's coefficients keep their names, and
# those of the other parts are named as in "zi~x" and "disp~x".
glmmtmb_likelihood_study <- function(model, control) {
  law <- glmmtmb_law(model)
  if (is.null(law)) {
    return(glmmtmb_refit_study(model, control))
  }
  study <- glmmtmb_law_study(model, law, control)
  # Older versions model the log of a Gaussian variance, and newer ones that of its root.
  if (is.null(study$changes) && law$family == "gaussian") {
    study <- glmmtmb_law_study(model, c(law, is_variance = TRUE), control)
  }
  study
}

glmmtmb_law_study <- function(model, law, control) {
  estimates <- glmmTMB::fixef(model)
  named <- function(part) stats::setNames(estimates[[part]], tilde(part)(names(estimates[[part]])))
  # A lone dispersion is a nuisance, unless the mean depends on it.
  is_reported <- law$is_truncated || !identical(names(estimates$disp), "(Intercept)")
  coefficients <- c(estimates$cond, named("zi"), if (is_reported) named("disp"))
  power <- if (law$family == "tweedie") c(power = glmmtmb_shape(model))
  nuisance <- c(if (!is_reported) named("disp"), power)
  frame <- model$frame
  response <- glmmtmb_response(law, frame)
  likelihood <- list(
    law = law,
    design = glmmtmb_design(model, law, c(coefficients, nuisance)),
    responses = response$responses,
    weights = response$repeats,
    nuisance = nuisance,
    random = glmmtmb_random_parts(model, length(estimates$disp) > 0),
    log_likelihood = -model$fit$objective,
    eta_scale = if (law$family == "gaussian") Inf,
    mean = response_mean(law, model$modelInfo$family$linkinv),
    link = function(eta) eta[, "mean"]
  )
  # glmmTMB has already moved an `offset` argument into the terms.
  call <- stats::getCall(model)
  call$offset <- NULL
  likelihood_study(
    model,
    likelihood,
    coefficients = coefficients,
    vcov = function() glmmtmb_vcov(model, coefficients),
    frame = frame,
    origin = list(call = call, terms = attr(frame, "terms"), frame = frame),
    weights = stats::model.weights(frame),
    control = control
  )
}

tilde <- function(part) {
  function(names) sprintf("%s~%s", part, names)
}

# NULL for a fit that is not the plain maximum of a likelihood that the core has.
glmmtmb_law <- function(model) {
  info <- model$modelInfo
  family <- tolower(sub("^truncated_", "", info$family$family))
  families <- c("gaussian", "poisson", "nbinom1", "nbinom2", "binomial", "betabinomial", "beta")
  is_known <- family %in% c(families, "gamma", "tweedie") &&
    info$family$link %in% c("log", "identity", "sqrt", "inverse", names(inverse_links)) &&
    all(names(info$map) == "theta") &&
    !isTRUE(info$REML) &&
    deparse1(info$allForm$dispformula) != "~0" &&
    length(info$reTrms$disp$cnms) == 0
  has_zeros <- length(glmmTMB::fixef(model)$zi) + length(info$reTrms$zi$cnms) > 0
  if (is_known) {
    list(
      family = family,
      link = info$family$link,
      is_truncated = startsWith(info$family$family, "truncated_"),
      zero_link = if (has_zeros) "logit"
    )
  }
}

glmmtmb_shape <- function(model) {
  unname(model$fit$par[names(model$fit$par) %in% c("psi", "thetaf")])
}

# A binomial's weights are its trials, unless the response gives those.
glmmtmb_response <- function(law, frame) {
  y <- stats::model.response(frame)
  weights <- stats::model.weights(frame)
  if (!law$family %in% c("binomial", "betabinomial")) {
    return(list(responses = as.double(y)))
  }
  if (is.matrix(y)) {
    return(list(responses = cbind(y[, 1], rowSums(y))))
  }
  y <- if (is.factor(y)) as.integer(y) > 1 else y
  if (all(y %in% 0:1)) {
    return(list(responses = cbind(y, 1)))
  }
  list(responses = cbind(round(y * (weights %||% 1)), weights %||% 1), repeats = 1)
}

glmmtmb_design <- function(model, law, parameters) {
  info <- model$modelInfo
  part <- function(name, offset, names = tilde(name)) {
    formula_design(
      info$terms[[name]]$fixed %||% stats::terms(~0),
      model$frame,
      parameters,
      info$contrasts,
      names,
      model$obj$env$data[[offset]]
    )
  }
  # Older versions have the shorter name.
  dispersion_offset <- if (is.null(model$obj$env$data[["doffset"]])) "dispoffset" else "doffset"
  parts <- list(
    mean = part("cond", "offset", identity),
    dispersion = if (!law$family %in% c("poisson", "binomial")) part("disp", dispersion_offset),
    zero = if (!is.null(law$zero_link)) part("zi", "zioffset"),
    power = if (law$family == "tweedie") function(newdata) constant_predictor("power")
  )
  function(newdata) {
    design <- lapply(Filter(Negate(is.null), parts), function(part) part(newdata))
    if (isTRUE(law$is_variance)) {
      design$dispersion <- lapply(design$dispersion, `/`, 2)
    }
    design
  }
}

# The terms of each linear predictor, in the law's order.
glmmtmb_random_parts <- function(model, has_dispersion) {
  part <- function(name) with_covariance_slopes(glmmtmb_random(model, name), model, name)
  c(list(part("cond")), if (has_dispersion) list(NULL), list(part("zi")))
}

glmmtmb_vcov <- function(model, coefficients) {
  parts <- c("beta", "betazi", "betad", "betadisp")
  places <- unlist(lapply(parts, function(part) which(rownames(model$sdr$cov.fixed) == part)))
  places <- places[seq_len(sum(!is.na(coefficients)))]
  by_position(model$sdr$cov.fixed[places, places, drop = FALSE], coefficients)
}
