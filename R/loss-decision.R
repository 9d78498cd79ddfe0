# On posterior draws, a loss becomes a decision:
#   divergence         how the core compares two posteriors; NULL for a custom loss
#   features(theta)    the columns whose posterior means settle the Bayes action
#   components(theta)  the same in the user's terms, named
#   metric             A with A'A = Q on the components, or NULL for the identity
#   batches            how many the jackknife uses
# `theta` holds the draws given all the data, and their `weights` sum to one. `fit_metric()` is
# that of `loss_fit()`, or NULL.
as_decision <- function(loss, study, theta, weights, fit_metric, control) {
  UseMethod("as_decision")
}

new_decision <- function(divergence, features, components = features, batches = 20, ...) {
  list(
    divergence = divergence,
    features = features,
    components = components,
    batches = batches,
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
  combine <- function(theta, rows = contrasts) {
    needed <- colnames(rows)[colSums(rows != 0) > 0]
    if (!all(needed %in% colnames(theta))) {
      fail(
        "The refit has no draws of {enumerate(setdiff(needed, colnames(theta)), 3)}.",
        "Use {.fn loss_coef} on parameters that every refit has."
      )
    }
    tcrossprod(theta[, needed, drop = FALSE], rows[, needed, drop = FALSE])
  }
  if (!is.null(target$cuts)) {
    classify <- function(theta) target$classes[findInterval(combine(theta), target$cuts) + 1]
    return(class_decision(classify, target$classes[target$display], theta, weights, combine))
  }
  metric <- if (target$is_fit) fit_metric() %||% whitening_metric(theta, weights) else target$metric
  weighted <- if (is.null(metric)) contrasts else metric %*% contrasts
  if (nrow(weighted) > ncol(weighted)) {
    weighted <- `colnames<-`(core(rust_triangle, control, x = weighted), colnames(weighted))
  }
  baseline <- target$baseline + attr(contrasts, "constant")
  components <- function(theta) combine(theta) + rep(baseline, each = nrow(theta))
  new_decision("squared", function(theta) combine(theta, weighted), components, metric = metric)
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
  new_decision("squared", function(theta) predict(theta, axes = axes), components)
}

#' @export
as_decision.voi_loss_function <- function(loss, study, theta, weights, fit_metric, control) {
  components <- named_callback(loss$callbacks$target, "target", theta)
  values <- components(theta)
  metric <- align_metric(loss$metric, colnames(values))
  axes <- t(metric %||% diag(ncol(values)))
  if (ncol(axes) > 20) {
    axes <- axes %*% core(rust_principal_axes, control, values = values %*% axes)
  }
  new_decision(
    "squared",
    function(theta) components(theta) %*% axes,
    components,
    metric = metric
  )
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
  rare <- if (nrow(theta) - max(counts) < 100) {
    "Fewer than 100 draws are outside the leading class, so the values are rough."
  }
  new_decision(
    "cross_entropy",
    features,
    components %||% features,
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
    act = act,
    risk = risk
  )
}
