# What each method needs of a study and of a loss. The refusals and the help's table follow from it.
#   engines  for each capability that serves, in order of preference, the engine that uses it
#   flag     what that capability must also declare
#   losses   the kinds that it can evaluate: see `loss_kind()`
#   lacking  what to say that it needs
method_needs <- function() {
  about_fit <- c(changes = "changes", linearised = "kernel")
  from_draws <- c(posterior = "draws")
  any_loss <- c("linear", "function", "custom")
  draws <- "posterior draws, or a likelihood that retrovoi can sample"
  needs <- function(engines, losses, lacking, flag = NULL) {
    list(engines = engines, losses = losses, lacking = lacking, flag = flag)
  }
  list(
    exact = needs(
      about_fit,
      "linear",
      "a linear model with no random effects",
      "is_exact"
    ),
    laplace = needs(about_fit, "linear", "a maximum likelihood fit of a class that retrovoi knows"),
    integrate = needs(
      c(integrable = "integration"),
      "linear",
      "a maximum likelihood fit of a GLM or mixed model in a standard family"
    ),
    reweight = needs(
      from_draws,
      any_loss,
      "posterior draws and a log-likelihood (`log_lik`, in a `bayes_model()`)",
      "has_likelihood"
    ),
    regression = needs(from_draws, c("linear", "function"), draws),
    knn = needs(from_draws, any_loss, draws),
    nested = needs(from_draws, any_loss, "a sampler quick enough to rerun often", "can_nest"),
    refit = needs(c(refit = "changes"), "linear", "a point estimator whose call can be run again")
  )
}

method_names <- function() {
  names(method_needs())
}

is_posterior_method <- function(method) {
  any(c("posterior", "integrable") %in% names(method_needs()[[method]]$engines))
}

loss_kind <- function(loss) {
  if (is_linear_loss(loss)) {
    "linear"
  } else if (inherits(loss, "voi_loss_custom")) {
    "custom"
  } else {
    "function"
  }
}

# The engine by which this method serves the study, or NULL.
engine_for <- function(method, study) {
  needs <- method_needs()[[method]]
  serves <- function(name) {
    !is.null(study[[name]]) && (is.null(needs$flag) || isTRUE(study[[name]][[needs$flag]]))
  }
  capability <- Find(serves, names(needs$engines))
  if (!is.null(capability)) needs$engines[[capability]]
}

can_use <- function(method, study, loss) {
  !is.null(engine_for(method, study)) && loss_kind(loss) %in% method_needs()[[method]]$losses
}

choose_method <- function(analysis, prior, prefer_kernel) {
  study <- analysis$study
  Find(function(method) can_use(method, study, analysis$loss), method_names()) %||%
    Find(function(method) !is.null(engine_for(method, study)), method_names())
}

# The analysis with its method, its checked prior and the class of its engine.
with_method <- function(analysis, method, prior) {
  study <- analysis$study
  needs <- method_needs()[[method]]
  engine <- engine_for(method, study)
  instead <- advise_method(setdiff(method_names(), method), analysis)
  if (is.null(engine)) {
    reason <- unlist(study$reasons[names(needs$engines)])[1]
    problem <- "The {.val {method}} method needs {needs$lacking}."
    refuse(if (is.null(reason)) problem else "{squish(reason)}", instead)
  }
  if (!loss_kind(analysis$loss) %in% needs$losses) {
    refuse(
      if ("function" %in% needs$losses) {
        "The {.val {method}} method gives posterior means only, which {.fn loss_custom} cannot use."
      } else {
        "The {.val {method}} method cannot evaluate a loss given as a function of the draws."
      },
      instead %||% "Use a loss that is not a function, such as {.fn loss_coef}."
    )
  }
  analysis$method <- method
  analysis["prior"] <- list((study$check_prior %||% check_flat_prior)(prior, method))
  structure(analysis, class = c(paste0("voi_", engine), "voi_analysis"))
}

# A sentence naming the first of these methods that the analysis could use instead, or NULL.
advise_method <- function(methods, analysis) {
  is_open <- function(method) {
    can_use(method, analysis$study, analysis$loss) &&
      !(is_posterior_method(method) && !is.null(analysis$vcov))
  }
  method <- Find(is_open, setdiff(methods, analysis$method))
  if (!is.null(method)) paste0("Use method = \"", method, "\".")
}

check_flat_prior <- function(prior, method) {
  if (!is.null(prior) && (prior$type != "flat" || !is.null(prior$sigma))) {
    refuse("This model is analysed about its own fit, so {.arg prior} must be NULL.")
  }
  prior_flat()
}

check_own_prior <- function(prior, method) {
  if (!is.null(prior)) {
    refuse("This model has its own prior, so {.arg prior} must be NULL.")
  }
  NULL
}

method_about_fit <- function(study, loss) {
  Find(function(method) can_use(method, study, loss), c("exact", "laplace", "refit"))
}

has_informative_prior <- function(analysis) {
  prior <- analysis$user_prior
  !is.null(prior) && (prior$type != "flat" || !is.null(prior$sigma))
}
