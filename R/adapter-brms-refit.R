# Refitting a brms model. It is the same model by construction: the fit's own compiled program
# runs on the fit's own Stan data less some rows, so splines, levels and priors stay as they were.

# `read(values)` makes the draws.
brms_refit <- function(fit, rows, read) {
  stan <- stan_data_without(fit$stan, rows, fit$parts$responses)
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

# Entries that are not by row, although they may have as many elements.
not_by_row <- "^(Lcov|Jby|Jmi|[IJC]gp|slambda|edges|Nneigh|eigenMcar)|^[a-zA-Z]+_tg($|_)"

# Stan checks every dimension against `N`, so an entry that is misjudged here stops the refit.
stan_data_without <- function(stan, rows, responses = NULL) {
  kept <- seq_len(stan$N)[-rows]
  named <- function(prefix) grep(paste0("^", prefix, "($|_)"), names(stan), value = TRUE)
  by_row <- vapply(stan, NROW, 0) == stan$N & !grepl(not_by_row, names(stan))
  by_row[named("Xgp")] <- by_row[named("Xgp")] & !sub("^X", "J", named("Xgp")) %in% names(stan)
  stan[by_row] <- lapply(stan[by_row], take_entries, kept)
  for (suffix in substring(named("Jmi"), 4)) {
    missing <- which(kept %in% stan[[paste0("Jmi", suffix)]])
    stan[paste0(c("Jmi", "Nmi"), suffix)] <- list(as.array(missing), length(missing))
  }
  for (suffix in substring(named("begin_tg"), 9)) {
    stan <- series_data_without(stan, suffix, kept)
  }
  stan <- gp_data_without(stan, kept)
  stan[c("N", sprintf("N_%s", responses))] <- length(kept)
  stan
}

take_entries <- function(values, kept) {
  if (is.matrix(values)) values[kept, , drop = FALSE] else as.array(values[kept])
}

series_data_without <- function(stan, suffix, kept) {
  entry <- function(name) paste0(name, "_tg", suffix)
  is_kept <- stan[[entry("begin")]] %in% kept
  sizes <- stan[[entry("nobs")]][is_kept]
  stan[entry(c("nobs", "begin", "end"))] <- lapply(
    list(sizes, cumsum(sizes) - sizes + 1, cumsum(sizes)),
    as.array
  )
  stan[[entry("N")]] <- length(sizes)
  if (entry("Jtime") %in% names(stan)) {
    stan[[entry("Jtime")]] <- stan[[entry("Jtime")]][is_kept, seq_len(max(sizes)), drop = FALSE]
  }
  stan
}

# A Gaussian process keeps its value at every point, so only the rows' links to them change. One
# with `by` has an entry for each level, and `Igp` lists that level's rows.
gp_data_without <- function(stan, kept) {
  for (name in grep("^[JC]gp_", names(stan), value = TRUE)) {
    rows <- stan[[sub("^.", "I", name)]] %||% seq_along(stan[[name]])
    stan[[name]] <- take_entries(stan[[name]], rows %in% kept)
  }
  for (name in grep("^Igp_", names(stan), value = TRUE)) {
    stan[[name]] <- as.array(which(kept %in% stan[[name]]))
    level <- as.integer(sub(".*_", "", name))
    stan[[sub("^I(.*)_\\d+$", "N\\1", name)]][level] <- length(stan[[name]])
  }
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
    values <- stan_values(suppressWarnings(brms::rename_pars(model))$fit)
  } else {
    values <- update_brms(fit, stan, rows, settings$seed)
  }
  latent <- latent_variables(colnames(fit$values), rows)
  colnames(values)[grepl(latent_pattern, colnames(values))] <- latent$kept
  own <- c(unlist(lapply(fit$random, `[[`, "variables")), latent$deleted)
  own <- c(own, grep(unread_pattern, colnames(fit$values), value = TRUE))
  found <- match(colnames(fit$values), colnames(values))
  if (!all(colnames(fit$values)[is.na(found)] %in% own)) {
    fail("Without the unit, brms gives the model other parameters.")
  }
  # What left with the unit is drawn afresh before it is read.
  values <- cbind(values, 0)[, replace(found, is.na(found), ncol(values) + 1), drop = FALSE]
  `colnames<-`(values, colnames(fit$values))
}

latent_pattern <- "^(Xme|Ymi)[_[]"

# Stan's working copies of those, which a fit may have saved.
unread_pattern <- "^(Xme\\d|zme_|Yl[_[])"

# The fit's latent values of single rows, which a refit numbers otherwise.
latent_variables <- function(names, rows) {
  names <- grep(latent_pattern, names, value = TRUE)
  is_deleted <- as.integer(sub(".*\\[(\\d+)\\]$", "\\1", names)) %in% rows
  list(kept = names[!is_deleted], deleted = names[is_deleted])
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
