# Refitting an rstanarm model. Its call names variables that may since have changed or gone, so a
# refit gives the fit's own design, recorded priors and sampler settings to rstanarm's `.fit`
# functions. Splines and priors that scale with the data therefore stay as they were.

# `run(model, glm, settings, left)` gives the draws given the rows that are `left`.
stanreg_refitter <- function(model, glm, run = refit_stanreg) {
  recorded <- recorded_priors(model$prior.info)
  written <- as.list(model$call)[-1]
  unrecorded <- grepl("^prior|^(QR|sparse|init|init_r)$", names(written)) &
    !names(written) %in% c(names(recorded), "prior_PD")
  written <- written[unrecorded]
  env <- environment(stats::formula(model)) %||% globalenv()
  settings <- c(
    recorded,
    explain_failure(
      lapply(written, eval, rstanarm_exports(), env),
      "Evaluating the model's arguments for a refit"
    ),
    sampler_settings(model$stanfit)
  )
  refit <- function(rows) {
    left <- setdiff(seq_along(glm$rows), among_fitted(glm, rows))
    run(model, glm, settings, left)
  }
  if (!all(vapply(written, is_literal, NA))) {
    check_same_posterior(explain_failure(refit(integer()), "Sampling the model again"), glm$draws)
  }
  refit
}

# A call to rstanarm assumes that the package is attached.
rstanarm_exports <- function() {
  mget(getNamespaceExports("rstanarm"), asNamespace("rstanarm"), inherits = TRUE)
}

# Each prior that the fit records in full, as rstanarm takes it, with any autoscaling applied.
recorded_priors <- function(info) {
  rebuild <- function(prior) {
    scale <- c(prior$adjusted_scale %||% prior[["scale"]] %||% (1 / prior$rate))
    location <- c(prior$location)
    switch(
      if (is.na(prior$dist)) "flat" else prior$dist,
      flat = list(NULL),
      normal = list(rstanarm::normal(location, scale, autoscale = FALSE)),
      student_t = list(rstanarm::student_t(c(prior$df), location, scale, autoscale = FALSE)),
      cauchy = list(rstanarm::cauchy(location, scale, autoscale = FALSE)),
      laplace = list(rstanarm::laplace(location, scale, autoscale = FALSE)),
      exponential = list(rstanarm::exponential(1 / scale, autoscale = FALSE)),
      R2 = list(rstanarm::R2(location, prior$what)),
      dirichlet = list(rstanarm::dirichlet(prior$concentration)),
      decov = ,
      lkj = list(prior)
    )
  }
  priors <- Filter(length, info[startsWith(names(info), "prior")])
  lapply(Filter(length, lapply(priors, rebuild)), `[[`, 1)
}

# Two runs of one model differ by Monte Carlo error, which is allowed five times over.
check_same_posterior <- function(again, draws) {
  summarise <- function(draws) {
    by_chain <- function(values) matrix(values, ncol = draws$chains)
    apply(draws$theta, 2, function(values) {
      c(
        mean(values),
        stats::sd(values),
        posterior::mcse_mean(by_chain(values)),
        posterior::mcse_sd(by_chain(values))
      )
    })
  }
  both <- suppressWarnings(lapply(list(again, draws), summarise))
  errors <- sqrt(both[[1]][3:4, ]^2 + both[[2]][3:4, ]^2)
  if (any(abs(both[[1]][1:2, ] - both[[2]][1:2, ]) > 5 * errors, na.rm = TRUE)) {
    fail(
      "The model's call no longer reproduces the fit: a variable that it names has changed.",
      "Fit the model again."
    )
  }
}

refit_stanreg <- function(model, glm, settings, left) {
  data <- lapply(glm$data(), take_rows, left)
  fixed <- data$x[, seq_len(model$jam$nsdf %||% ncol(data$x)), drop = FALSE]
  if (model$stan_function == "stan_clogit") {
    # Only differences within a stratum inform the coefficients.
    strata <- clogit_strata(model)[left]
    fixed <- fixed - fixed[match(strata, strata), , drop = FALSE]
  }
  lost <- lost_directions(fixed)
  absent <- absent_coefficients(fixed, lost, settings, glm$draws$theta)
  slopes <- setdiff(colnames(fixed), "(Intercept)")
  if (length(absent$names) > 0 && !is.null(settings[["prior"]])) {
    shorten <- function(part) {
      is_by_slope <- is.numeric(part) && length(part) == length(slopes)
      if (is_by_slope) part[!slopes %in% absent$names] else part
    }
    settings[["prior"]] <- lapply(settings[["prior"]], shorten)
  }
  data$x <- data$x[, !colnames(data$x) %in% absent$names, drop = FALSE]
  stanfit <- silently(run_stanreg(model, data, c(settings, list(seed = new_seeds(1))), left))
  check_same_priors(attr(stanfit, "prior.info"), model$prior.info, length(absent$names) > 0)
  values <- stan_values(stanfit)
  values <- cbind(array(0, c(nrow(values), length(absent$names)), list(NULL, absent$names)), values)
  draws <- stanreg_draws(values, model, colnames(glm$draws$theta), glm$random)
  if (ncol(lost) > 0) {
    directions <- stanreg_directions(absent$directions, model)
    draws$theta <- spread_along(draws$theta, directions, absent$centres, absent$scales)
    draws$lost <- as_lost(stanreg_directions(lost, model), colnames(draws$theta))
  }
  draws
}

