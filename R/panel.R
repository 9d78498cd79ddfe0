# Least squares with absorbed effects or instruments. Adapters give the `data` of the active rows:
#   x, y          the regressors, and the response less any offset
#   weights       positive, or NULL
#   factors       a list of the labels of each absorbed effect, or NULL
#   instruments   a matrix that includes the exogenous regressors, or NULL

# The fit holds the `data` and `coefficients` of the estimable columns, which `is_kept` marks; the
# weighted `x` and `residuals` with the effects projected out; the effects' own `leverage`; the
# instruments' `basis`; and `root`, `sum_of_squares` and `df`.
fit_panel <- function(data, control) {
  size <- length(data$y)
  data <- list(
    x = as_double_matrix(data$x),
    y = as_doubles(data$y),
    weights = as_doubles(data$weights %||% rep(1, size)),
    factors = lapply(data$factors, function(labels) list(codes = level_codes(labels))),
    instruments = if (!is.null(data$instruments)) as_double_matrix(data$instruments)
  )
  lengths <- list(x = dim(data$x), residuals = size, leverage = size, is_kept = ncol(data$x))
  found <- explain_memory(core(rust_panel_fit, control, data = data, lengths = lengths), data)
  fit <- c(found$answer, found$columns)
  fit$is_kept <- fit$is_kept == 1
  if (!all(fit$is_kept)) {
    data$x <- data$x[, fit$is_kept, drop = FALSE]
    fit$x <- fit$x[, fit$is_kept, drop = FALSE]
  }
  names(fit$coefficients) <- colnames(data$x)
  c(fit, list(data = data))
}

explain_memory <- function(code, data) {
  withCallingHandlers(code, retrovoi_error_memory = function(cause) {
    if (length(data$factors) > 1) {
      levels <- vapply(data$factors, function(factor) sum(tabulate(factor$codes) > 0), 0)
      fail(
        c(
          sub("\n.*", "", cli::ansi_strip(rlang::cnd_header(cause))),
          i = paste(
            "Exact deletion holds a number for every connected pair of levels outside the largest",
            "absorbed factor, and there are", counted(sum(levels) - max(levels)), "such levels."
          )
        ),
        "Absorb fewer levels, or raise the limit with {.code voi_control(memory_limit = )}.",
        "memory"
      )
    }
  })
}

# The fit of the columns that a package estimated, or NULL unless it gives that package's estimates.
matching_panel_fit <- function(data, coefficients, control, tolerance = 1e-3) {
  coefficients <- coefficients[!is.na(coefficients)]
  columns <- match(names(coefficients), colnames(data$x))
  if (anyNA(columns) || anyDuplicated(columns) || NROW(data$x) != length(data$y)) {
    return(NULL)
  }
  if (!identical(columns, seq_len(ncol(data$x)))) {
    data$x <- data$x[, columns, drop = FALSE]
  }
  fit <- fit_panel(data, control)
  if (!all(fit$is_kept)) {
    return(NULL)
  }
  allowed <- tolerance * sqrt(diag(panel_vcov(fit))) + 1e-9 * max(abs(coefficients))
  if (all(abs(fit$coefficients - coefficients) <= allowed)) fit
}

# A GLM's working problem has its `dispersion` given.
panel_dispersion <- function(fit) {
  fit$dispersion %||% (fit$sum_of_squares / max(fit$df, 1))
}

panel_vcov <- function(fit) {
  names <- names(fit$coefficients)
  array(panel_dispersion(fit) * chol2inv(fit$root), dim(fit$root), list(names, names))
}

# The regressors as the instruments predict them.
predicted_rows <- function(fit) {
  if (is.null(fit$basis)) fit$x else fit$basis %*% crossprod(fit$basis, fit$x)
}

panel_leverage <- function(fit) {
  fit$leverage + rowSums((fit$x %*% chol2inv(fit$root)) * predicted_rows(fit))
}
