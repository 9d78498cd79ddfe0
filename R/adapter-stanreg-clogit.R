# `stan_clogit()`. Its likelihood is that of which rows of a stratum are the cases, given how many.

clogit_study <- function(model, glm) {
  data <- glm$data()
  strata <- clogit_strata(model)
  codes <- as.integer(strata)
  cases <- tabulate(codes[data$y == 1], nlevels(strata))
  if (any(cases > 2)) {
    refuse(
      "A stratum has more than two cases, and then {.fn stan_clogit} does not sample from the
       conditional likelihood.",
      "Use {.fn survival::clogit}."
    )
  }
  view_at <- function(rows, eta) {
    sets <- split(seq_along(rows), codes[rows])
    of_set <- function(set) stratum_law(eta[, set, drop = FALSE], cases[codes[rows[set[1]]]])
    laws <- lapply(sets, of_set)
    list(
      log_lik = function(places, y) laws[[as.character(codes[rows[places[1]]])]]$log_lik(y),
      simulate = function() {
        values <- do.call(cbind, lapply(laws, function(law) law$simulate()))
        values[, order(unlist(sets)), drop = FALSE]
      },
      shifted = function(change, design) view_at(rows, eta + tcrossprod(change, design$z))
    )
  }
  predictors <- function(draws, rows) {
    fixed_part(draws, lapply(data, take_rows, rows)) + drawn_effects(draws, glm$random, rows)
  }
  no_means <- function(draws, eta) {
    refuse(
      "In a conditional logit, a row has no probability apart from its stratum.",
      "Use {.code scale = \"link\"}."
    )
  }
  pointwise <- c(
    stanreg_pointwise(model, glm),
    list(
      responses = cbind(data$y),
      tied = list(codes = codes, name = "stratum"),
      given = function(draws, rows) view_at(rows, predictors(draws, rows)),
      predict = stanreg_predictor(glm, no_means)
    )
  )
  check_clogit(model, split(seq_along(codes), codes), predictors, glm$draws)
  is_informative <- cases > 0 & cases < tabulate(codes)
  pointwise_study(
    glm$label,
    glm$rows,
    pointwise,
    places = ifelse(is_informative[codes], seq_along(codes), NA),
    by = stats::setNames(data.frame(strata), deparse1(model$call$strata)),
    omitted = glm$omitted,
    origin = glm$origin
  )
}

# rstanarm keeps them where a model frame keeps weights.
clogit_strata <- function(model) {
  droplevels(as.factor(model$model[["(weights)"]]))
}

# `eta` has a row per draw. The chance of a choice of cases is the product of their odds, over the
# sum of that product for all choices (Gail, Lubin and Rubinstein 1981).
stratum_law <- function(eta, cases) {
  size <- ncol(eta)
  ln_add <- function(a, b) {
    top <- pmax(a, b)
    ifelse(top == -Inf, top, top + log1p(exp(-abs(a - b))))
  }
  # `sums[[j]][, k + 1]` is the log of that sum for k cases among the rows from the jth on.
  sums <- vector("list", size + 1)
  sums[[size + 1]] <- cbind(0, matrix(-Inf, nrow(eta), cases))
  for (j in rev(seq_len(size))) {
    later <- sums[[j + 1]]
    sums[[j]] <- ln_add(later, cbind(-Inf, later[, seq_len(cases), drop = FALSE] + eta[, j]))
  }
  simulate <- function() {
    left <- rep(cases, nrow(eta))
    at_left <- function(j) sums[[j]][cbind(seq_along(left), left + 1)]
    chosen <- array(0, dim(eta))
    for (j in seq_len(size)) {
      chosen[, j] <- log(stats::runif(nrow(eta))) > at_left(j + 1) - at_left(j)
      left <- left - chosen[, j]
    }
    chosen
  }
  list(log_lik = function(y) drop(eta %*% y) - sums[[1]][, cases + 1], simulate = simulate)
}

# `log_lik()` is wrong for a stratum with several cases, so it is asked about each one's first row
# as the only case. With random effects it would also read an intercept that was never sampled.
check_clogit <- function(model, sets, predictors, draws) {
  ours <- function(draws, chosen) {
    of_set <- function(rows) stratum_law(predictors(draws, rows), 1)$log_lik(rows == rows[1])
    vapply(sets[chosen], of_set, draws$theta[, 1])
  }
  model$y <- as.double(!duplicated(clogit_strata(model)))
  if (!is.null(model$glmod)) {
    model$glmod$X <- model$glmod$X[, colnames(draws$theta), drop = FALSE]
  }
  theirs <- function(kept, chosen) whole_log_lik(model, kept)[, chosen, drop = FALSE]
  if (!matches_log_lik(ours, theirs, draws, length(sets))) {
    misread("log-likelihood")
  }
}
