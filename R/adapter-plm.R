#' @export
as_voi_study.plm <- function(model, ..., control = voi_control()) {
  check_installed("plm")
  panel <- plm_panel(model)
  label <- model_label(paste0("plm (", panel$settings$model, ")"), stats::formula(model))
  plm_study(panel, c(list(label = label), plm_origin(model, panel)), control)
}

# A fit's rows before any transformation, in plm's order: by individual, and then by time.
# `rename` gives the columns of a refit their first names.
plm_panel <- function(model, rename = identity) {
  design <- function(part) {
    x <- stats::model.matrix(model, model = "pooling", rhs = part, cstcovar.rm = "none")
    array(x, dim(x), list(NULL, rename(colnames(x))))
  }
  coefficients <- fitted_coefficients(model)
  covariance <- unname(fitted_vcov(model, coefficients))
  names(coefficients) <- rename(names(coefficients))
  frame <- stats::model.frame(model)
  list(
    designs = lapply(seq_len(length(stats::formula(model))[[2]]), design),
    y = as.vector(frame[[1]], "double"),
    weights = if (!is.null(model$weights)) as.vector(stats::model.weights(frame), "double"),
    index = data.frame(unclass(attr(frame, "index")), check.names = FALSE),
    settings = Filter(Negate(is.null), model$args),
    coefficients = coefficients,
    covariance = `dimnames<-`(covariance, rep(list(names(coefficients)), 2)),
    model = model
  )
}

# plm sorts its data and may misname the rows, so they are found again by their index.
plm_origin <- function(model, panel) {
  key <- function(index) make.unique(paste(index[[1]], index[[2]], sep = "-"))
  env <- environment(stats::formula(model))
  locate <- function() {
    data <- call_data(model$call, env)
    sorted <- sorted_panel(data, eval(model$call$index, env))
    places <- match(key(panel$index), key(attr(sorted, "index")))
    response <- eval(stats::formula(model)[[2]], as.list(sorted, keep.attributes = TRUE), env)
    if (isTRUE(all.equal(as.vector(response, "double")[places], panel$y))) {
      list(data = plain_panel(data), positions = as.vector(sorted$.position)[places])
    }
  }
  origin <- attempt(suppressMessages(suppressWarnings(locate())))
  if (is.null(origin)) {
    data <- `rownames<-`(panel$index, key(panel$index))
    origin <- list(data = data, positions = seq_along(panel$y))
  }
  rows <- rownames(origin$data)[origin$positions]
  list(rows = rows, origin = c(origin, list(frame = `rownames<-`(panel$index, rows))))
}

# The data as plm holds them, with each row's `.position` before sorting.
sorted_panel <- function(data, index) {
  data$.position <- seq_len(nrow(data))
  if (inherits(data, "pdata.frame")) data else plm::pdata.frame(data, index)
}

plain_panel <- function(data) {
  is_panel <- inherits(data, "pdata.frame")
  if (is_panel) as.data.frame(data, keep.attributes = FALSE) else as.data.frame(data)
}

plm_study <- function(panel, parts, control) {
  parts$active <- active_rows(panel$weights)
  parts$coefficients <- panel$coefficients
  parts$vcov <- function() panel$covariance
  # plm tests a random-effects or instrumental fit against the normal.
  is_normal <- panel$settings$model == "random" || length(panel$designs) > 1
  parts$df <- if (is_normal) Inf else panel$model$df.residual
  parts$refit <- plm_refitter(panel, parts, control)
  estimator <- panel$settings$model
  if (estimator %in% c("within", "pooling")) {
    return(adapted_panel_study(plm_rows(panel, parts$active), parts, control))
  }
  if (length(panel$designs) == 1 && is.null(panel$weights)) {
    x <- panel$designs[[1]][, names(panel$coefficients), drop = FALSE]
    fields <- switch(
      estimator,
      random = plm_random_fields(panel, x, control),
      fd = difference_fields(x, panel$y, panel$index[1], panel$coefficients, control),
      between = between_fields(x, panel$y, plm_effects(panel), panel$coefficients, control)
    )
    parts[names(fields)] <- fields
  }
  do.call(new_study, parts)
}

# The index's columns for the fit's effects.
plm_effects <- function(panel) {
  columns <- list(individual = 1, time = 2, twoways = 1:2, nested = c(1, 3))
  panel$index[columns[[panel$settings$effect]]]
}

plm_rows <- function(panel, active) {
  is_within <- panel$settings$model == "within"
  # plm subtracts unweighted means even from weighted rows, which absorbs nothing exactly.
  if (is_within && length(unique(panel$weights)) > 1) {
    return(NULL)
  }
  instruments <- do.call(cbind, panel$designs[-1])
  data <- list(x = panel$designs[[1]], y = panel$y, weights = panel$weights)
  data <- lapply(c(data, list(instruments = instruments)), take_rows, active)
  c(data, list(factors = if (is_within) as.list(plm_effects(panel))))
}

# Refits use the fit's own columns, so lags keep their values and the data need not be in reach.
plm_refitter <- function(panel, parts, control) {
  pool <- do.call(cbind, panel$designs)
  labels <- setdiff(colnames(pool), "(Intercept)")
  aliases <- paste0("x", seq_along(labels))
  side <- function(x) {
    intercept <- as.integer("(Intercept)" %in% colnames(x))
    paste(c(intercept, aliases[labels %in% colnames(x)]), collapse = " + ")
  }
  rename <- function(names) ifelse(names %in% aliases, labels[match(names, aliases)], names)
  active <- parts$active %||% seq_along(panel$y)
  run <- function(rows) {
    kept <- setdiff(seq_along(panel$y), active[rows])
    index <- stats::setNames(panel$index, c("id", "time", "group")[seq_along(panel$index)])
    data <- data.frame(index, y = panel$y, `colnames<-`(pool[, labels, drop = FALSE], aliases))
    data$w <- panel$weights
    arguments <- list(
      stats::as.formula(paste("y ~", paste(vapply(panel$designs, side, ""), collapse = "|"))),
      data = droplevels(data[kept, ]),
      index = names(index)
    )
    call <- as.call(c(quote(plm::plm), arguments, panel$settings))
    call$weights <- if (!is.null(panel$weights)) quote(w)
    rest <- list(label = parts$label, rows = parts$rows[kept])
    plm_study(plm_panel(eval(call), rename), rest, control)
  }
  refitter(run, parts, control)
}
