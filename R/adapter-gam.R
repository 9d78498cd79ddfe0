# A GAM is a penalised regression on the fit's own basis, at the fit's own smoothing parameters.
#' @export
as_voi_study.gam <- function(model, ..., control = voi_control()) {
  check_installed("mgcv")
  if (isTRUE(model$AR1.rho != 0)) {
    refuse(
      "A {.fn bam} fit with autocorrelated errors ({.arg rho}) is not supported.",
      "Fit it without {.arg rho}, or with {.fn nlme::gls} and a spline basis."
    )
  }
  if (is.null(names(model$coefficients))) {
    names(model$coefficients) <- paste0("b", seq_along(model$coefficients))
  }
  smooth <- if (!inherits(model$family, "general.family")) {
    describe_gam(model, list(recorded_penalty, implied_penalty))
  }
  study <- if (is.null(smooth)) {
    refitted_gam_study(model, control)
  } else {
    gam_likelihood_study(model, smooth, control) %||% smooth_study(smooth, model, control)
  }
  replace(study, "full_refit", list(gam_full_refit(model, study, control)))
}

# As a study's `full_refit`. A `bam` is too large for `gam()` to choose its smoothness.
gam_full_refit <- function(model, study, control) {
  refit <- refitter(gam_runner(model, holds_smoothness = FALSE), study, control)
  is_sound <- once(function() !inherits(model, "bam") && !is.null(attempt(refit(integer()))))
  list(held = gam_remark, refit = refit, cost = 10, is_sound = is_sound)
}

#' @export
as_voi_study.bam <- as_voi_study.gam

#' @export
as_voi_study.gamm <- function(model, ..., control = voi_control()) {
  check_installed("mgcv")
  model$gam$call <- model$gam$call %||% call("gamm")
  model$gam$prior.weights <- model$gam$prior.weights %||% rep(1, length(model$gam$y))
  smooth <- describe_gam(model$gam, list(recorded_penalty)) %||%
    refuse(
      "A {.fn gamm} fit with correlated errors or random effects is not supported.",
      "Fit it with {.fn mgcv::gam}, with each random effect as {.code s(group, bs = \"re\")}."
    )
  smooth_study(smooth, model$gam, control)
}

gam_remark <- "The smoothing parameters, and any of the family's, are held at their estimates."

# The fit as `smooth.R` takes it, with the first of the `penalties` that reproduces it; or NULL.
describe_gam <- function(model, penalties) {
  is_kept <- diag(model$Vp) > 0
  rows <- gam_rows(model, NULL, is_kept)
  coefficients <- replace(model$coefficients, !is_kept, NA)
  smooth <- list(
    x = rows$x,
    y = structure(as.double(model$y), censor = attr(model$y, "censor")),
    weights = as.double(model$prior.weights),
    offset = rows$offset,
    family = model$family,
    dispersion = model$sig2,
    coefficients = coefficients
  )
  covariance <- model$Vp[is_kept, is_kept, drop = FALSE]
  problem <- attempt(scoring_problem(smooth))
  for (penalty in penalties) {
    problem$penalty <- attempt(penalty(model, problem, is_kept))
    if (stands_for_fit(problem, coefficients[is_kept], covariance)) {
      return(c(smooth, problem["penalty"]))
    }
  }
  NULL
}

# The basis and offset at new data, or with NULL at the fit's. As in mgcv's own predictions, an
# offset given as an argument is no part of those at new data.
gam_rows <- function(model, newdata, is_kept = diag(model$Vp) > 0) {
  if (is.null(newdata)) {
    model$na.action <- NULL
    x <- stats::predict(model, type = "lpmatrix")
    offset <- model$offset
  } else {
    wanted <- all.vars(model$pred.formula)
    check_new_variables(wanted, newdata, environment(model$terms), nrow(model$model), wanted)
    x <- explain_failure(
      mgcv::predict.gam(model, newdata, type = "lpmatrix"),
      "Building the basis for `newdata`"
    )
    offset <- attr(x, "model.offset")
    if (!all(is.finite(x))) {
      fail("{.arg newdata} must give finite, non-missing values for every predictor and offset.")
    }
  }
  list(x = x[, is_kept, drop = FALSE], offset = rep_len(as.double(offset %||% 0), nrow(x)))
}

