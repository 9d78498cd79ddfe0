# The columns that `terms` gives for new data, evaluated as they were in the fit: with its
# spline knots, factor levels and contrasts.
new_design <- function(terms, newdata, fitted_terms, size, levels, contrasts = NULL) {
  terms <- stats::delete.response(terms)
  variables <- function(terms, which) as.list(attr(terms, which))[-1]
  labels <- vapply(variables(terms, "variables"), deparse1, "")
  known <- match(labels, vapply(variables(fitted_terms, "variables"), deparse1, ""))
  if (!anyNA(known) && !is.null(attr(fitted_terms, "predvars"))) {
    attr(terms, "predvars") <- as.call(c(quote(list), variables(fitted_terms, "predvars")[known]))
  }
  check_new_variables(all.vars(terms), newdata, environment(terms), size, labels)
  explain_failure(
    {
      levels <- levels[intersect(names(levels), c(labels, gsub("`", "", labels)))]
      # Setting a factor's levels drops its contrasts with a warning, but they are restored below.
      frame <- withCallingHandlers(
        stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = levels),
        warning = function(cause) {
          if (grepl("contrasts dropped", conditionMessage(cause))) invokeRestart("muffleWarning")
        }
      )
      classes <- attr(fitted_terms, "dataClasses")
      if (!is.null(classes)) {
        stats::.checkMFClasses(classes, frame)
      }
      x <- stats::model.matrix(
        terms,
        frame,
        contrasts.arg = contrasts[intersect(names(contrasts), names(frame))]
      )
    },
    "Building the model matrix for `newdata`"
  )
  offset <- stats::model.offset(frame) %||% numeric(nrow(x))
  if (nrow(x) != nrow(newdata) || !all(is.finite(x)) || !all(is.finite(offset))) {
    fail("{.arg newdata} must give finite, non-missing values for every predictor and offset.")
  }
  list(x = x, offset = as.double(offset))
}

# A constant may come from the formula's environment, but a column must come from `newdata`.
# Columns are the fit's plain `variables`, and anything else with as many rows as it has.
check_new_variables <- function(names, newdata, env, size, variables = NULL) {
  is_column <- function(name) name %in% variables || NROW(get0(name, env %||% globalenv())) >= size
  absent <- Filter(is_column, setdiff(names, names(newdata)))
  if (length(absent) > 0) {
    fail("{.arg newdata} has no column {.val {absent}}.")
  }
}

# Makes a glm's `new_rows()`. `whole_design()` is the fit's design with its aliased columns,
# and `own_design` the fit's estimated columns, if its package may have coded them in another way.
new_rows_function <- function(glm, terms, levels, contrasts, whole_design, own_design = NULL) {
  call <- glm$origin$call
  size <- length(glm$rows)
  function(newdata) {
    rows <- new_design(terms, newdata, glm$origin$terms, size, levels, contrasts)
    written <- call$new_offset %||% call$offset
    if (!is.null(written)) {
      check_new_variables(all.vars(written), newdata, environment(terms), size)
      offset <- explain_failure(eval(written, newdata, environment(terms)), "Evaluating the offset")
      if (
        !is.language(written) || !length(offset) %in% c(1, nrow(newdata)) || !all(is.finite(offset))
      ) {
        fail(
          "The model's offset cannot be evaluated in {.arg newdata}.",
          "Put it in the formula, as {.code offset(...)}."
        )
      }
      rows$offset <- rows$offset + offset
    }
    if (!is.null(own_design) && !has_columns(whole_design(), own_design)) {
      rows$x <- recode(rows$x, whole_design(), own_design) %||% misread("model matrix")
      return(rows)
    }
    kept <- match_names(
      names(estimated(glm)),
      colnames(rows$x),
      "column of the model matrix"
    )
    if (length(kept) < ncol(rows$x)) {
      check_estimable(rows$x, kept, whole_design())
    }
    rows$x <- rows$x[, kept, drop = FALSE]
    rows
  }
}

has_columns <- function(design, columns) {
  all(colnames(columns) %in% colnames(design)) &&
    is_near(c(design[, colnames(columns)]), c(columns), 1e-10)
}

# Rows of our coding in the fit's own. Any two codings of the same terms are linear in one another,
# so the fitted rows, under `ours` and `theirs`, give the map. NULL if they do not.
recode <- function(x, ours, theirs) {
  parts <- qr(ours)
  kept <- parts$pivot[seq_len(parts$rank)]
  if (!is_near(c(qr.fitted(parts, theirs)), c(theirs), 1e-8, max(abs(theirs)))) {
    return(NULL)
  }
  if (length(kept) < ncol(x)) {
    check_estimable(x, kept, ours)
  }
  map <- qr.coef(parts, theirs)[kept, , drop = FALSE]
  sizes <- outer(colSums(abs(ours))[kept], colSums(abs(theirs)), `/`)
  x[, kept, drop = FALSE] %*% replace(map, abs(map) * sizes < 1e-12, 0)
}

check_estimable <- function(x, kept, fitted_design) {
  aliases <- qr.coef(qr(fitted_design[, kept, drop = FALSE]), fitted_design[, -kept, drop = FALSE])
  gap <- abs(x[, -kept, drop = FALSE] - x[, kept, drop = FALSE] %*% aliases)
  size <- abs(x[, kept, drop = FALSE]) %*%
    abs(aliases) +
    rep(colMeans(abs(fitted_design[, -kept, drop = FALSE])), each = nrow(x))
  outside <- which(rowSums(gap > 1e-6 * size) > 0)
  if (length(outside) > 0) {
    fail(
      "Row {enumerate(outside)} of {.arg newdata} needs an aliased coefficient, so the fit
       cannot predict it."
    )
  }
}

frame_levels <- function(frame) {
  lapply(
    Filter(function(column) is.factor(column) || is.character(column), frame),
    function(column) levels(as.factor(column))
  )
}
