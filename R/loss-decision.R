# On posterior draws, a loss becomes a decision:
#   divergence         how the core compares two posteriors; NULL for a custom loss
#   features(theta)    the columns whose posterior means settle the Bayes action
#   components(theta)  the same in the user's terms, named
#   metric             A with A'A = Q on the components, or NULL for the identity
#   batches            how many the jackknife uses
#   tracked(theta)     a few columns whose means give the components' means, after multiplying by
#                      any `loadings` and adding any `baseline`
#   has_shifts         whether the components are quantities with a standard error to speak of
# and for classes, their `probabilities` and which tracked column indicates the `first_class`.
# `theta` holds the draws given all the data, and their `weights` sum to one. `fit_metric()` is
# that of `loss_fit()`, or NULL.
as_decision <- function(loss, study, theta, weights, fit_metric, control) {
  UseMethod("as_decision")
}

new_decision <- function(
  divergence,
  features,
  components = features,
  tracked = components,
  batches = 20,
  has_shifts = TRUE,
  ...
) {
  list(
    divergence = divergence,
    features = features,
    components = components,
    tracked = tracked,
    batches = batches,
    has_shifts = has_shifts,
    ...
  )
}

#' @export
as_decision.voi_loss <- function(loss, study, theta, weights, fit_metric, control) {
  study$coefficients <- study$coefficients %||% colSums(weights * theta)
  estimates <- replace(study$coefficients, !names(study$coefficients) %in% colnames(theta), NA)
  target <- linear_target(loss, study, estimates)
  if (!is.null(target$link)) {
    return(prediction_decision(target, theta, control))
  }
  contrasts <- on_draws(target$contrasts, theta, study)
  needed <- colnames(contrasts)[colSums(contrasts != 0) > 0]
  tracked <- function(theta) {
    if (!all(needed %in% colnames(theta))) {
      fail(
        "The refit has no draws of {enumerate(setdiff(needed, colnames(theta)), 3)}.",
        "Use {.fn loss_coef} on parameters that every refit has."
      )
    }
    theta[, needed, drop = FALSE]
  }
  combine <- function(theta, rows = contrasts) {
    tcrossprod(tracked(theta), rows[, needed, drop = FALSE])
  }
  if (!is.null(target$cuts)) {
    classify <- function(theta) target$classes[findInterval(combine(theta), target$cuts) + 1]
    return(class_decision(classify, target$classes[target$display], theta, weights, combine))
  }
  metric <- if (target$is_fit) fit_metric() else target$metric
  is_whitened <- target$is_fit && is.null(metric)
  if (is_whitened) {
    metric <- whitening_metric(theta, weights)
  }
  weighted <- if (is.null(metric)) contrasts else metric %*% contrasts
  if (nrow(weighted) > ncol(weighted)) {
    weighted <- `colnames<-`(core(rust_triangle, control, x = weighted), colnames(weighted))
  }
  baseline <- target$baseline + attr(contrasts, "constant")
  components <- function(theta) combine(theta) + rep(baseline, each = nrow(theta))
  features <- function(theta) combine(theta, weighted)
  new_decision(
    "squared",
    features,
    components,
    tracked,
    loadings = t(contrasts[, needed, drop = FALSE]),
    baseline = baseline,
    metric = metric,
    metric_noise = if (is_whitened) whitening_noise(features(theta), weights),
    rvsi_per_se = if (target$is_fit) mean(diag(stats::cov.wt(features(theta), weights)$cov))
  )
}

# A metric taken from the draws' own covariance is noisy. If each entry of the whitened covariance
# has Monte Carlo variance v and there are p components, let f = pv: about p over the effective
# draws. In that metric a shift found from other draws is too long, in square, by 1 / (1 - f), as
# for an inverse Wishart matrix. For a shift found from the same draws, the jackknife takes off
# noise that whitening has already absorbed, and leaves it short by 1 - f. This gives f by batches.
whitening_noise <- function(whitened, weights, batches = 20) {
  scaled <- sqrt(weights) * sweep(whitened, 2, colSums(weights * whitened))
  batch <- ceiling(seq_along(weights) * batches / length(weights))
  squared_error <- function(draws) {
    sum((crossprod(scaled[draws, , drop = FALSE]) - diag(sum(weights[draws]), ncol(scaled)))^2)
  }
  errors <- vapply(split(seq_along(weights), batch), squared_error, 0)
  # Beyond a half the expansion says little, and such a sample is noted as unconverged or noisy.
  min(sum(errors) * batches / (batches - 1) / ncol(scaled), 0.5)
}

# Draws under the g-prior have no intercept: the centring implies it.
on_draws <- function(contrasts, theta, study) {
  if (ncol(contrasts) == ncol(theta)) {
    return(structure(contrasts, constant = 0))
  }
  means <- study$posterior$centring()
  structure(
    contrasts[, -1, drop = FALSE] - outer(contrasts[, 1], means$x[-1]),
    constant = contrasts[, 1] * means$y
  )
}

