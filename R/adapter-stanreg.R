#' @export
as_voi_study.stanreg <- function(model, ..., control = voi_control()) {
  check_installed("rstanarm")
  check_stanreg(model)
  if (model$stan_function == "stan_nlmer") {
    return(nlmer_study(model))
  }
  if (model$stan_function == "stan_mvmer") {
    return(mvmer_study(model))
  }
  model$model <- stanreg_frame(model)
  glm <- describe_stanreg(model)
  if (model$stan_function == "stan_clogit") {
    return(clogit_study(model, glm))
  }
  if (is.null(glm$family)) {
    return(with_weights_as_trials(other_stanreg_study(model, glm), model, glm))
  }
  theirs <- function(kept, rows) stanreg_log_lik(model, kept, among_fitted(glm, rows))
  if (!matches_log_lik(native_log_lik(glm, control), theirs, glm$draws, active_count(glm))) {
    misread("log-likelihood")
  }
  glm_study(glm, model)
}

# A binomial's whole weights can also be read as trials, which serves what repeats cannot: the
# methods that use no likelihood, and new rows.
with_weights_as_trials <- function(study, model, glm) {
  family <- as.list(model$family)
  is_binomial <- identical(family$family, "binomial") && is_native_family("binomial", family$link)
  if (!is_binomial || is_scobit(model) || !all(is_whole_number(glm$data()$powers))) {
    return(study)
  }
  trials <- glm_study(describe_stanreg(model, has_trials = TRUE), model)
  repeats <- study$posterior$build
  study$posterior$build <- function(analysis, widen) {
    by_trials <- trials$posterior$build(analysis, widen)
    by_trials$remark <- "The weights are taken as trials, so a row that repeats one response looks
      more surprising than it is."
    if (isTRUE(analysis$method != "reweight")) {
      return(by_trials)
    }
    c(repeats(analysis, widen), by_trials["with_candidates"])
  }
  shared <- c("candidates", "predictor", "check_prior")
  study[shared] <- trials[shared]
  study
}

#' @export
as_voi_study.stanmvreg <- as_voi_study.stanreg

#' @export
as_voi_study.stanjm <- as_voi_study.stanreg

check_stanreg <- function(model) {
  fitter <- model$stan_function
  reason <- switch(
    fitter,
    stan_jm = "has an event time whose hazard follows the other responses",
    stan_nlmer = if (any(model$offset != 0)) "has an offset",
    stan_lm = ,
    stan_aov = if (any(model$offset != 0)) "was sampled without its offset",
    stan_biglm = "keeps no rows"
  )
  # rstanarm 2.21 and 2.32 ignore the weights in some Gaussian models, and in the rest give sigma
  # half the power that it should have.
  if (any(model$weights != 1) && identical(as.list(model$family)$family, "gaussian")) {
    refuse(
      "rstanarm does not sample a Gaussian model with weights from its weighted likelihood, so
       the draws do not match the fit's own {.fn log_lik}.",
      "Fit it in brms with {.code weights()}, or repeat the rows."
    )
  }
  if (model$algorithm != "sampling") {
    reason <- "has no posterior draws, since its algorithm is not \"sampling\""
  }
  if (!is.null(reason)) {
    refuse(
      "This fit by {.fn {fitter}} {reason}.",
      "{.fn bayes_model} takes any model that you can sample from."
    )
  }
  if (!has_seen_data(model)) {
    refuse(
      "A fit with {.arg prior_PD} may not have seen the data.",
      "Refit without that argument."
    )
  }
}

# A variable's value today says nothing, but a GLM that ignores the data keeps no `mean_PPD`.
has_seen_data <- function(model) {
  written <- model$call$prior_PD %||% FALSE
  if (is_literal(written)) {
    return(!eval(written, baseenv()))
  }
  stanreg_sampler(model) == "glm" && "mean_PPD" %in% model$stanfit@sim$fnames_oi
}

is_literal <- function(expression) {
  all(all.vars(expression) %in% c("T", "F", "pi"))
}

# Which of rstanarm's Stan programs was run.
stanreg_sampler <- function(model) {
  switch(
    model$stan_function,
    stan_lm = ,
    stan_aov = "lm",
    stan_polr = "polr",
    stan_betareg = "betareg",
    "glm"
  )
}

# The model frame, built again from the data that the fit keeps if it was made with `model = FALSE`.
stanreg_frame <- function(model) {
  frame <- model$glmod$fr %||% model[["model"]]
  if (!is.null(frame)) {
    return(frame)
  }
  terms <- if (stanreg_sampler(model) == "betareg") model$terms$full else model$terms
  whole <- explain_failure(
    stats::model.frame(terms, model$data, na.action = stats::na.pass),
    "Building the model frame again"
  )
  frame <- whole[names(model$linear.predictors), , drop = FALSE]
  for (name in intersect(names(model$xlevels), names(frame))) {
    frame[[name]] <- factor(frame[[name]], model$xlevels[[name]])
  }
  structure(frame, terms = terms, na.action = model$na.action)
}

