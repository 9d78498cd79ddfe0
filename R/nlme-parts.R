# What nlme's `gls()`, `lme()`, `gnls()` and `nlme()` share.

# The study's own fields, and the fitted rows of the `data`.
nlme_parts <- function(model, coefficients, df, control) {
  check_installed("nlme")
  formula <- attempt(stats::formula(model))
  env <- if (is.null(model$terms)) globalenv() else environment(model$terms)
  whole <- nlme_data(model, env)
  rows <- rownames(as.matrix(model$residuals)) %||% as.character(seq_along(model$residuals))
  positions <- match(rows, rownames(whole))
  if (anyNA(positions)) {
    data_changed()
  }
  data <- droplevels(whole[positions, , drop = FALSE])
  if (!is.null(formula)) {
    response <- innermost(model$fitted) + innermost(model$residuals)
    check_nlme_values(attempt(eval(formula[[2]], data, env)), response)
  }
  fields <- fit_parts(
    model,
    label = model_label(class(model)[[1]], formula %||% model$call$model),
    rows = rows,
    omitted = model$na.action,
    origin = list(data = whole, positions = positions),
    coefficients = coefficients,
    df = df,
    run = nlme_runner(model, whole, positions, env),
    control = control
  )
  list(data = data, fields = fields)
}

nlme_data <- function(model, env) {
  from_formulas <- function() {
    variables <- nlme::asOneFormula(stats::formula(model), stats::formula(model$modelStruct))
    stats::get_all_vars(`environment<-`(variables, env))
  }
  data <- model[["data"]] %||% call_data(model$call, env)
  finding_data(as.data.frame(data %||% from_formulas()))
}

check_nlme_values <- function(now, then) {
  if (length(now) != length(then) || !isTRUE(all(abs(now - then) <= 1e-6 * max(abs(then))))) {
    data_changed()
  }
}

# A mixed model keeps a column for each level of grouping.
innermost <- function(values) {
  as.double(as.matrix(values)[, NCOL(values)])
}

# The linear model's frame and design, which must give the fit's own `population` means.
nlme_design <- function(model, data, coefficients, population) {
  frame <- explain_failure(stats::model.frame(model$terms, data), "Building the model frame")
  contrasts <- model$contrasts[intersect(names(model$contrasts), names(frame))]
  x <- explain_failure(
    stats::model.matrix(model$terms, frame, contrasts.arg = contrasts),
    "Building the model matrix"
  )
  if (!all(names(coefficients) %in% colnames(x))) {
    data_changed()
  }
  x <- x[, names(coefficients), drop = FALSE]
  check_nlme_values(drop(x %*% coefficients), population)
  predictor <- function(newdata, scale) {
    if (!is.null(newdata)) {
      x <- new_design(model$terms, newdata, model$terms, nrow(x), frame_levels(frame), contrasts)$x
      x <- x[, names(coefficients), drop = FALSE]
    }
    list(value = drop(x %*% coefficients), jacobian = x)
  }
  list(frame = frame, x = x, contrasts = contrasts, predictor = predictor)
}

# nlme subsets the data before it builds anything, so a refit is given the fit's own terms, which
# remember their bases, and each row's place in its series.
nlme_runner <- function(model, data, positions, env) {
  function(rows) {
    fitter <- class(model)[[1]]
    call <- as.list(model$call)
    call[[1]] <- call("::", quote(nlme), as.name(fitter))
    if (fitter %in% c("gls", "lme")) {
      call[[if (fitter == "gls") "model" else "fixed"]] <- model$terms
    } else {
      call$start <- if (fitter == "gnls") stats::coef(model) else nlme::fixef(model)
    }
    if (fitter %in% c("lme", "nlme")) {
      call$random <- model$modelStruct$reStruct
    }
    # A function that made the fit, as `gamm()` does, may have left the names of its own variables.
    call$method <- if (!is.null(call$method)) model$method
    if (!is.list(attempt(eval(call$control, env)))) {
      call$control <- NULL
    }
    correlation <- model$modelStruct$corStruct
    call$weights <- nlme_structure(call$weights, model$modelStruct$varStruct, env)
    call$correlation <- nlme_structure(call$correlation, correlation, env)
    if (!is.null(correlation) && length(all.vars(nlme::getCovariateFormula(correlation))) == 0) {
      series <- correlation_groups(correlation, data[positions, , drop = FALSE])
      data$.place <- NA_integer_
      data$.place[positions] <- stats::ave(positions, series, FUN = seq_along)
      attr(call$correlation, "formula") <- placed_formula(correlation)
    }
    # Under `naPattern`, rows that were not fitted still feed the model.
    kept <- if (is.null(call$naPattern)) positions else seq_len(nrow(data))
    call$data <- data[setdiff(kept, positions[rows]), , drop = FALSE]
    call$subset <- NULL
    eval(as.call(call), env)
  }
}