prediction_decision <- function(target, theta, control) {
  predict <- function(theta, ...) {
    core(
      rust_predictions,
      control,
      x = target$x,
      offset = as.double(target$offset),
      link = target$link,
      theta = theta,
      ...
    )
  }
  axes <- predict(theta, find_axes = TRUE)
  components <- function(theta) `colnames<-`(predict(theta), rownames(target$x))
  scores <- function(theta) predict(theta, axes = axes)
  decision <- new_decision("squared", scores, components)
  if (nrow(target$x) > 100) {
    # Many predictions vary along a few axes, and are all but constant across them.
    centre <- colMeans(predict(theta[round(seq(1, nrow(theta), length.out = 200)), , drop = FALSE]))
    decision$tracked <- scores
    decision$loadings <- `colnames<-`(t(axes), rownames(target$x))
    decision$baseline <- centre - drop(axes %*% crossprod(axes, centre))
  }
  decision
}

#' @export
as_decision.voi_loss_function <- function(loss, study, theta, weights, fit_metric, control) {
  components <- named_callback(loss$callbacks$target, "target", theta)
  squared_decision(components, loss$metric, theta, control)
}

# A posterior that `predicts` gives the predictions themselves as `theta`.
#' @export
as_decision.voi_loss_prediction <- function(loss, study, theta, weights, fit_metric, control) {
  if (isTRUE(study$posterior$predicts)) {
    return(squared_decision(identity, NULL, theta, control))
  }
  NextMethod()
}

squared_decision <- function(components, metric, theta, control) {
  values <- components(theta)
  metric <- align_metric(metric, colnames(values))
  measure <- function(values) if (is.null(metric)) values else tcrossprod(values, metric)
  axes <- if (ncol(measure(values)) > 20) {
    core(rust_principal_axes, control, values = measure(values))
  }
  features <- function(theta) {
    values <- measure(components(theta))
    if (is.null(axes)) values else values %*% axes
  }
  new_decision("squared", features, components, metric = metric)
}

# Wraps a function of the draws so that it always gives the same named columns.
named_callback <- function(callback, name, theta, prefix = name) {
  evaluate <- function(theta, columns = NULL) {
    check_draws_matrix(run_callback(callback(theta), name), name, nrow(theta), columns)
  }
  first <- evaluate(theta)
  labels <- colnames(first) %||% character(ncol(first))
  labels[labels == ""] <- paste(prefix, which(labels == ""))
  function(theta) `colnames<-`(evaluate(theta, length(labels)), labels)
}

#' @export
as_decision.voi_loss_classifier <- function(loss, study, theta, weights, fit_metric, control) {
  classify <- function(theta) {
    classes <- run_callback(loss$callbacks$classify(theta), "loss_hypothesis")
    if (!is.atomic(classes) || length(classes) != nrow(theta) || anyNA(classes)) {
      fail(
        "The function in {.fn loss_hypothesis} must give one class per draw, none missing.",
        kind = "callback"
      )
    }
    classes
  }
  classes <- as.character(sort(unique(as.vector(classify(theta)))))
  if (length(classes) > 100) {
    fail(
      "The function in {.fn loss_hypothesis} gives {length(classes)} classes, too many
       to estimate.",
      kind = "callback"
    )
  }
  class_decision(classify, classes, theta, weights)
}

class_decision <- function(classify, classes, theta, weights, components = NULL) {
  features <- function(theta) {
    found <- as.character(classify(theta))
    if (!all(found %in% classes)) {
      fail("The refit has draws in a class that the full posterior has none in.")
    }
    array(
      as.double(outer(found, classes, `==`)),
      c(length(found), length(classes)),
      list(NULL, classes)
    )
  }
  indicators <- features(theta)
  counts <- colSums(indicators)
  if (max(counts) == nrow(theta)) {
    refuse(
      "Every draw is in the class {.val {classes[which.max(counts)]}}, so draws cannot measure
       influence on it.",
      "The methods {.val exact} and {.val laplace} can, for a hypothesis given as a string."
    )
  }
  rare <- if (nrow(theta) - max(counts) < fewest_effective) "RareClass"
  new_decision(
    "cross_entropy",
    features,
    components %||% features,
    function(theta) cbind(if (!is.null(components)) components(theta), features(theta)),
    has_shifts = !is.null(components),
    loadings = if (!is.null(components)) {
      matrix(c(1, 0 * counts), dimnames = list(NULL, colnames(components(theta))))
    },
    first_class = 1 + !is.null(components),
    probabilities = colSums(weights * indicators),
    note = rare
  )
}

#' @export
as_decision.voi_loss_action <- function(loss, study, theta, weights, fit_metric, control) {
  features <- named_callback(loss$callbacks$losses, "losses", theta, "action")
  expected <- colSums(weights * features(theta))
  if (length(expected) < 2) {
    fail("{.fn losses} must return a column for each of at least two actions.", kind = "callback")
  }
  new_decision("regret", features, expected_losses = expected)
}

#' @export
as_decision.voi_loss_custom <- function(loss, study, theta, weights, fit_metric, control) {
  act <- function(theta, weights) run_callback(loss$callbacks$action(theta, weights), "action")
  risk <- function(action, theta, weights) {
    losses <- run_callback(loss$callbacks$loss(action, theta), "loss")
    sum(weights * check_draws_matrix(losses, "loss", nrow(theta), 1))
  }
  risk(act(theta, weights), theta, weights)
  new_decision(
    NULL,
    function(theta) theta[, 0, drop = FALSE],
    identity,
    batches = 10,
    has_shifts = FALSE,
    act = act,
    risk = risk
  )
}
