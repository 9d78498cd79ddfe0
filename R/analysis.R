# What `voi()` and its companions share: the study, its units, and checked choices of loss,
# prior and method. `arguments` holds quosures of whatever else the user passed.
prepare <- function(
  model,
  arguments,
  by,
  loss,
  prior,
  method,
  control,
  vcov = NULL,
  prefer_kernel = FALSE,
  term = NULL
) {
  is_loss_default <- is.null(loss) && is.null(term)
  loss <- loss %||% loss_fit()
  check_made_by(loss, "voi_loss", "loss", "a function such as `loss_coef()`")
  check_made_by(prior %||% prior_flat(), "voi_prior", "prior", "a function such as `prior_g()`")
  check_made_by(control, "voi_control", "control", "`voi_control()`")
  control <- recording_limits(control)
  method <- check_choice(method, c("auto", method_names()), "method")
  study <- read_model(model, arguments, control)
  if (!is.null(term)) {
    loss <- loss_of_term(term, study)
  }
  units <- make_units(by %||% study$by, study)
  study <- study_for_units(study, units, control)
  analysis <- list(study = study, units = units, loss = loss, control = control, vcov = vcov)
  # Several steps may want the same refit.
  refitted <- function(rows) refit_estimates(study, rows, control = control)
  analysis$refitted <- if (!is.null(study$refit)) remembered(refitted)
  if (is_loss_default) {
    analysis$loss <- default_loss(analysis, prior)
  }
  analysis$user_prior <- prior
  analysis$is_automatic <- method == "auto"
  if (analysis$is_automatic) {
    method <- (study$choose_method %||% choose_method)(analysis, prior, prefer_kernel)
  }
  analysis <- with_method(analysis, method, prior)
  errors <- choose_errors(study, vcov, control)
  if (!is.null(errors$label)) {
    analysis <- with_robust_errors(analysis, errors)
  }
  if (inherits(loss, "voi_loss_estimates") && !is.null(study$coefficients)) {
    analysis <- with_checked_estimates(analysis)
  }
  analysis
}

read_model <- function(model, arguments, control) {
  if (rlang::is_string(model)) {
    model <- read_formula(model, globalenv())
  }
  if (is.data.frame(model)) {
    refuse_result(model)
    fail(
      "{.arg model} must be a fitted model or a formula, and this is a data frame.",
      "{pipeline_advice('analysis(d)')}"
    )
  }
  if (inherits(model, "formula")) {
    return(describe_formula(model, arguments, control))
  }
  if (length(arguments) > 0) {
    reject_arguments(rlang::names2(arguments))
  }
  as_voi_study(model, control = control)
}

read_formula <- function(text, env) {
  call <- attempt(str2lang(text))
  if (!rlang::is_call(call, "~")) {
    fail("{.val {text}} is not a formula.")
  }
  eval(call, env)
}

check_made_by <- function(value, class, name, maker) {
  if (!inherits(value, class)) {
    fail("{.arg {name}} must be made by {maker}.")
  }
}

# What every result records of how it was made. It is plain data, so a saved result is small.
provenance <- function(analysis, ...) {
  info <- list(
    format = result_format,
    model = analysis$study$label,
    loss = analysis$loss$label,
    prior = analysis$prior$label %||% "the model's own",
    method = analysis$method,
    units = analysis$units$label,
    is_rows = analysis$units$is_rows,
    limits = analysis$control$reached,
    rows = length(analysis$study$rows),
    concerns = analysis$study$concerns
  )
  approximation <- analysis$study$changes %||% analysis$study$linearised
  remarks <- c(
    switch(analysis$method, laplace = approximation$remark, refit = refit_remark(analysis)),
    analysis$study$remark,
    held_weights_remark[has_fractional_weights(analysis$study)],
    analysis$loss$remark
  )
  info$remark <- if (length(remarks) > 0) squish(paste(remarks, collapse = " "))
  info$errors <- analysis$errors$label
  extra <- Filter(Negate(is.null), list(...))
  info$concerns <- squish(c(info$concerns, extra$concerns))
  info <- c(info, extra[names(extra) != "concerns"])
  for (concern in info$concerns) {
    caution("{concern}")
  }
  info
}

# What an engine needs to measure influence on these contrasts, under the model's own variances.
# That only guides the caller's own refits, so it frees no variances and records no limit.
contrast_analysis <- function(analysis, study, units, contrasts, method) {
  analysis$control$reached <- NULL
  rownames(contrasts) <- NULL
  parts <- list(study = study, units = units, loss = loss_quadratic(contrasts))
  with_method(
    c(parts, list(control = analysis$control, is_automatic = TRUE, skipped = "variances")),
    method,
    NULL
  )
}
