# What metafor's fits share. Their rows are studies, under their labels.

# The study's own fields. `arguments(kept)` gives those of the call that are to be replaced, for a
# refit to the `kept` ones among the fitted studies, and `finish(fit, kept)` redoes any later step.
rma_parts <- function(model, arguments, control, finish = function(fit, kept) fit) {
  check_installed("metafor")
  coefficients <- stats::setNames(as.double(model$beta), rownames(model$beta) %||% "intrcpt")
  rows <- as.character(model$slab[model$not.na])
  run <- function(rows) {
    kept <- without_rows(seq_len(model$k), rows)
    finish(run_rma(model, arguments(kept)), kept)
  }
  moderators <- if (model$int.only) ~1 else model$formula.mods %||% quote(moderators)
  parts <- list(
    label = model_label(paste0(class(model)[[1]], " (", model$method, ")"), moderators),
    rows = rows,
    origin = list(data = rma_data(model), positions = model$ids[model$not.na]),
    coefficients = coefficients,
    vcov = function() matrix(model$vb, model$p, dimnames = rep(list(names(coefficients)), 2)),
    df = if (isTRUE(all(model$ddf > 0))) min(model$ddf, Inf) else Inf,
    heterogeneity = c(tau2 = c(model[["tau2"]], NA)[[1]] + 0, i2 = c(model[["I2"]], NA_real_)[[1]]),
    predictor = function(newdata, scale) {
      x <- if (is.null(newdata)) `rownames<-`(rma_design(model), rows) else rma_rows(model, newdata)
      list(value = drop(x %*% coefficients), jacobian = x)
    }
  )
  c(parts, refit = refitter(run, parts, control))
}

run_rma <- function(model, arguments) {
  call <- as.list(model$call)
  call[names(arguments)] <- arguments
  fitter <- intersect(class(model), paste0("rma.", c("uni", "mv", "mh", "peto", "glmm")))
  call[[1]] <- call("::", quote(metafor), as.name(fitter))
  eval(as.call(Filter(Negate(is.null), call)), rma_environment(model))
}

rma_environment <- function(model) {
  formula <- Find(is.call, c(model[["random"]], model$formula.mods, model$formula.yi))
  (if (!is.null(formula)) environment(formula)) %||% globalenv()
}

rma_data <- function(model) {
  data <- model[["data"]]
  if (is.data.frame(data) && nrow(data) == model$k.all) {
    as.data.frame(data)
  } else {
    data.frame(row.names = seq_len(model$k.all))
  }
}

rma_design <- function(model) {
  names <- rownames(model$beta) %||% "intrcpt"
  matrix(as.double(model[["X"]] %||% rep(1, model$k)), model$k, dimnames = list(NULL, names))
}

# The design at new data: through the moderators' formula, or else from columns named as they are.
rma_rows <- function(model, newdata) {
  names <- colnames(rma_design(model))
  formula <- model$formula.mods
  if (!is.null(formula)) {
    frame <- explain_failure(
      stats::model.frame(formula, rma_data(model), na.action = stats::na.pass),
      "Finding the moderators"
    )
    terms <- attr(frame, "terms")
    given <- new_design(terms, newdata, terms, nrow(frame), frame_levels(frame))$x
  } else {
    given <- as.matrix(Filter(is.numeric, newdata))
  }
  x <- cbind(intrcpt = rep(1, nrow(newdata)), given)
  x <- x[, match_names(names, colnames(x), "moderator"), drop = FALSE]
  if (!all(is.finite(x))) {
    fail("{.arg newdata} must give finite, non-missing values for every moderator.")
  }
  `rownames<-`(x, rownames(newdata))
}

# Arguments that give a refit the fit's own effect sizes and design, whatever they came from.
rma_stored_arguments <- function(model, kept) {
  # metafor names each vector of raw data as "ai", "n1i" or "sei".
  raw <- grep("^[a-z]+[12]?i$", names(model$call), value = TRUE)
  replaced <- c(setdiff(raw, "phi"), "weights", "measure", "data", "subset", "btt", "verbose")
  given <- list(
    yi = as.double(model$yi)[kept],
    mods = rma_design(model)[kept, , drop = FALSE],
    intercept = FALSE,
    slab = as.character(model$slab[model$not.na])[kept],
    method = model$method,
    test = model$test
  )
  replace(stats::setNames(vector("list", length(replaced)), replaced), names(given), given)
}
