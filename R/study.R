# An adapter turns a fitted model into a study, which is all that the verbs and engines see. Every
# function here that takes `rows` counts active rows only, and p is the number of estimated
# coefficients.
#
# What a study is:
#   label          the model, in words
#   rows           the names of the rows that were fitted
#   omitted        their `na.action`
#   origin         where they came from, for `locate_rows()`
#   active         the rows of positive weight, or NULL for all
#   concerns       sentences about the fit as a whole
#   has_converged  FALSE if its optimiser failed, which `is_separated` may explain
#   coefficients   named, with NA for aliased ones; NULL if only draws can name them
#   shown          the names of those that make the default target, if not all
#   vcov()         the fit's own p x p covariance
#   df             the degrees of freedom that its coefficients share; Inf for z tests
#   tests()        the `vcov` and `df` of the tests that its package prints: see claim-tables.R
#   fit()          the package's own object, unless retrovoi made the fit
#   errors         in words, the fit's own robust errors if it has them; `clusters` holds their
#                  clustering, as a list of labels per active row
#   default_vcov   the `vcov` when none is given, if its own errors cannot be right
#   by             the units when none are given, if not rows, in any form that `by` takes
#   heterogeneity  for a meta-analysis, its `tau2` and `i2`
#   has_p_values   FALSE if its rows are not random observations, as `concerns` then explains
#   remark         sentences on what is held or assumed, whatever the method
#   unit_note(rows, terms)  the code of a note on a unit that is named for moving these coefficients
#   as_claim(claim)         a claim by name, with whatever is special about its test
#   with_units(units, control)  the study once its units are known, if it depends on them
#   standard_name(names)  other spellings of coefficients, made standard
#
# What it can do. Each is NULL if it cannot, and `reasons` may then say why:
#   linearised     the Gaussian kernel's problem: see `linearisation()`
#   changes        each unit's change in the coefficients, worked out by the model's own
#                  mathematics: see engine-changes.R
#   scores         for robust errors: values() is active rows x p, and bread() is p x p with
#                  `values %*% bread` the first-order change; optionally leverage(), and `rank` if
#                  more than p parameters were fitted
#   posterior      build(analysis, widen): see posterior.R. `has_likelihood` and `can_nest` say
#                  whether it can be reweighted, and refitted for every simulation
#   integrable     the posterior by numerical integration: see engine-integration.R
#   refit(rows)    the study of the model's own estimator without those rows: see refit.R
#                  It may say itself which coefficients it `is_lost`, as `lost_without()` would
#   keeps_deletions  TRUE if the refit without each unit has been run already
#   callbacks      the user's functions that a refit calls
#   full_refit     if `refit` holds what the sentence `held` names: a `refit` that does not, its
#                  `cost`, and whether it `is_sound()`
#   refit_cost     how many times as long that takes as a small GLM's, if it is far more
#   predictor(newdata, scale)  the `value` and `jacobian` at new data, or with NULL at the fit's;
#                  and optionally a `curve` and `range`, as in loss-target.R
#   candidates(newdata, weights)  rows not yet observed, as `linearised` and `posterior` take them
#   residuals()    for each active row: `fitted`, and `standardised` to variance one under the
#                  model; and the flags `has_dispersion` and `is_discrete`, set by any point mass
#   choose_method(analysis, prior, prefer_kernel), check_prior(prior, method)  if the defaults in
#                  method.R will not do
study_fields <- c(
  label = "character",
  rows = "character",
  omitted = "numeric",
  origin = "list",
  active = "numeric",
  concerns = "character",
  has_converged = "logical",
  is_separated = "logical",
  coefficients = "numeric",
  shown = "character",
  vcov = "function",
  df = "numeric",
  tests = "function",
  fit = "function",
  errors = "character",
  clusters = "list",
  default_vcov = "character",
  by = "any",
  heterogeneity = "numeric",
  has_p_values = "logical",
  remark = "character",
  unit_note = "function",
  as_claim = "function",
  with_units = "function",
  standard_name = "function",
  linearised = "list",
  changes = "list",
  scores = "list",
  posterior = "list",
  integrable = "list",
  refit = "function",
  is_lost = "logical",
  callbacks = "list",
  keeps_deletions = "logical",
  full_refit = "list",
  refit_cost = "numeric",
  predictor = "function",
  candidates = "function",
  residuals = "function",
  choose_method = "function",
  check_prior = "function",
  reasons = "list"
)

required_parts <- list(
  linearised = c(is_exact = "logical", kernel = "function"),
  changes = c(is_exact = "logical", measure = "function"),
  scores = c(values = "function", bread = "function"),
  posterior = c(build = "function", has_likelihood = "logical", can_nest = "logical")
)

# Rows with `weights` of zero are not active.
new_study <- function(label, rows, ..., weights = NULL) {
  given <- list(label = label, rows = rows, ...)
  unknown <- setdiff(rlang::names2(given), names(study_fields))
  if (length(unknown) > 0) {
    fail("A study has no field {.field {unknown}}.")
  }
  # Every field is present, so that `$` never matches part of another's name.
  study <- lapply(study_fields, function(mode) NULL)
  study[c("concerns", "df", "active")] <- list(character(), Inf, active_rows(weights))
  given <- Filter(Negate(is.null), given)
  study[names(given)] <- given
  check_modes(given, study_fields[names(given)])
  for (capability in intersect(names(required_parts), names(given))) {
    check_modes(given[[capability]], required_parts[[capability]], paste0(capability, "$"))
  }
  if (!is.null(study$coefficients) && all(is.na(study$coefficients))) {
    fail("The model has no coefficient to be influenced.")
  }
  study$label <- as_valid_text(study$label)
  study["coefficients"] <- list(with_valid_names(study$coefficients))
  structure(study, class = "voi_study")
}

check_modes <- function(values, modes, prefix = "") {
  for (name in names(modes)[modes != "any"]) {
    if (!identical(mode(values[[name]]), modes[[name]])) {
      fail("A study's {.field {prefix}{name}} must be of mode {modes[[name]]}.")
    }
  }
}

active_rows <- function(weights) {
  if (!is.null(weights) && min(weights) <= 0) which(weights > 0)
}

study_for_units <- function(study, units, control) {
  if (is.null(study$with_units)) study else study$with_units(units, control)
}

model_label <- function(name, formula) {
  text <- deparse1(formula)
  paste0(name, ": ", if (nchar(text) > 120) paste0(substr(text, 1, 117), "...") else text)
}

estimated <- function(study) {
  study$coefficients[!is.na(study$coefficients)]
}

active_count <- function(study) {
  length(study$active %||% study$rows)
}

take_rows <- function(values, rows) {
  if (is.null(rows)) {
    values
  } else if (is.matrix(values)) {
    values[rows, , drop = FALSE]
  } else {
    values[rows]
  }
}

without_rows <- function(values, rows) {
  values[!seq_along(values) %in% rows]
}
