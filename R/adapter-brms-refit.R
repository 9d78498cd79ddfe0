# Refitting a brms model. It is the same model by construction: the fit's own compiled program
# runs on the fit's own Stan data less some rows, so splines, levels and priors stay as they were.

# `read(values)` makes the draws.
brms_refit <- function(fit, rows, read) {
  stan <- stan_data_without(fit$stan, rows)
  lost <- brms_lost_directions(stan)
  priors <- fit$model$prior
  # Under a flat prior, Stan would lose all precision along a lost direction unless it is an axis.
  is_flat <- !any(nzchar(priors$prior[priors$class == "b"]))
  flat <- if (is_flat) lost
  for (name in names(flat)) {
    stan[[name]][, attr(lost[[name]], "columns")] <- 0
  }
  values <- sample_brms(fit, stan, rows)
  for (directions in flat) {
    before <- fit$values[, colnames(directions), drop = FALSE]
    values[, colnames(directions)] <- 0
    scales <- flat_spread * apply(before, 2, stats::sd)
    values <- spread_along(values, directions, colMeans(before), scales)
  }
  draws <- read(values)
  names <- paste0("b_", colnames(draws$theta))
  draws$lost <- do.call(cbind, lapply(lost, as_lost, names))
  draws
}

# Stan checks every dimension against `N`, so an entry that is misjudged here stops the refit.
stan_data_without <- function(stan, rows) {
  by_row <- vapply(stan, NROW, 0) == stan$N & !grepl("^(Lcov|Jby)_", names(stan))
  take <- function(values) {
    if (is.matrix(values)) values[-rows, , drop = FALSE] else as.array(values[-rows])
  }
  stan[by_row] <- lapply(stan[by_row], take)
  stan$N <- stan$N - length(rows)
  stan
}

# For each design that has lost rank, its directions under the names of brms's variables.
brms_lost_directions <- function(stan) {
  of_design <- function(name) {
    directions <- lost_directions(stan[[name]])
    variable <- function(columns) sprintf("b%s_%s", substring(name, 2), columns)
    names <- lapply(dimnames(directions), variable)
    structure(directions, columns = colnames(directions), dimnames = names)
  }
  designs <- grep("^X($|_)", names(Filter(length, stan)), value = TRUE)
  Filter(length, sapply(designs, of_design, simplify = FALSE))
}

# The refit's draws of the fit's variables.
sample_brms <- function(fit, stan, rows) {
  model <- fit$model
  settings <- c(sampler_settings(model$fit), list(seed = new_seeds(1)))
  if (identical(model$backend %||% "rstan", "rstan")) {
    settings$init <- model$stan_args$init
    settings <- c(list(model$fit@stanmodel, unclass(stan)), settings)
    model$fit <- silently(do.call(rstan::sampling, settings))
    if (length(model$fit@sim) == 0) {
      fail("Stan could not sample the model without the unit.")
    }
    values <- stan_values(brms::rename_pars(model)$fit)
  } else {
    values <- update_brms(fit, stan, rows, settings$seed)
  }
  own <- unlist(lapply(fit$random, `[[`, "variables"))
  found <- match(colnames(fit$values), colnames(values))
  if (!all(colnames(fit$values)[is.na(found)] %in% own)) {
    fail("Without the unit, brms gives the model other parameters.")
  }
  # A level that left with the unit is the unit's own, so its zeros are never read.
  values <- cbind(values, 0)[, replace(found, is.na(found), ncol(values) + 1), drop = FALSE]
  `colnames<-`(values, colnames(fit$values))
}

# Another backend's program can be reached only through brms, which builds the design again.
update_brms <- function(fit, stan, rows, seed) {
  rest <- fit$model$data[-rows, , drop = FALSE]
  again <- silently(
    stats::update(fit$model, newdata = rest, recompile = FALSE, refresh = 0, cores = 1, seed = seed)
  )
  designs <- function(data) lapply(data[grep("^(X|Zs|C_)", names(stan), value = TRUE)], as.double)
  if (!isTRUE(all.equal(designs(brms::standata(again)), designs(stan)))) {
    fail("Without the unit, brms builds a different model matrix.")
  }
  stan_values(again$fit)
}
