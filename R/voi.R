#' Which units drove the conclusion?
#'
#' For each row or group of the data, `voi()` measures how much it improved the decision (RVSI),
#' how much it was expected to given the rest (PVSI), and the ratio of the two (EVOIR). See
#' [voi_glossary] for the terms. To ask whether a claim that you report rests on a few units, use
#' [voi_audit()].
#'
#' @section Methods:
#' * `"exact"`: closed form or quadrature, for linear models.
#' * `"laplace"`: a Gaussian approximation about the fit, with variance parameters held fixed. The
#'   units that matter most are iterated to the estimate without them, and for the leading ones
#'   the variances then move too.
#' * `"integrate"`: the posterior of a GLM or mixed model under [prior_normal()], by numerical
#'   integration. It gives the same answer whatever the seed.
#' * `"reweight"`: posterior draws reweighted by the likelihood, with a refit for each unit where
#'   that is unreliable. Maximum likelihood fits are first sampled under [prior_normal()].
#' * `"knn"`, `"regression"`: a refit per unit, then a regression on simulated responses. They
#'   need no likelihood.
#' * `"nested"`: a refit per unit and per simulated response. The slow reference.
#' * `"refit"`: the model's own estimator without each unit, on the [future::plan()]. It gives RVSI
#'   and shifts, but no PVSI.
#'
#' `"auto"` takes the first line that applies:
#'
#' | Case | Method |
#' |---|---|
#' | Posterior draws, or a loss given as a function | `"reweight"` or `"regression"` |
#' | A linear model | `"exact"` |
#' | A standard GLM or mixed model, up to 20,000 rows | `"integrate"` |
#' | Any other class that retrovoi knows | `"laplace"` |
#' | Anything else | `"refit"` |
#'
#' Integration gives way to `"laplace"` under `vcov` or [prior_flat()]; and from 1,000 rows, if it
#' would be slow or if a GLM has 100 events for each coefficient. It gives way to `"reweight"` if
#' the posterior is far from normal.
#'
#' @section What works with what:
#' `r method_table()`
#'
#' The *linear* losses are those not given as functions. Any other pairing is refused, with the
#' reason. `vignette("models", package = "retrovoi")` lists the classes and their limits.
#'
#' @param model A fitted model, a formula, a [voi_pipeline()] or a [bayes_model()]. Piped data may
#'   come before a formula.
#' @param ... Must be empty, except that with a formula it takes `by`, `loss`, `prior`, `method`,
#'   `control`, `vcov` and `term`.
#' @param by The units. `NULL` for rows; or a one-sided formula such as `~clinic` (`~a + b` and
#'   `~a:b` both mean the observed combinations); or column names; or a vector, or a data frame
#'   of them, as long as the data or the model frame.
#'   The column need not be in the model. Labels that are not valid text are read as Latin-1.
#' @param loss See [losses]. By default [loss_fit()], on the other coefficients if most units have
#'   one of their own.
#' @param prior See [priors].
#' @param method `"auto"`, or one of the methods that `?voi` describes.
#' @param control See [voi_control()].
#' @param vcov Robust errors: `"HC1"`, `"HC2"` or `"HC3"`; a one-sided formula of one or two
#'   clustering variables; `CR2 ~ g`, `CR3 ~ g` or `jackknife ~ g`; or a function that takes a fit
#'   and returns its covariance. By default the fit's own. See [voi_errors].
#' @param term Short for `loss = loss_coef(term)`, in which a model term stands for its
#'   coefficients; or for `loss = loss_estimates(term)`.
#' @param formula,data,family,weights,subset,na.action,offset As for [glm()]. Terms such as
#'   `(1 | g)` are fitted by lme4.
#' @param absorb With a formula, fixed effects to absorb in a linear model, such as
#'   `~firm + year`. The result is that of their dummy variables, which are never built.
#' @return A data frame of class `voi`, with a row per unit: rows in data order, groups in level
#'   order. It holds no copy of the model.
#'   * `unit`, `n`: the row name or group label, and the number of rows in the unit.
#'   * `rvsi`, `pvsi`, `evoir`: the measures.
#'   * `p_value`: the probability that the unit, drawn afresh from the predictive distribution
#'     given the rest, would be at least as influential. `p_adjusted` is Bonferroni's correction.
#'   * `note`: `NA`, or why a value is missing or doubtful.
#'   * From integration and sampling only: `rvsi_se`, `pvsi_se`, `evoir_se`, `pareto_k`, `refit`.
#'   * `shift`: the target with the unit less the target without it, in standard errors, for the
#'     `component` that moves most. `without` is that component's estimate without the unit.
#'   * Under [loss_hypothesis()] only: `probability_without`, of the first class; and `log_rvsi` and
#'     `log_pvsi` if a measure is too small to store.
#'
#'   Rows dropped by `na.omit` are absent, and `na.exclude` pads them with `NA`.
#' @seealso [autoplot.voi()], [summary.voi()], [voi_set()], [voi_shift()], [voi_fragility()],
#'   [voi_plan()]
#' @references Parsons, J. and Bao, L. A Unified Approach for Outliers and Influential Data
#'   Detection: The Value of Information in Retrospect.
#' @examples
#' result <- voi(lm(Employed ~ ., longley))
#' result
#' plot(result)
#'
#' voi(weight ~ Time + Diet, ChickWeight, by = ~Chick, loss = loss_coef("Time"))
#' @export
voi <- function(model, ...) {
  if (!"formula" %in% ...names()) {
    UseMethod("voi")
  }
  # With the formula named, as after a pipe, the first argument is the data.
  if (missing(model)) voi.formula(...) else voi.formula(data = model, ...)
}

