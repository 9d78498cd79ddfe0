#' Any analysis, as a model
#'
#' Wraps a function of the data, so that [voi_audit()], [voi()], [voi_fragility()], [voi_set()] and
#' [voi_shift()] run the whole of it again without each row or group. Use it when the result comes
#' from several steps, such as a propensity score and then a weighted fit, or from a test that is
#' not a model.
#'
#' @section What the function may return:
#' * A named numeric vector.
#' * A fitted model, a test such as [t.test()], an [anova()] table, a survey statistic, or
#'   imputations pooled by mice.
#' * A data frame with `term`, and `estimate` or `p.value`. It may also have `std.error`, `df`,
#'   `statistic`, and 95% limits in `conf.low` and `conf.high`.
#' * Anything that [generics::tidy()] turns into such a data frame.
#'
#' Printing the pipeline shows the names of its terms. A p-value is always the function's own, if it
#' gives one. A term that has nothing else, as from [wilcox.test()], is a claim with no estimate,
#' and its shifts are those of the p-value's normal deviate.
#'
#' A run that fails costs that unit only, and is counted. So does one that loses a term, since the
#' other terms may then have changed their meaning. Return `NA` for a term to say that they have
#' not.
#'
#' @section Standard errors:
#' An estimate that has none gets the jackknife's, over the units of `by`, which must then be
#' independent. Its test has one degree of freedom fewer than there are units. The error without a
#' unit comes from the other units' changes, which is exact for a mean and otherwise of first order.
#' Only without a unit that holds over half of the variance is the jackknife run again.
#'
#' The jackknife needs an estimate that is smooth in the data. There is a warning for one that moves
#' in steps, as a median does. It is also unreliable after matching or selecting a model, which
#' cannot always be detected, so return your own `std.error` there.
#'
#' @section Random numbers:
#' Every run starts from the random state in which the pipeline was made, and your own stream is
#' left alone. A function that draws random numbers is also run ten times on all the data, to
#' measure its noise. If that is as large as the shifts there is a warning, and no unit is blamed
#' for a shift that noise could explain. More imputations or resamples make it smaller.
#'
#' @section Time:
#' There is a run for each unit, on the [future::plan()]. Workers get the function's global
#' variables and packages, and your options. A long wait is announced, and can be interrupted.
#'
#' @param fun A function of one argument, the data, that runs the analysis. It must take everything
#'   that depends on the rows from that argument.
#' @param data A data frame, or a design from the survey package. Deleting from a design leaves a
#'   domain of it, as [subset()] does.
#' @return An object of class `voi_pipeline`, to pass as the `model`. It holds the function, the
#'   data and the result on all of them.
#' @examples
#' mediation <- function(d) {
#'   a <- coef(lm(wt ~ cyl, d))[["cyl"]]
#'   b <- coef(lm(mpg ~ wt + cyl, d))[["wt"]]
#'   c(indirect = a * b)
#' }
#' voi_audit(voi_pipeline(mediation, mtcars))
#'
#' voi_audit(voi_pipeline(function(d) t.test(extra ~ group, d), sleep), by = ~ID)
#' @export
voi_pipeline <- function(fun, data) {
  name <- if (!missing(fun)) substitute(fun)
  fun <- check_function(if (!missing(fun)) fun, "fun")
  if (missing(data) || !(is.data.frame(data) || is_design(data)) || nrow(data) < 2) {
    fail("{.arg data} must be a data frame or a survey design, with at least two rows.")
  }
  stream <- current_stream()
  is_used <- FALSE
  watched <- function() {
    is_used <<- TRUE
    data
  }
  with_stream(stream, {
    value <- run_callback(fun(watched()), "fun")
    is_random <- !identical(current_stream(), stream)
  })
  read <- choose_reader(value)
  pipeline <- list(
    fun = fun,
    data = data,
    label = gsub("\\s+", " ", model_label("pipeline", if (is.name(name)) name else body(fun))),
    stream = stream,
    is_random = is_random,
    read = if (identical(class(value), "lm")) read_lm else read,
    whole = check_result(read(value), value)
  )
  if (!is_used) {
    fail("{.arg fun} never uses its argument, so no deletion could change its result.")
  }
  structure(pipeline, class = "voi_pipeline")
}

