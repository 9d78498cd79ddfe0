# `stan_mvmer()`. Its responses share only their random effects, and need not share rows, so each
# value of each response is a row here.

mvmer_study <- function(model) {
  parts <- unname(model$glmod)
  labels <- paste0("y", seq_along(parts))
  sizes <- vapply(parts, function(part) nrow(part$model_frame), 0)
  owner <- rep(seq_along(parts), sizes)
  within <- sequence(sizes)
  families <- lapply(parts, mvmer_family)
  designs <- Map(mvmer_design, parts, labels)
  random <- lapply(names(model$cnms), mvmer_term, model = model, parts = parts)
  read <- function(values) mvmer_draws(values, model, labels, designs, random)
  view_at <- function(draws, rows, eta) {
    law <- function(place) {
      m <- owner[rows[place]]
      own <- list(theta = draws$theta, auxiliary = draws$auxiliary[, m])
      families[[m]]$law(own, eta[, place], within[rows[place]])
    }
    laws <- lapply(seq_along(rows), law)
    list(
      log_lik = function(place, y) laws[[place]]$log_lik(y),
      simulate = function() vapply(laws, function(law) as.double(law$simulate()), eta[, 1]),
      shifted = function(change, design) view_at(draws, rows, eta + tcrossprod(change, design$z))
    )
  }
  given <- function(draws, rows) {
    of_row <- function(row) fixed_part(draws, lapply(designs[[owner[row]]], take_rows, within[row]))
    view_at(draws, rows, do.call(cbind, lapply(rows, of_row)) + drawn_effects(draws, random, rows))
  }
  predict <- function(draws, newdata, scale) {
    of_response <- function(m) {
      rows <- if (is.null(newdata)) designs[[m]] else mvmer_new_rows(model, m, newdata, designs)
      eta <- fixed_part(draws, rows)
      colnames(eta) <- paste0(labels[m], "|", rownames(newdata %||% parts[[m]]$model_frame))
      if (scale == "link") eta else families[[m]]$means(draws, eta)
    }
    do.call(cbind, lapply(seq_along(parts), of_response))
  }
  pointwise <- list(
    responses = cbind(as.double(unlist(lapply(parts, function(part) part$y$y)))),
    draws = read(stan_values(model$stanfit)),
    random = random,
    given = given,
    predict = predict,
    refitter = function() {
      function(rows) {
        read(refit_mvmer(model, split(within[-rows], factor(owner[-rows], seq_along(parts)))))
      }
    }
  )
  theirs <- function(kept, rows) {
    each <- lapply(seq_along(parts), function(m) whole_log_lik(model, kept, m = m))
    do.call(cbind, each)[, rows, drop = FALSE]
  }
  if (!matches_log_lik(pointwise_log_lik(pointwise), theirs, pointwise$draws, length(owner))) {
    misread("log-likelihood")
  }
  frame <- mvmer_frame(model, labels)
  kinds <- toString(vapply(parts, function(part) part$family$family, ""))
  label <- model_label(paste0("stan_mvmer (", kinds, ")"), lapply(parts, `[[`, "formula"))
  pointwise_study(label, rownames(frame), pointwise, origin = kept_origin(frame, frame))
}

mvmer_family <- function(part) {
  ones <- rep(1, length(part$y$y))
  stanreg_family(list(family = part$family), list(y = part$y$y, weights = ones))
}

mvmer_design <- function(part, label) {
  x <- as_plain_matrix(part$x$x)
  colnames(x) <- paste0(label, "|", colnames(x))
  list(x = x, offset = rep_len(as.double(part[["offset"]] %||% 0), nrow(x)))
}

mvmer_new_rows <- function(model, m, newdata, designs) {
  part <- model$glmod[[m]]
  terms <- stats::delete.response(stats::terms(model, m = m))
  known <- frame_levels(part$model_frame)
  build <- function() {
    frame <- stats::model.frame(terms, newdata, xlev = known[names(known) %in% all.vars(terms)])
    x <- stats::model.matrix(terms, frame, contrasts.arg = attr(part$x$x, "contrasts"))
    colnames(x) <- colnames(designs[[m]]$x)
    list(x = x, offset = rep_len(stats::model.offset(frame) %||% 0, nrow(x)))
  }
  explain_failure(build(), "Building the model matrix for `newdata`")
}