recorded_penalty <- function(model, problem, is_kept) {
  own <- model$paraPen
  smooths <- Filter(function(term) length(term$S) > 0, model$smooth)
  matrices <- c(own$S, do.call(c, lapply(smooths, `[[`, "S")))
  starts <- c(own$off, unlist(lapply(smooths, function(term) rep(term$first.para, length(term$S)))))
  multipliers <- model$full.sp %||% model$sp
  total <- diag(0, length(model$coefficients))
  for (index in seq_along(matrices)) {
    at <- starts[[index]] - 1 + seq_len(nrow(matrices[[index]]))
    total[at, at] <- total[at, at] + multipliers[index] * matrices[[index]]
  }
  total[is_kept, is_kept, drop = FALSE]
}

# A fit records neither `H` nor `min.sp`, and `t2()` is fitted in other coordinates than it reports.
implied_penalty <- function(model, problem, is_kept) {
  model$sig2 * chol2inv(chol(model$Vp[is_kept, is_kept])) - crossprod(problem$x)
}

gam_label <- function(model) {
  family <- plain_family_name(model$family$family[[1]])
  model_label(paste0(class(model)[[1]], " (", family, ")"), model$formula)
}

gam_origin <- function(model) {
  terms <- attr(model$model, "terms") %||% model$terms
  list(call = model$call, terms = terms, frame = model$model)
}

# Several linear predictors, or a likelihood that is not a sum over rows.
refitted_gam_study <- function(model, control) {
  if (inherits(model, "bam")) {
    refuse(
      "This {.fn bam} fit is not at the optimum of its penalised deviance.",
      "Fit it with {.fn mgcv::gam}."
    )
  }
  fit_study(
    model,
    label = gam_label(model),
    frame = model$model,
    origin = gam_origin(model),
    run = gam_runner(model),
    control = control
  )
}

# A subset of the data would have another basis, so the rows are taken out of mgcv's own set-up for
# the whole.
gam_runner <- function(model, holds_smoothness = TRUE) {
  active <- which(model$prior.weights > 0)
  env <- environment(gam_origin(model)$terms) %||% globalenv()
  set_up <- once(function() {
    call <- model$call
    call[[1]] <- quote(mgcv::gam)
    call$fit <- FALSE
    # mgcv forgets where its formula was written, so the model frame may have to stand in.
    attempt(eval(call, env)) %||%
      eval(rlang::call_modify(call, data = model$model, subset = NULL), asNamespace("mgcv"))
  })
  function(rows) {
    setup <- set_up()
    kept <- without_rows(seq_len(setup$n), active[rows])
    take <- function(values) if (is.list(values)) lapply(values, take) else take_rows(values, kept)
    marks <- attributes(setup$X)[c("lpi", "drop")]
    setup[c("X", "y", "w", "offset")] <- take(setup[c("X", "y", "w", "offset")])
    attr(setup$X, "lpi") <- marks$lpi
    attr(setup$X, "drop") <- marks$drop
    setup$mf <- setup$mf[kept, , drop = FALSE]
    setup$n <- length(kept)
    if (!holds_smoothness) {
      settings <- as.list(model$call)[c("method", "optimizer", "scale", "gamma", "control")]
      settings <- lapply(Filter(Negate(is.null), settings), eval, env)
      return(eval(rlang::call2(quote(mgcv::gam), G = quote(setup), !!!settings)))
    }
    method <- if (inherits(model$family, "extended.family")) "REML" else "GCV.Cp"
    sp <- if (length(model$sp) > 0) model$sp
    mgcv::gam(G = setup, sp = sp, method = method)
  }
}