#' @export
print.voi_pipeline <- function(x, ...) {
  say("A ", x$label, exdent = 2)
  say(counted(nrow(x$data)), " rows. Terms: ", enumerate(x$whole$terms), ".", exdent = 2)
  invisible(x)
}

is_design <- function(data) {
  inherits(data, c("survey.design", "svyrep.design", "twophase", "twophase2"))
}

current_stream <- function() {
  if (is.null(globalenv()$.Random.seed)) {
    set.seed(NULL)
  }
  globalenv()$.Random.seed
}

with_stream <- function(stream, code) {
  force(stream)
  preserving_seed({
    rlang::env_poke(globalenv(), ".Random.seed", stream)
    code
  })
}

# The function's result on these `rows` of the data, as pipeline-results.R reads it.
run_pipeline <- function(pipeline, rows, stream = pipeline$stream) {
  data <- pipeline$data
  if (is_design(data)) {
    check_installed("survey")
    data <- data[rows, ]
  } else {
    data <- data[rows, , drop = FALSE]
  }
  pipeline$read(with_stream(stream, pipeline$fun(data)))
}

#' @export
as_voi_study.voi_pipeline <- function(model, ..., control = voi_control()) {
  # Runs must not leave their random state to a session that had none.
  current_stream()
  whole <- model$whole
  data <- model$data
  weights <- if (is_design(data)) {
    check_installed("survey")
    stats::weights(data, "sampling")
  }
  frame <- as.data.frame(if (is_design(data)) stats::model.frame(data) else data)
  used <- active_rows(weights) %||% seq_len(nrow(frame))
  blank <- new_study(model$label, rownames(frame)[used])
  study <- study_of_run(whole, whole, blank)
  run <- function(rows) {
    result <- run_pipeline(model, !seq_len(nrow(frame)) %in% used[rows])
    again <- study_of_run(result, whole, blank)
    again$rows <- without_rows(blank$rows, rows)
    again$is_lost <- lost_in_run(result, whole, blank$rows[rows], control)
    again
  }
  clustered_by <- intersect(names(whole$fit$clusters), names(frame))
  fields <- list(
    rows = rownames(frame),
    active = active_rows(weights),
    origin = list(data = frame, positions = seq_len(nrow(frame)), frame = frame),
    shown = whole$fit$shown,
    clusters = if (is_design(data)) {
      sampling_units(data, used)
    } else if (length(clustered_by) > 0) {
      as.list(frame[clustered_by])
    },
    remark = c(whole$fit$remark, whole$remark, deviate_remark[any(whole$is_test_only)]),
    as_claim = function(claim) with_own_test(claim, whole),
    refit = structure(refitter(run, study, control), is_checked = TRUE),
    callbacks = list(model$fun),
    reasons = list(
      scores = "A pipeline has the errors that its function gives, so {.arg vcov}
      belongs inside that."
    )
  )
  study[names(fields)] <- fields
  study$with_units <- function(units, control) {
    with_every_deletion(study, units, control, if (model$is_random) reruns(model, study, blank))
  }
  study
}

deviate_remark <- "Where there is only a p-value, shifts are those of its normal deviate."

