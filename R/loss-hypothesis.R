# A comparison as `sum(weights * coefficients) < bound`. The text is parsed, never evaluated.
parse_hypothesis <- function(text) {
  reject <- function(reason) {
    fail(
      "Cannot read the hypothesis {.val {text}}: {reason}.",
      "Use linear arithmetic and one of <, <=, > and >=, with odd names in backticks.
       For anything else, pass a function of the draws."
    )
  }
  call <- tryCatch(str2lang(text), error = function(cause) reject("it is not one R expression"))
  if (!rlang::is_call(call, c("<", "<=", ">", ">="), n = 2)) {
    reject("it is not an inequality")
  }
  sign <- if (rlang::is_call(call, c("<", "<="))) 1 else -1
  form <- sign * c(linear_form(call[[2]], reject), -linear_form(call[[3]], reject))
  weights <- vapply(split(form, names(form)), sum, 0)
  is_constant <- names(weights) == ""
  if (!all(is.finite(weights)) || all(weights[!is_constant] == 0)) {
    reject("it involves no coefficient, or a number that is not finite")
  }
  list(text = text, weights = weights[!is_constant], bound = -sum(weights[is_constant]))
}

# Multipliers named by coefficient, with an empty name on constants. Names may repeat.
linear_form <- function(node, reject) {
  if (is.numeric(node)) {
    return(stats::setNames(node, ""))
  }
  if (identical(node, quote((Intercept)))) {
    return(c("(Intercept)" = 1))
  }
  # R reads -a:b as (-a):b.
  if (rlang::is_call(node, ":") && startsWith(deparse1(node), "-")) {
    return(-linear_form(str2lang(substring(deparse1(node), 2)), reject))
  }
  if (!rlang::is_call(node, c("+", "-", "*", "/", "("))) {
    if (!could_name_coefficient(node)) {
      reject(paste0("`", deparse1(node), "` is not linear arithmetic"))
    }
    return(stats::setNames(1, if (is.name(node)) as.character(node) else deparse1(node)))
  }
  sides <- lapply(as.list(node)[-1], linear_form, reject)
  if (!length(sides) %in% 1:2) {
    reject("an operator has the wrong number of arguments")
  }
  first <- if (length(sides) == 2) sides[[1]]
  last <- sides[[length(sides)]]
  is_constant <- function(form) length(form) > 0 && all(names(form) == "")
  nonlinear <- function() reject("it is not linear in the coefficients")
  switch(
    as.character(node[[1]]),
    "(" = ,
    "+" = c(first, last),
    "-" = c(first, -last),
    "*" = if (is_constant(first)) {
      sum(first) * last
    } else if (is_constant(last)) {
      first * sum(last)
    } else {
      nonlinear()
    },
    "/" = if (is_constant(last)) first / sum(last) else nonlinear()
  )
}

# Terms such as `log(x)`, `a:b` and `u[1]` are looked up by their text.
could_name_coefficient <- function(node) {
  has_string <- function(part) {
    is.character(part) || (is.call(part) && any(vapply(as.list(part), has_string, NA)))
  }
  is_function <- is.call(node) && is.name(node[[1]]) && grepl("^([[:alpha:].]|:$|\\[$)", node[[1]])
  is.name(node) || (is_function && !has_string(node))
}

# Exclusive half-spaces are parallel, so they cut one combination into two or three intervals.
hypothesis_classes <- function(statements, weights_of) {
  rows <- lapply(statements, function(statement) weights_of(statement$weights))
  pivot <- which.max(abs(rows[[1]]))
  combination <- rows[[1]] * sign(rows[[1]][which(rows[[1]] != 0)[1]])
  multiples <- vapply(rows, function(row) row[pivot] / combination[pivot], 0)
  is_parallel <- function(row, multiple) all(abs(row - multiple * combination) <= 1e-12 * abs(row))
  cuts <- vapply(statements, `[[`, 0, "bound") / multiples
  order <- order(-multiples)
  gap <- if (length(cuts) == 2) diff(cuts[order]) else 0
  slack <- 1e-12 * max(abs(cuts))
  texts <- vapply(statements, `[[`, "", "text")
  if (
    !all(mapply(is_parallel, rows, multiples)) || anyDuplicated(sign(multiples)) || gap < -slack
  ) {
    fail(
      "The classes {.val {unname(texts)}} overlap.",
      "Classes must be exclusive. For classes on several combinations, pass a function
       of the draws."
    )
  }
  labels <- ifelse(rlang::have_name(statements), rlang::names2(statements), texts)
  has_gap <- gap > slack
  classes <- c(
    labels[multiples > 0],
    if (has_gap || length(cuts) == 1) "otherwise",
    labels[multiples < 0]
  )
  list(
    combination = combination,
    cuts = unname(cuts[order][seq_len(1 + has_gap)]),
    classes = unname(classes),
    # The user's classes first, in the user's order.
    display = order(match(classes, labels))
  )
}
