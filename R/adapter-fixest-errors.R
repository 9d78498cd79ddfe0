# fixest's clustered errors have small-sample factors and degrees of freedom of their own, so it is
# asked for them. NULL for other fits, or if it cannot find the `clusters` by their names.
fixest_errors <- function(study, clusters, formula) {
  if (is.null(study$fit) || !inherits(study$fit(), "fixest")) {
    return(NULL)
  }
  ways <- gsub(":", "^", names(clusters), fixed = TRUE)
  request <- stats::reformulate(ways, "cluster", env = environment(formula))
  whole <- attempt(fixest_vcov(quietly(summary(study$fit(), vcov = request))))
  # A refit would otherwise keep the factors that go with the fit's own errors.
  ssc <- attr(whole, "ssc")
  clustered <- function(study) quietly(summary(study$fit(), vcov = request, ssc = ssc))
  errors <- errors_from(function(study) {
    fit <- clustered(study)
    has_aggregates <- !all(names(estimated(study)) %in% names(fit$coefficients))
    on_coefficients(if (has_aggregates) as_voi_study(fit)$vcov() else fixest_vcov(fit), study)
  })
  errors$degrees_of <- function(study) {
    if (is.infinite(study$df)) Inf else as.double(fixest_df(clustered(study)))
  }
  if (!is.null(whole)) errors
}

# The scores of a fit with varying slopes, such as `state[year]`. `data` is from `fixest_rows()`.
fixest_trend_scores <- function(model, data, control) {
  # A flag counts an effect's slopes, and is negative if it has no intercept.
  flags <- model$slope_flag_reordered
  owners <- rep(seq_along(flags), abs(flags))
  effect <- function(codes, place) {
    slopes <- unname(model$slope_variables_reordered[owners == place])
    list(codes = codes, values = do.call(cbind, c(if (flags[place] >= 0) 1, slopes)))
  }
  data$effects <- Map(effect, data$factors[model$fe.reorder], seq_along(flags))
  data$x <- data$x[, names(model$coefficients), drop = FALSE]
  is_glm <- model$method_type == "feglm"
  if (is_glm) {
    working <- row_slopes(c(data, list(family = model$family)), model$linear.predictors)
    data$variances <- model$family$variance(model$fitted.values) / (data$weights %||% 1)
    data$weights <- pmax(working$information, .Machine$double.xmin)
    data$residuals <- working$score / data$weights
  } else {
    data$residuals <- data$y - drop(data$x %*% model$coefficients)
  }
  if (is_glm || model$method_type == "feols") {
    trend_scores(data, !is_glm && is.null(data$instruments), control)
  }
}
