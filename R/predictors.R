# Ways to make a study's `predictor`.

# A study's `predictor`, from the design `x` of the fitted rows and the `terms` that built it.
design_predictor <- function(parts, terms, x, offset = NULL, family = stats::gaussian()) {
  levels <- stats::.getXlevels(terms, parts$origin$frame)
  whole_design <- function() take_rows(x, parts$active)
  new_rows <- new_rows_function(parts, terms, levels, attr(x, "contrasts"), whole_design)
  function(newdata, scale) {
    rows <- if (is.null(newdata)) {
      list(x = x[, names(estimated(parts)), drop = FALSE], offset = offset %||% numeric(nrow(x)))
    } else {
      new_rows(newdata)
    }
    eta <- drop(rows$x %*% estimated(parts)) + rows$offset
    if (scale == "link") {
      return(list(value = eta, jacobian = rows$x))
    }
    list(value = family$linkinv(eta), jacobian = family$mu.eta(eta) * rows$x)
  }
}

# A study's `predictor` from `mean(coefficients, newdata)`, whose Jacobian is found numerically.
numeric_predictor <- function(mean, coefficients, errors) {
  function(newdata, scale) {
    at <- function(values) explain_failure(as.double(mean(values, newdata)), "Predicting")
    value <- at(coefficients)
    if (!all(is.finite(value)) || length(value) != (nrow(newdata) %||% length(value))) {
      fail("{.arg newdata} must give one finite prediction for each of its rows.")
    }
    jacobian <- central_differences(at, coefficients, errors)
    list(value = value, jacobian = `rownames<-`(jacobian, rownames(newdata)), curve = at)
  }
}

# A step is a small share of a coefficient's standard error, or of its size if that is less.
central_differences <- function(f, at, errors) {
  steps <- pmax(1e-4 * pmin(errors, pmax(abs(at), 1e-3 * errors)), 1e-7 * abs(at))
  slope <- function(j) {
    step <- replace(0 * at, j, steps[[j]])
    (f(at + step) - f(at - step)) / (2 * steps[[j]])
  }
  `colnames<-`(do.call(cbind, lapply(seq_along(at), slope)), names(at))
}

# New data whose factors have all the fit's levels, or the fit's own data.
with_fitted_levels <- function(newdata, data) {
  for (name in intersect(names(newdata), names(Filter(is.factor, data)))) {
    newdata[[name]] <- factor(newdata[[name]], levels(data[[name]]))
  }
  newdata %||% data
}
