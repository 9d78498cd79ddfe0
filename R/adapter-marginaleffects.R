# A marginaleffects result, read as in adapter-estimates.R. It records its call, which is run again
# at other coefficients.

read_marginaleffects <- function(x) {
  check_installed("marginaleffects")
  model <- marginaleffects_part(x, "model")
  every <- attempt(marginaleffects::get_coef(model))
  if (is.null(every) || inherits(model, c("brmsfit", "stanreg"))) {
    refuse("This marginaleffects result must come from a fit with point estimates.")
  }
  coefficients <- every[!is.na(every)]
  reported <- list(
    labels = marginaleffects_labels(x),
    coefficients = coefficients,
    linear = x$estimate,
    se = x[["std.error"]] %||% NA_real_,
    df = x[["df"]] %||% marginaleffects_part(x, "df") %||% Inf
  )
  again <- marginaleffects_again(x, model, every)
  curve <- if (!is.null(again)) marginaleffects_curve(again, model, coefficients)
  has_effects <- inherits(model, c("merMod", "lme", "clmm")) ||
    (inherits(model, "glmmTMB") && length(model$modelInfo$reTrms$cond$cnms) > 0)
  is_conditional <- has_effects && is.null(marginaleffects_part(x, "call")[["re.form"]])
  remarks <- marginaleffects_remarks[c(is.null(curve), is_conditional)]
  c(reported, curve %||% list(jacobian = recorded_jacobian(x)), list(remark = remarks))
}

marginaleffects_tests <- function(x) {
  check_installed("marginaleffects")
  if (is.null(x[["estimate"]])) {
    refuse("This result has no estimates.", "For a joint test, name the model term.")
  }
  call <- marginaleffects_part(x, "call")
  scope <- marginaleffects_scope(call, marginaleffects_part(x, "model"))
  argument <- function(name) attempt(eval(call[[name]], scope))
  direction <- marginaleffects_part(x, "hypothesis_direction") %||% "="
  vcov <- argument("vcov")
  tests <- list(
    x = x,
    null = marginaleffects_part(x, "hypothesis_null") %||% 0,
    # The direction is that of the null hypothesis.
    side = (direction %in% c("<=", "<")) - (direction %in% c(">=", ">")),
    remark = if (!is.null(call$multcomp) && !isFALSE(call$multcomp)) {
      unadjusted_remark
    },
    vcov = vcov,
    # A matrix that was given outright would never change.
    covariance_of = if (is.null(dim(vcov))) function(fit) marginaleffects::get_vcov(fit, vcov)
  )
  # A transformed result keeps the p-value of the scale before, and drops its standard error.
  if (!is.null(x[["std.error"]]) || is.null(x[["p.value"]])) {
    return(tests)
  }
  outer <- argument("transform") %||% identity
  inner <- identity
  if (identical(marginaleffects_part(x, "type"), "invlink(link)")) {
    inner <- attempt(stats::family(marginaleffects_part(x, "model"))$linkinv)
    call$type <- "link"
  }
  if (is.character(outer)) {
    outer <- list(exp = exp, ln = log)[[outer]]
  }
  transform <- function(values) outer(inner(values))
  call$transform <- NULL
  whole <- attempt(quietly(eval(call, scope)))
  tests$x <- attempt(whole[rows_among(x, whole), ])
  if (!is_near(attempt(transform(tests$x$estimate)), x$estimate, 1e-7)) {
    refuse(
      "This marginaleffects result cannot be repeated on the scale of its test.",
      "Compute it again without {.arg transform}, or with {.code type = \"link\"}."
    )
  }
  c(tests, list(transform = function(row) transform))
}

marginaleffects_remarks <- c(
  "marginaleffects could not repeat this result, so it is linearised in the coefficients. Large
   shifts are approximate.",
  "Any random effects in this marginaleffects result stay at their estimates. With re.form = NA it
   has none."
)

