# Random-effects terms from lme4's layout, which glmmTMB and rstanarm share. Each term has:
#   name, levels, count  the grouping factor
#   codes, z             each row's level, and its values of the term's variables
#   new_rows(d)          `labels` and `z` for new data
# and, for a maximum likelihood fit, its `covariance`, its predicted `effects`, and whether that
# covariance `is_structured`.
random_terms <- function(columns, factors, zt, formula, frame) {
  groups <- factors[attr(factors, "assign")]
  starts <- cumsum(c(0, lengths(columns) * vapply(groups, nlevels, 0L)))
  lapply(seq_along(columns), function(index) {
    codes <- as.integer(groups[[index]])
    width <- length(columns[[index]])
    entry <- function(a) zt[cbind(starts[index] + (codes - 1) * width + a, seq_along(codes))]
    name <- names(columns)[index]
    z <- vapply(seq_len(width), entry, numeric(length(codes)))
    z <- matrix(z, ncol = width, dimnames = list(NULL, columns[[index]]))
    list(
      name = name,
      levels = levels(groups[[index]]),
      count = nlevels(groups[[index]]),
      codes = codes,
      z = z,
      new_rows = new_term_rows_function(name, z, formula, frame)
    )
  })
}

# Adds a fit's covariance matrices, and its predicted effects given level by level.
with_estimates <- function(terms, covariances, effects) {
  sizes <- vapply(terms, function(term) term$count * ncol(term$z), 0)
  add <- function(term, covariance, effects) {
    width <- ncol(term$z)
    c(
      term,
      list(
        covariance = matrix(covariance, width, width),
        effects = matrix(effects, ncol = width, byrow = TRUE)
      )
    )
  }
  unname(Map(add, terms, covariances, split(as.vector(effects), rep(seq_along(terms), sizes))))
}

# `structures` names each term's covariance. A diagonal term is independent terms of one effect.
with_structures <- function(terms, structures) {
  split_term <- function(term, structure) {
    width <- ncol(term$z)
    if (structure != "diag" || width == 1) {
      return(list(c(term, is_structured = structure != "us" && width > 1)))
    }
    lapply(seq_len(width), function(a) {
      part <- term
      part[c("z", "effects")] <- lapply(term[c("z", "effects")], function(x) x[, a, drop = FALSE])
      part$covariance <- term$covariance[a, a, drop = FALSE]
      part$new_rows <- function(newdata) {
        new <- term$new_rows(newdata)
        list(labels = new$labels, z = new$z[, a, drop = FALSE])
      }
      part
    })
  }
  do.call(c, c(list(list()), unname(Map(split_term, terms, structures))))
}

# The term's variables are those of the smallest bar that reproduces `z` at the fitted rows.
new_term_rows_function <- function(name, z, formula, frame) {
  force(name)
  force(z)
  function(newdata) {
    recoded <- function(side) {
      terms <- stats::terms(stats::as.formula(call("~", side), environment(formula)))
      ours <- stats::model.matrix(terms, frame)
      contrasts <- attr(ours, "contrasts")
      fitted_terms <- attr(frame, "terms")
      new <- new_design(terms, newdata, fitted_terms, nrow(frame), frame_levels(frame), contrasts)
      recode(new$x, ours, z)
    }
    sides <- lapply(find_bars(formula[[length(formula)]]), `[[`, 2)
    sides <- c(sides, lapply(sides, function(side) call("+", side, 0)))
    sides <- sides[order(lengths(lapply(sides, all.vars)))]
    group <- if (name %in% names(newdata)) as.name(name) else str2lang(name)
    labels <- group_labels(group, newdata, environment(formula))
    for (side in sides) {
      found <- recoded(side)
      if (!is.null(found)) {
        return(list(labels = labels, z = found))
      }
    }
    refuse("The random effects of {.val {name}} cannot be built for {.arg newdata}.")
  }
}

# Labels as lme4 writes them, with ":" between the factors of an interaction.
group_labels <- function(group, newdata, env) {
  if (rlang::is_call(group, c(":", "("))) {
    return(do.call(paste, c(lapply(as.list(group)[-1], group_labels, newdata, env), sep = ":")))
  }
  absent <- setdiff(all.vars(group), names(newdata))
  if (length(absent) > 0) {
    fail(
      "{.arg newdata} has no column {.val {absent}}.",
      "A label that the fit has not seen makes a new cluster."
    )
  }
  labels <- as_labels(explain_failure(eval(group, newdata, env), "Evaluating a grouping factor"))
  if (anyNA(labels)) {
    fail("{.code {deparse1(group)}} is missing in some rows of {.arg newdata}.")
  }
  labels
}

covariance_structures <- c(
  "us",
  "diag",
  "homdiag",
  "cs",
  "homcs",
  "ar1",
  "hetar1",
  "toep",
  "homtoep",
  "ou",
  "gau",
  "mat",
  "exp",
  "rr",
  "propto"
)

find_bars <- function(node) {
  if (rlang::is_call(node, c("|", "||"))) {
    return(list(node))
  }
  if (rlang::is_call(node, c("+", "-", "(", covariance_structures))) {
    unlist(lapply(as.list(node)[-1], find_bars))
  }
}

# The terms with candidate rows appended. A label not seen before is a new level.
append_term_rows <- function(terms, newdata) {
  lapply(terms, function(term) {
    new <- term$new_rows(newdata)
    # A fit spells the number 100000 in two ways, depending on its type.
    spelled_out <- grepl("^[0-9.]+e[+][0-9]+$", term$levels) & !term$levels %in% new$labels
    term$levels[spelled_out] <- as_labels(as.double(term$levels[spelled_out]))
    term$levels <- c(term$levels, setdiff(new$labels, term$levels))
    term$count <- length(term$levels)
    term$codes <- c(term$codes, match(new$labels, term$levels))
    term$z <- rbind(term$z, new$z)
    term
  })
}

# What the core reads of each term, with any extra entries.
core_terms <- function(terms, extra = function(term) NULL) {
  lapply(terms, function(term) c(term[c("codes", "count", "z")], extra(term)))
}

# The predicted effects' part of the linear predictor. A level that is new has none.
random_predictor <- function(terms) {
  part <- function(term) {
    rowSums(
      term$z * rbind(term$effects, 0)[pmin(term$codes, nrow(term$effects) + 1), , drop = FALSE]
    )
  }
  Reduce(`+`, lapply(terms, part), 0)
}