# As a GLM, whose `family` is NULL unless it is a standard one with no weights. Its data have the
# `powers` that the fit's weights raise the likelihood to, and a binomial's trials as `weights`.
describe_stanreg <- function(model, has_trials = FALSE) {
  frame <- model$model
  terms <- if (stanreg_sampler(model) == "betareg") model$terms$mean else stats::terms(model)
  if (model$stan_function == "stan_clogit") {
    # Its factors were coded beside an intercept, which was then dropped.
    attr(terms, "intercept") <- attr(stats::terms(stats::formula(terms)), "intercept")
  }
  x <- stanreg_design(model, terms)
  contrasts <- attr(x, "contrasts")
  names <- colnames(x)
  is_ordinal <- is.character(model$family)
  x <- x[, names %in% c(model$stanfit@sim$fnames_oi, "(Intercept)"[is_ordinal]), drop = FALSE]
  layout <- model$glmod$reTrms
  random <- if (!is.null(layout)) {
    random_terms(layout$cnms, layout$flist, layout$Zt, model$glmod$formula, frame)
  }
  kind <- if (is_ordinal) c("ordinal", model$method) else c(model$family$family, model$family$link)
  kind[2] <- if (is_scobit(model)) "scobit" else kind[2]
  response <- stanreg_response(model, kind[1] == "binomial")
  data <- list(
    x = as_plain_matrix(x),
    y = as.double(response$y),
    weights = as.double(response$weights),
    powers = as.double(if (length(model$weights) > 0) model$weights else rep(1, nrow(x))),
    offset = rep_len(as.double(if (length(model$offset) > 0) model$offset else 0), nrow(x))
  )
  if (has_trials) {
    data[c("weights", "powers")] <- list(data$weights * data$powers, rep(1, nrow(x)))
  }
  is_native <- is_native_family(kind[1], kind[2]) && are_ones(data$powers)
  glm <- new_glm(
    model_label(paste0(model$stan_function, " (", toString(kind), ")"), stats::formula(model)),
    rownames(frame),
    weights = data$weights,
    random = random %||% list(),
    concerns = response$concern %||% character(),
    family = if (is_native) describe_family(kind[1], kind[2]),
    coefficients = stats::setNames(ifelse(names %in% colnames(x), 0, NA), names)
  )
  glm$draws <- stanreg_draws(stan_values(model$stanfit), model, stanreg_names(model, x), glm$random)
  drawn <- intersect(colnames(x), colnames(glm$draws$theta))
  glm$coefficients[drawn] <- colMeans(glm$draws$theta)[drawn]
  check_stanreg_design(model, glm, data)
  glm <- with_stanreg_design(glm, model, data, terms, contrasts)
  glm$refitter <- function() stanreg_refitter(model, glm)
  glm
}

stanreg_design <- function(model, terms) {
  if (!is.null(model$jam)) {
    return(as_plain_matrix(model$x[, seq_along(model$jam$coefficients), drop = FALSE]))
  }
  contrasts <- if (length(model$contrasts) > 0) model$contrasts
  model$glmod$X %||% stats::model.matrix(terms, model$model, contrasts.arg = contrasts)
}

# The coefficients, with an ordinal model's cutpoints and a beta regression's model of precision.
stanreg_names <- function(model, x) {
  all <- model$stanfit@sim$fnames_oi
  if (is.character(model$family)) {
    c(colnames(x)[-1], names(model$zeta))
  } else {
    c(colnames(x), all[startsWith(all, "(phi)_")])
  }
}

# The fit keeps its linear predictor at the posterior medians, which a rebuilt frame must give.
check_stanreg_design <- function(model, glm, data) {
  if (length(glm$random) == 0 && stanreg_sampler(model) != "polr") {
    medians <- apply(glm$draws$theta[, colnames(data$x), drop = FALSE], 2, stats::median)
    gap <- abs(drop(data$x %*% medians) + data$offset - model$linear.predictors)
    if (!isTRUE(all(gap <= 1e-8 * (1 + abs(data$x) %*% abs(medians))))) {
      data_changed()
    }
  }
}

with_stanreg_design <- function(glm, model, data, terms, contrasts) {
  if (is.null(model$jam)) {
    glm <- with_design(glm, data, model$model, model$call, terms, contrasts)
    glm$origin$kept_data <- if (is.data.frame(model$data)) model$data
    new_rows <- glm$new_rows
  } else {
    glm$origin <- kept_origin(model$model, model$data)
    glm$data <- function() data
    new_rows <- function(newdata) {
      x <- explain_failure(
        mgcv::predict.gam(model$jam, newdata, type = "lpmatrix"),
        "Building the model matrix for `newdata`"
      )
      offset <- rep_len(as.double(attr(x, "model.offset") %||% 0), nrow(x))
      list(x = `colnames<-`(as_plain_matrix(x), colnames(data$x)), offset = offset)
    }
  }
  # rstanarm fits a column made by scale() as a plain vector.
  flatten <- function(column) if (is.matrix(column) && ncol(column) == 1) c(column) else column
  glm$new_rows <- function(newdata) new_rows(replace(newdata, TRUE, lapply(newdata, flatten)))
  glm
}

# The response that Stan was given, as a mean with its number of trials.
stanreg_response <- function(model, is_binomial) {
  written <- stats::model.response(model$model)
  weights <- rep(1, NROW(written))
  if (!is_binomial) {
    return(list(y = written, weights = weights))
  }
  y <- model[["y"]] %||% written
  is_share <- NCOL(written) == 1 && is.numeric(written) && any(written > 0 & written < 1)
  if (is_share && NCOL(y) == 1) {
    refuse("A fit to proportions must keep its counts.", "Refit with {.code y = TRUE}.")
  }
  response <- as_proportions(y, weights)
  if (is_share && any(abs(response$y - written) > 1e-9)) {
    response$concern <- "rstanarm rounded some proportions down to one success too few, and the
      results are for the counts that it fitted. Give the response as cbind(successes, failures)."
  }
  response
}