# Each response's fitted rows of its data.
mvmer_data <- function(model) {
  fitted <- function(data, part) data[rownames(part$model_frame), , drop = FALSE]
  unname(Map(fitted, model$data, model$glmod))
}

# The variables that every response has, for `by`.
mvmer_frame <- function(model, labels) {
  data <- mvmer_data(model)
  common <- Reduce(intersect, lapply(data, names))
  names <- unlist(Map(paste0, labels, "|", lapply(data, rownames)), use.names = FALSE)
  `rownames<-`(do.call(rbind, lapply(data, `[`, common)), names)
}

# One grouping factor's effects on all the responses.
mvmer_term <- function(name, model, parts) {
  levels <- model$flevels[[name]]
  groups <- lapply(parts, function(part) part$z$group_list[[name]])
  if (any(lengths(groups) == 0)) {
    refuse("Every response of a {.fn stan_mvmer} fit must have each grouping factor.")
  }
  z <- lapply(parts, function(part) as_plain_matrix(part$z$z[[name]]))
  widths <- vapply(z, ncol, 0)
  placed <- function(z, end) {
    whole <- matrix(0, nrow(z), sum(widths))
    whole[, end - ncol(z) + seq_len(ncol(z))] <- z
    whole
  }
  list(
    name = name,
    count = length(levels),
    codes = match(unlist(lapply(groups, as.character)), levels),
    z = do.call(rbind, Map(placed, z, cumsum(widths)))
  )
}

# `auxiliary` has a column per response.
mvmer_draws <- function(values, model, labels, designs, random) {
  coefficients <- unlist(lapply(designs, function(design) colnames(design$x)))
  draws <- stanreg_draws(values, model, coefficients, random)
  of_response <- function(label) {
    others <- setdiff(colnames(values), coefficients)
    name <- intersect(paste0(label, "|", stanreg_auxiliaries), others)
    if (length(name) == 1) values[, name] else rep(1, nrow(values))
  }
  draws$auxiliary <- vapply(labels, of_response, values[, 1])
  draws$shared <- cbind(draws$theta, log(draws$auxiliary))
  draws
}

# The refit's draws of the fit's variables, given the rows of each response that are `left`.
# rstanarm exports no `.fit` function for this program, so the design is built again and compared.
refit_mvmer <- function(model, left) {
  info <- model$prior.info
  of_each <- function(priors) {
    lapply(unname(priors), function(prior) {
      rebuilt <- recorded_priors(list(prior = prior))
      if (!is.null(prior) && length(rebuilt) == 0) {
        fail("The fit does not record its {prior$dist} prior in full.")
      }
      if (is.null(prior)) rstanarm::normal() else rebuilt[[1]]
    })
  }
  covariance <- info$prior_covariance
  if (covariance$dist == "lkj") {
    scale <- as.double(covariance$adjusted_scale %||% covariance$scale)
    covariance <- rstanarm::lkj(covariance$regularization, scale, c(covariance$df), FALSE)
  }
  settings <- sampler_settings(model$stanfit)
  arguments <- c(
    lapply(info[c("prior", "prior_intercept", "prior_aux")], of_each),
    settings[names(settings) != "control"],
    settings$control[intersect(c("adapt_delta", "max_treedepth"), names(settings$control))],
    list(
      formula = unname(model$formula),
      data = Map(function(data, rows) data[rows, , drop = FALSE], mvmer_data(model), left),
      family = unname(model$family),
      prior_covariance = covariance,
      seed = new_seeds(1)
    )
  )
  again <- silently(do.call(rstanarm::stan_mvmer, arguments))
  design <- function(part, rows = NULL) {
    as.double(take_rows(do.call(cbind, c(list(part$x$x, part$y$y), part$z$z)), rows))
  }
  if (!isTRUE(all.equal(lapply(again$glmod, design), Map(design, model$glmod, left)))) {
    fail("Without the unit, rstanarm builds a different model matrix.")
  }
  # A level that left with the unit is drawn afresh before it is read.
  values <- cbind(stan_values(again$stanfit), 0)
  names <- model$stanfit@sim$fnames_oi
  `colnames<-`(values[, match(names, colnames(values), ncol(values))], names)
}
