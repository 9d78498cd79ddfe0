# Independent draws from a linear model's exact posterior, under the flat prior or the g-prior.
conjugate_posterior <- function(glm, prior, control) {
  kernel <- linear_kernel(glm, prior, control)
  model <- native_model(glm)
  metric <- kernel_metric(kernel, control)
  if (any(kernel$scales == 0)) {
    means <- centring(glm)
    model$means <- means$x
    model$x <- sweep(model$x, 2, means$x)[, -1, drop = FALSE]
    model$responses <- model$responses - means$y
  }
  # The g-prior acts as extra rows with a response of zero.
  prior_rows <- if (prior$type == "g") metric / sqrt(prior$g)
  count <- control$draws %||% affordable_draws(length(model$responses), 40000, control)
  draw <- function(model) {
    x <- rbind(model$x * sqrt(model$weights), prior_rows)
    y <- c((model$responses - model$offset) * sqrt(model$weights), numeric(NROW(prior_rows)))
    fit <- least_squares(x, y, control)
    if (length(fit$kept) < ncol(x)) {
      fail(
        "A coefficient is unidentified, so there is no posterior to draw from.",
        "Use {.code method = \"exact\"} with {.fn loss_coef}."
      )
    }
    noise <- list(
      sum_of_squares = sum(fit$residuals^2, kernel$prior_squares),
      df = nrow(x) - ncol(x) + (prior$type == "g")
    )
    if (is.null(prior$sigma) && (noise$df < 3 || isTRUE(kernel$is_perfect))) {
      fail(
        "The posterior has no finite variance: the fit is perfect or has under three residual
         degrees of freedom."
      )
    }
    noise$variance <- if (!is.null(prior$sigma)) prior$sigma^2
    draws <- core(
      rust_conjugate,
      control,
      coefficients = fit$coefficients,
      root = fit$root,
      noise = noise,
      draws = count,
      seed = new_seeds(1)
    )
    colnames(draws$theta) <- colnames(model$x)
    draws
  }
  refitter <- function() function(rows, responses = NULL) draw(edit_model(model, rows, responses))
  native_posterior(
    model,
    function() draw(model),
    refitter,
    count,
    control,
    function() metric,
    refits = Inf
  )
}
