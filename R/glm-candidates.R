# Rows of a GLM that have not been observed yet.

candidate_rows <- function(glm, newdata, weights) {
  new <- c(glm$new_rows(newdata), list(data = newdata))
  if (is.null(weights)) {
    weights <- implied_weights(glm, newdata)
    empty <- rownames(newdata)[which(!(weights > 0) | is.na(weights))]
    if (length(empty) > 0) {
      fail(
        "The model's formula gives row {enumerate(empty)} of {.arg newdata} a weight or number of
         trials that is zero or missing, so it would tell nothing.",
        "Leave such rows out, or set {.arg weights}."
      )
    }
  }
  if (is.null(weights)) {
    fitted <- if (glm$family$kind == "binomial") active_data(glm)$weights
    weights <- if (is.null(fitted)) 1 else round(stats::median(fitted))
    new$assumed <- if (any(fitted != 1) || !is.null(glm$origin$call$weights)) weights
  }
  new$weights <- rep_len(
    positive_values(weights, "weights", newdata, c(nrow(newdata), 1)),
    nrow(newdata)
  )
  if (glm$family$has_likelihood && !allow_for_trials(glm$family, new$weights)$has_likelihood) {
    fail("{.arg weights} are binomial trials, so they must be whole numbers.")
  }
  new
}

# The fit's weights or trials as `newdata` gives them, or NULL if it does not.
implied_weights <- function(glm, newdata) {
  env <- environment(glm$origin$terms) %||% globalenv()
  written <- glm$weights_expression %||% glm$origin$call$weights
  if (
    is.language(written) &&
      length(all.vars(written)) > 0 &&
      all(all.vars(written) %in% names(newdata))
  ) {
    return(explain_failure(eval(written, newdata, env), "Evaluating the weights"))
  }
  response <- if (length(glm$origin$terms) == 3) glm$origin$terms[[2]]
  if (!rlang::is_call(response, "cbind")) {
    return(NULL)
  }
  # In cbind(k, n - k) the trials are n, whatever the unknown k is.
  unknown <- setdiff(all.vars(response), names(newdata))
  trials <- function(guess) {
    rowSums(eval(
      response,
      c(as.list(newdata), stats::setNames(as.list(rep(guess, length(unknown))), unknown)),
      env
    ))
  }
  tryCatch(if (isTRUE(all.equal(trials(0), trials(1)))) unname(trials(0)), error = function(cause) {
    NULL
  })
}