# NULL unless the estimates move as their Jacobian says. Some models ignore new coefficients.
marginaleffects_curve <- function(again, model, coefficients) {
  covariance <- attempt(as.matrix(suppressWarnings(marginaleffects::get_vcov(model))))
  errors <- unname(sqrt(diag(covariance %||% diag(0)))[names(coefficients)])
  errors <- ifelse(is.finite(errors) & errors > 0, errors, 0.1 * abs(unname(coefficients)) + 1e-6)
  jacobian_at <- function(beta) {
    again$jacobian(beta) %||% central_differences(again$at, beta, errors)
  }
  jacobian <- jacobian_at(coefficients)
  estimate <- again$at(coefficients)
  is_on_tangent <- function(step, tolerance) {
    rise <- drop(jacobian %*% step)
    moved <- attempt(again$at(coefficients + step))
    any(rise != 0) && is_near(moved - estimate, rise, tolerance, max(abs(rise)))
  }
  # Its Jacobian can be a difference of differences, so the step avoids any cancellation.
  uphill <- sign(jacobian[which.max(abs(jacobian) %*% errors), ])
  if (isTRUE(is_on_tangent(1e-3 * uphill * errors, 0.05))) {
    list(
      jacobian = jacobian,
      at = again$at,
      jacobian_at = jacobian_at,
      is_linear = is_on_tangent(sin(seq_along(errors)) * errors, 1e-3),
      curve_seconds = 0.0066
    )
  }
}

marginaleffects_part <- function(x, name) {
  attr(x, name, exact = TRUE) %||% attempt(generics::components(x, name))
}

marginaleffects_labels <- function(x) {
  table <- as.data.frame(x)
  by <- marginaleffects_part(x, "by")
  named <- grep("^(hypothesis|group|term|contrast.*|by)$", names(table), value = TRUE)
  before <- names(table)[seq_len(match("estimate", names(table)) - 1)]
  columns <- table[intersect(c(named, if (is.character(by)) by, before), names(table))]
  if (length(columns) > 0) row_labels(columns) else paste("estimate", seq_len(nrow(x)))
}

# The estimates `at` other coefficients, and their `jacobian` there if marginaleffects gives one.
# NULL unless the call reproduces `x`, which may hold some of its rows in any order.
marginaleffects_again <- function(x, model, every) {
  call <- marginaleffects_part(x, "call")
  scope <- marginaleffects_scope(call, model)
  run <- function(beta, vcov) {
    moved <- marginaleffects::set_coef(model, replace(every, !is.na(every), beta))
    call[c("model", "vcov")] <- list(moved, vcov)
    # A glmmTMB fit is given other coefficients only in this way.
    call$newparams <- if (inherits(model, "glmmTMB") && !vcov) replace(every, !is.na(every), beta)
    suppressMessages(suppressWarnings(eval(call, scope)))
  }
  whole <- if (is.call(call)) attempt(run(every[!is.na(every)], FALSE))
  rows <- if (!is.null(whole)) attempt(rows_among(x, whole))
  if (is.null(rows) || !is_near(whole$estimate[rows], x$estimate, 1e-7, max(abs(x$estimate)))) {
    return(NULL)
  }
  list(
    at = function(beta) explain_failure(run(beta, FALSE), "Calling marginaleffects")$estimate[rows],
    jacobian = function(beta) {
      # Only `newparams` moves a glmmTMB fit, and marginaleffects overrides that for its Jacobian.
      is_movable <- !inherits(model, "glmmTMB") || all(beta == every[!is.na(every)])
      found <- if (is_movable && !is.null(x[["std.error"]])) {
        marginaleffects_part(attempt(run(beta, TRUE)), "jacobian")
      }
      if (identical(dim(found), c(nrow(whole), length(beta)))) unname(found[rows, , drop = FALSE])
    }
  )
}

# The call names its arguments, which may be local to the function that made the model.
marginaleffects_scope <- function(call, model) {
  home <- attempt(environment(stats::formula(model))) %||% globalenv()
  values <- lapply(rlang::set_names(all.names(call, unique = TRUE)), function(name) {
    attempt(get0(name, home))
  })
  list2env(Filter(Negate(is.null), values), parent = asNamespace("marginaleffects"))
}

rows_among <- function(x, whole) {
  labels <- lapply(list(x, whole), marginaleffects_labels)
  if (identical(labels[[1]], labels[[2]])) {
    seq_len(nrow(x))
  } else if (!anyDuplicated(labels[[2]])) {
    match(labels[[1]], labels[[2]])
  }
}

recorded_jacobian <- function(x) {
  jacobian <- marginaleffects_part(x, "jacobian")
  if (is.null(jacobian) || is.null(x[["std.error"]])) {
    refuse(
      "This marginaleffects result cannot be repeated, and has no delta-method errors to follow.",
      "Compute it again, with the model's data in reach and without {.fn inferences}."
    )
  }
  own <- attempt(unname(sqrt(diag(as.matrix(stats::vcov(x))))))
  if (nrow(jacobian) != nrow(x) || !is_near(own %||% x$std.error, x$std.error, 1e-6)) {
    not_from_fit("standard errors")
  }
  as.matrix(jacobian)
}