# In an ordinal model, raising the intercept is lowering every cutpoint.
stanreg_directions <- function(directions, model) {
  if (!is.character(model$family)) {
    return(directions)
  }
  cutpoints <- -directions[rep(1, length(model$zeta)), , drop = FALSE]
  rbind(directions[-1, , drop = FALSE], `rownames<-`(cutpoints, names(model$zeta)))
}

# The columns that a refit must leave out, and what stands for their priors. Under a proper prior
# on each coefficient those are only the constant ones, which rstanarm would drop.
absent_coefficients <- function(x, lost, settings, theta) {
  prior <- settings[["prior"]]
  is_proper <- isTRUE(prior$dist %in% c("normal", "t", "laplace")) && !isTRUE(settings$QR)
  names <- colnames(lost)
  if (!is_proper) {
    theta <- theta[, names, drop = FALSE]
    scales <- flat_spread * apply(theta, 2, stats::sd)
    return(list(names = names, directions = lost, centres = colMeans(theta), scales = scales))
  }
  names <- Filter(function(name) all(x[, name] == x[1, name]), names)
  slopes <- setdiff(colnames(x), "(Intercept)")
  of_each <- function(values) rep_len(values, length(slopes))[match(names, slopes)]
  list(
    names = names,
    directions = lost[, names, drop = FALSE],
    centres = of_each(prior$location),
    scales = of_each(prior$scale)
  )
}

check_same_priors <- function(again, fitted, has_fewer_columns) {
  both <- lapply(list(again, fitted), recorded_priors)
  compared <- setdiff(names(both[[2]]), "prior"[has_fewer_columns])
  if (!isTRUE(all.equal(both[[1]][compared], both[[2]][compared]))) {
    fail("rstanarm did not keep the fit's priors.")
  }
}

run_stanreg <- function(model, data, settings, left) {
  # With `adapt_delta` unset, rstanarm would put its default in place of the fit's.
  settings$adapt_delta <- settings$control$adapt_delta
  run <- function(fitter, ...) do.call(fitter, c(list(...), settings))
  has_offset <- any(data$offset != 0)
  weights <- data$powers[!are_ones(data$powers)]
  switch(
    stanreg_sampler(model),
    lm = run(rstanarm::stan_lm.wfit, x = data$x, y = data$y, w = NULL),
    polr = run(
      rstanarm::stan_polr.fit,
      x = data$x[, -1, drop = FALSE],
      y = as.factor(stats::model.response(model$model))[left],
      offset = data$offset,
      method = model$method %||% sub("^logit$", "logistic", model$family$link),
      shape = model$prior.info$scobit_exponent$shape,
      rate = model$prior.info$scobit_exponent$rate,
      do_residuals = FALSE
    ),
    betareg = {
      has_z <- any(startsWith(model$stanfit@sim$fnames_oi, "(phi)_"))
      names(settings)[names(settings) == "prior_aux"] <- "prior_phi"
      run(
        rstanarm::stan_betareg.fit,
        x = data$x,
        y = data$y,
        z = if (has_z) model$z[left, , drop = FALSE],
        weights = weights,
        offset = data$offset[has_offset],
        link = model$family$link,
        link.phi = if (has_z) model$family_phi$link
      )
    },
    glm = {
      group <- stanreg_groups(model$glmod$reTrms, settings$prior_covariance, left)
      settings$prior_covariance <- NULL
      family <- model$family
      if (model$stan_function == "stan_clogit") {
        family <- stats::binomial()
        group$strata <- droplevels(clogit_strata(model)[left])
      }
      run(
        rstanarm::stan_glm.fit,
        x = if (is.null(model$jam)) data$x else smooth_blocks(data$x, model$jam),
        y = if (family$family == "binomial") as_successes(data) else data$y,
        weights = weights,
        offset = data$offset[has_offset],
        family = if (family$family == "beta") mgcv::betar(link = family$link) else family,
        group = group
      )
    }
  )
}

as_successes <- function(data) {
  successes <- round(data$y * data$weights)
  if (are_ones(data$weights)) successes else cbind(successes, round(data$weights) - successes)
}

# Every level stays, so one that has lost its rows is drawn from its prior.
stanreg_groups <- function(layout, prior, left) {
  if (is.null(layout)) {
    return(list())
  }
  keep <- function(zt) zt[, left, drop = FALSE]
  layout$Zt <- keep(layout$Zt)
  layout$Ztlist <- lapply(layout$Ztlist, keep)
  layout$flist <- structure(lapply(layout$flist, `[`, left), assign = attr(layout$flist, "assign"))
  layout$decov <- prior
  layout
}

# The parametric columns, then those under each smoothing penalty.
smooth_blocks <- function(x, jam) {
  widths <- unlist(lapply(jam$smooth, `[[`, "rank"))
  block <- rep(seq_len(length(widths) + 1), c(ncol(x) - sum(widths), widths))
  blocks <- lapply(split(seq_len(ncol(x)), block), function(columns) x[, columns, drop = FALSE])
  stats::setNames(blocks, c("", names(jam$sp)))
}