# One run's `result` as a study, with the terms of the `whole`.
study_of_run <- function(result, whole, blank) {
  places <- match(whole$terms, result$terms)
  own <- lapply(result$own, function(column) stats::setNames(column[places], whole$terms))
  values <- result$estimate[places]
  values[whole$is_test_only] <- deviate(as.double(own$p_value[whole$is_test_only]))
  is_known <- is.finite(values)
  tests <- once(function() {
    found <- tests_at(result$tests(), places[is_known], length(result$terms))
    is_deviate <- whole$is_test_only[is_known]
    diag(found$vcov)[is_deviate] <- 1
    if (any(is_deviate)) {
      found$df[is_deviate] <- Inf
    }
    dimnames(found$vcov) <- rep(list(whole$terms[is_known]), 2)
    c(found, list(own = own))
  })
  fields <- list(
    coefficients = stats::setNames(replace(values, !is_known, NA), whole$terms),
    tests = tests,
    vcov = function() tests()$vcov,
    df = if (any(whole$is_test_only)) Inf else result$df,
    concerns = as.character(result$fit$concerns)
  )
  fields <- c(
    fields,
    result$fit[intersect(c("fit", "has_converged", "is_separated"), names(result$fit))]
  )
  blank[names(fields)] <- fields
  blank
}

# The `tests` of the terms at these `places`, out of `count`.
tests_at <- function(tests, places, count) {
  df <- function(contrasts) tests$df(contrasts %*% diag(count)[places, , drop = FALSE])
  list(
    vcov = tests$vcov[places, places, drop = FALSE],
    df = if (is.function(tests$df)) df else rep_len(tests$df, count)[places]
  )
}

# As `lost_without()`. A term that vanishes may have been a factor's level, and if that was the
# reference the others have a new meaning. Only a fit's design can tell which.
lost_in_run <- function(result, whole, deleted, control) {
  places <- match(whole$terms, result$terms)
  is_lost <- !is.finite(ifelse(
    whole$is_test_only,
    result$own$p_value[places],
    result$estimate[places]
  ))
  if (!anyNA(places)) {
    return(is_lost)
  }
  fit <- whole$fit
  rows <- which(take_rows(fit$rows, fit$active) %in% deleted)
  is_traced <- length(rows) > 0 && active_count(fit) - length(rows) == active_count(result$fit)
  by_design <- if (is_traced) {
    lost_without(fit, rows, result$fit, control)[match(whole$terms, names(estimated(fit)))]
  }
  if (!is.null(by_design) && isTRUE(all(by_design[is_lost]))) by_design else is_lost | NA
}

# A claim about one term takes the null, the side and the test that the function gave it.
with_own_test <- function(claim, whole) {
  term <- match(claim$label, whole$terms)
  if (is.na(term) || !is.null(whole$fit)) {
    return(claim)
  }
  own <- lapply(whole$own, `[[`, term)
  claim[c("null", "side", "is_joint")] <- list(own$null, own$side, whole$is_test_only[[term]])
  claim$quantity <- if (claim$label == "test") {
    "test"
  } else {
    paste(if (claim$is_joint) "test of" else "estimate of", claim$label)
  }
  claim$own_test <- if (!is.na(own$p_value)) own_test
  claim
}

# In place of Wald's test, which was `found`. Against another null, only that is left.
own_test <- function(found, study, claim, alpha) {
  own <- lapply(study$tests()$own, `[[`, claim$label)
  if (claim$null != own$null) {
    return(if (claim$is_joint) fail("A term with only a p-value has no other null.") else found)
  }
  if (!claim$is_joint && is_near(found$p_value, own$p_value, 1e-6)) {
    return(replace(found, "p_value", own$p_value))
  }
  has_limits <- !claim$is_joint && is_near(own$level, 1 - alpha)
  list(
    estimate = found$estimate %||% NA_real_,
    std_error = found$std_error %||% NA_real_,
    statistic = if (is.na(own$statistic)) deviate(own$p_value) else own$statistic,
    df = own$df,
    p_value = own$p_value,
    conf_low = if (has_limits) own$conf_low else NA_real_,
    conf_high = if (has_limits) own$conf_high else NA_real_
  )
}

# Weights that are not counts may have been estimated, as propensity weights are.
has_fractional_weights <- function(study) {
  any(utils::head(study$origin$frame[["(weights)"]], 1000) %% 1 != 0)
}

held_weights_remark <- "The weights are held. If they were estimated, see voi_pipeline()."