#' @rdname voi
#' @export
voi.default <- function(
  model,
  ...,
  by = NULL,
  loss = NULL,
  prior = NULL,
  method = "auto",
  control = voi_control(),
  vcov = NULL,
  term = NULL
) {
  if (!is.null(term) && !is.null(loss)) {
    fail("{.arg term} is short for a {.arg loss}, so give only one of them.")
  }
  analysis <- prepare(
    if (!missing(model)) model,
    rlang::enquos(...),
    by,
    loss,
    prior,
    method,
    control,
    vcov,
    term = term
  )
  found <- unit_influence(analysis)
  if (isFALSE(analysis$study$has_p_values)) {
    found$columns$p_value[] <- NA
  }
  new_voi(found, analysis)
}

#' @rdname voi
#' @export
voi.formula <- function(
  formula,
  data,
  family = gaussian(),
  weights,
  subset,
  na.action, # nolint: object_name_linter.
  offset,
  ...,
  absorb = NULL
) {
  arguments <- rlang::enquos(
    data = data,
    weights = weights,
    subset = subset,
    na.action = na.action,
    offset = offset
  )
  arguments <- Filter(Negate(rlang::quo_is_missing), c(arguments, family = rlang::enquo(family)))
  arguments$absorb <- if (!is.null(absorb)) rlang::quo(absorb)
  rlang::inject(voi.default(formula, !!!arguments, ...))
}

#' @export
voi.character <- function(model, ...) {
  voi.formula(read_formula(paste(model, collapse = " "), parent.frame()), ...)
}

# After a pipe, the data come first and the formula second.
#' @export
voi.data.frame <- function(model, formula, ...) {
  if (missing(formula) || !(inherits(formula, "formula") || rlang::is_string(formula))) {
    refuse_result(model)
    fail(
      "With a data frame first, a formula must come second, as in {.code voi(data, y ~ x)}.",
      "{pipeline_advice('analysis(d)')}"
    )
  }
  if (is.character(formula)) {
    formula <- read_formula(formula, parent.frame())
  }
  voi.formula(formula, model, ...)
}
