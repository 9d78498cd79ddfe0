# An adapter turns a fitted model into a study, which is all that the engines see.
#
# Every study has:
#   type          "linear", "glm" (mixed or not), "stan" or "custom"
#   label         the model, in words
#   rows          the names of the model frame's rows
#   omitted       the frame's `na.action`
#   origin        where the rows came from, for `locate_rows()`
#   active        the rows of positive weight, or NULL for all; engines count only these
#   concerns      sentences about the fit as a whole
# All but a custom one also have:
#   coefficients  named, with NA for aliased ones
#   family        see `describe_family()`
#   data()        x (estimated columns), y (on the scale of the mean), weights and offset
#   new_rows(d)   x and offset for new data
#   random        a list of terms: see `random_terms()`
# A linear or glm study has `eta`, `dispersion`, `auxiliary`, `is_auxiliary_fixed` and, unless
# mixed, the `factorisation` of its weighted design. A stan one has `draws` and `refit(rows)`.
describe <- function(model, control) {
  class <- if (isS4(model)) class(model)[[1]] else class(model)[1]
  adapter <- switch(
    class,
    lm = ,
    aov = describe_lm,
    glm = ,
    negbin = describe_glm,
    lmerMod = ,
    lmerModLmerTest = ,
    glmerMod = describe_lme4,
    glmmTMB = describe_glmmtmb,
    stanreg = describe_stanreg,
    brmsfit = describe_brms,
    bayes_model = describe_bayes_model,
    refuse(
      "Models of class {.cls {class}} are not supported.",
      "Use lm, aov, glm, glm.nb, lmer, glmer, glmmTMB, rstanarm, brms or a formula.
       {.fn bayes_model} takes any other model that you can sample from."
    )
  )
  adapter(model, control)
}

new_study <- function(
  type,
  label,
  rows,
  ...,
  weights = NULL,
  random = list(),
  concerns = character()
) {
  active <- if (!is.null(weights) && min(weights) <= 0) which(weights > 0)
  study <- list(
    type = type,
    label = label,
    rows = rows,
    active = active,
    random = random,
    concerns = concerns,
    ...
  )
  if (type != "custom" && all(is.na(study$coefficients))) {
    fail("The model has no coefficient to be influenced.")
  }
  study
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

active_data <- function(study) {
  lapply(study$data(), take_rows, study$active)
}

# The terms, with only these of their rows.
take_term_rows <- function(terms, rows) {
  lapply(terms, function(term) {
    term[c("codes", "z")] <- lapply(term[c("codes", "z")], take_rows, rows)
    term
  })
}

# Weighted means of the predictors and of the response less its offset.
centring <- function(study) {
  data <- active_data(study)
  shares <- data$weights / sum(data$weights)
  list(x = drop(shares %*% data$x), y = sum(shares * (data$y - data$offset)))
}

once <- function(compute) {
  value <- NULL
  function() value <<- value %||% compute()
}

# A linear study's design and response, weighted and less the offset.
weighted_source <- function(study) {
  data <- active_data(study)
  y <- data$y - data$offset
  if (are_ones(data$weights)) {
    list(x = data$x, y = y)
  } else {
    list(x = data$x * sqrt(data$weights), y = y * sqrt(data$weights))
  }
}