# The variance or correlation structure as it was `written`, if the fit has one.
nlme_structure <- function(written, fitted, env) {
  found <- attempt(eval(written, env))
  if (!is.null(fitted) && !inherits(found, c("corStruct", "varFunc", "formula"))) {
    refuse(
      "The fit's call gives a structure as {.code {deparse1(written)}}, a name that is out of reach,
       as it is when another function such as {.fn gamm} makes the fit.",
      "Call nlme yourself, or give the whole analysis to {.fn voi_pipeline}."
    )
  }
  if (!is.null(fitted)) found
}

placed_formula <- function(correlation) {
  groups <- nlme::getGroupsFormula(correlation)
  side <- if (is.null(groups)) quote(.place) else call("|", quote(.place), groups[[2]])
  stats::as.formula(call("~", side), baseenv())
}

# Each row's group at these nested levels, labelled as nlme labels it.
nested_labels <- function(levels, data) {
  label <- function(level) as.character(eval(level[[2]], data, environment(level)))
  do.call(paste, c(unname(lapply(levels, label)), sep = "/"))
}

correlation_groups <- function(correlation, data) {
  levels <- nlme::getGroupsFormula(correlation, asList = TRUE)
  if (is.null(levels)) rep("1", nrow(data)) else nested_labels(levels, data)
}

# The study's fields for a model whose errors have the fit's variances and correlations, plus any
# `random` terms; NULL if these do not reproduce the fit's covariance. `...` goes to
# `linearisation()`.
nlme_fields <- function(model, data, x, residuals, dispersion, control, random = list(), ...) {
  coefficients <- if (length(random) > 0) nlme::fixef(model) else stats::coef(model)
  correlation <- model$modelStruct$corStruct
  # A mixed model's covariance is not scaled, so that `loss_fit()` is as for lme4.
  deviations <- as.double(attr(model$residuals, "std")) / if (length(random) > 0) 1 else model$sigma
  fitted <- innermost(model$fitted)
  is_independent <- is.null(correlation) && length(random) == 0
  problem <- if (is_independent) {
    list(x = x / deviations, residuals = residuals / deviations, dispersion = dispersion)
  } else {
    series <- if (!is.null(correlation)) correlation_groups(correlation, data)
    blocks <- split(seq_along(fitted), if (length(random) > 0) random[[1]]$codes else series)
    check_block_memory(blocks, control)
    covariances <- block_covariances(blocks, deviations, correlation, series, random)
    correlated_problem(x, residuals, blocks, covariances, dispersion, control)
  }
  if (!stands_for_fit(problem, coefficients, as.matrix(stats::vcov(model)))) {
    return(NULL)
  }
  if (is_independent) {
    return(independent_fields(problem, coefficients, fitted, ...))
  }
  name <- if (length(random) > 0) random[[1]]$name else "series"
  correlated_fields(problem, coefficients, fitted, name, control, ...)
}

block_covariances <- function(blocks, deviations, correlation, series, random) {
  matrices <- if (!is.null(correlation)) nlme::corMatrix(correlation)
  if (is.matrix(matrices)) {
    matrices <- stats::setNames(list(matrices), series[[1]])
  }
  places <- match(series, names(matrices))
  covariance_of <- function(rows) {
    total <- diag(length(rows))
    for (within in split(seq_along(rows), places[rows])[!is.null(correlation)]) {
      total[within, within] <- matrices[[places[[rows[[within[[1]]]]]]]]
    }
    total <- total * tcrossprod(deviations[rows])
    for (term in random) {
      z <- term$z[rows, , drop = FALSE]
      is_shared <- outer(term$codes[rows], term$codes[rows], `==`)
      total <- total + is_shared * (z %*% tcrossprod(term$covariance, z))
    }
    total
  }
  lapply(blocks, covariance_of)
}

# The random terms, outermost first, from a function that gives each level's `z`.
nlme_random_terms <- function(model, z_of) {
  term <- function(name) {
    effects <- model$coefficients$random[[name]]
    list(
      name = name,
      levels = rownames(effects),
      count = nrow(effects),
      codes = match(as.character(model$groups[[name]]), rownames(effects)),
      z = z_of(name),
      covariance = unname(nlme::pdMatrix(model$modelStruct$reStruct[[name]])) * model$sigma^2,
      effects = unname(effects)
    )
  }
  lapply(names(model$groups), term)
}

nlme_remark <- function(model, is_linear = TRUE) {
  held <- if (length(model$modelStruct) > 0) {
    "Variance and correlation parameters are held at their estimates, except in the shifts of the
     leading units."
  }
  said <- c(if (!is_linear) "The model is linearised about its fit.", held)
  if (length(said) > 0) paste(said, collapse = " ")
}
