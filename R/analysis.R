# What `voi()` and its companions share: the study, its units, and checked choices of loss,
# prior and method. `arguments` holds quosures of whatever else the user passed.
prepare <- function(model, arguments, by, loss, prior, method, control, prefer_kernel = FALSE) {
  loss <- loss %||% loss_fit()
  check_made_by(loss, "voi_loss", "loss", "a function such as `loss_coef()`")
  check_made_by(prior %||% prior_flat(), "voi_prior", "prior", "a function such as `prior_g()`")
  check_made_by(control, "voi_control", "control", "`voi_control()`")
  method <- check_choice(method, c("auto", kernel_methods, draws_methods), "method")
  if (inherits(model, "formula")) {
    study <- describe_formula(model, arguments, control)
  } else if (length(arguments) > 0) {
    reject_arguments(rlang::names2(arguments))
  } else {
    study <- describe(model, control)
  }
  study <- with_health(study)
  analysis <- list(study = study, units = make_units(by, study), loss = loss, control = control)
  analysis$method <- if (method == "auto") {
    choose_method(analysis, prior, prefer_kernel)
  } else {
    method
  }
  check_method(analysis$method, study, loss)
  analysis$prior <- check_prior(prior, analysis$method, study)
  analysis
}

check_made_by <- function(value, class, name, maker) {
  if (!inherits(value, class)) {
    fail("{.arg {name}} must be made by {maker}.")
  }
}

uses_kernel <- function(analysis) {
  analysis$method %in% kernel_methods
}

# What every result records of how it was made. It is plain data, so a saved result is small.
provenance <- function(analysis, ...) {
  info <- list(
    format = 1L,
    model = analysis$study$label,
    loss = analysis$loss$label,
    prior = analysis$prior$label %||% "the model's own",
    method = analysis$method,
    units = analysis$units$label,
    rows = length(analysis$study$rows),
    concerns = analysis$study$concerns
  )
  info$remark <- if (analysis$method == "laplace") squish(laplace_remark(analysis$study))
  extra <- Filter(Negate(is.null), list(...))
  info$concerns <- squish(c(info$concerns, extra$concerns))
  info <- c(info, extra[names(extra) != "concerns"])
  for (concern in info$concerns) {
    caution("{concern}")
  }
  info
}
