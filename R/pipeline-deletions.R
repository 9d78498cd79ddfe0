# What a pipeline learns from running without every unit: the jackknife's standard errors, and
# whether the shifts are more than its own noise. The runs are kept, so the verbs do not repeat
# them.

# `reruns` are from `reruns()`, or NULL if the function draws no random numbers.
with_every_deletion <- function(study, units, control, reruns) {
  is_jackknifed <- is.na(diag(study$vcov()))
  sets <- unit_rows(units)
  if (!any(is_jackknifed) && is.null(reruns)) {
    return(study)
  }
  check_refit_count(length(sets), control)
  study$refit(integer())
  runs <- run_refits(sets, kept_run_task(study$refit), study, control)
  noise <- if (!is.null(reruns)) measure_noise(study, runs, reruns)
  jackknife <- if (any(is_jackknifed)) {
    new_jackknife(study, sets, runs, is_jackknifed, noise$is_noisy, control)
  }
  owners <- units$codes %||% seq_along(sets)
  refit <- study$refit
  finish <- jackknife$finish %||% function(run, deleted) run
  study$refit <- function(rows) {
    deleted <- unique(owners[rows])
    if (length(deleted) != 1 || length(rows) != length(sets[[deleted]])) {
      return(finish(refit(rows), deleted))
    }
    run <- runs[[deleted]]
    if (inherits(run, "error")) {
      stop(run)
    }
    run$rows <- without_rows(take_rows(study$rows, study$active), rows)
    finish(run, deleted)
  }
  if (!is.null(noise)) {
    study$unit_note <- function(rows, terms) "Noise"[all(noise$is_within[owners[rows], terms])]
  }
  study$keeps_deletions <- TRUE
  study$concerns <- c(study$concerns, noise$concern, jackknife$concern)
  study$remark <- c(study$remark, jackknife_remark(study, is_jackknifed, units))
  finish(study, integer())
}

# A run without its fit, which is too large to keep for every unit; or else the error.
kept_run_task <- function(refit) {
  force(refit)
  function(rows) {
    tryCatch(without_fit(refit(rows)), error = function(cause) {
      cause[c("trace", "parent")] <- NULL
      cause
    })
  }
}

without_fit <- function(run) {
  tests <- run$tests()
  if (is.function(tests$df)) {
    tests$df <- apply(diag(nrow(tests$vcov)), 1, function(row) tests$df(matrix(row, 1)))
  }
  run[c("fit", "rows")] <- list(NULL)
  run[c("tests", "vcov")] <- list(constant(tests), constant(tests$vcov))
  run
}

constant <- function(value) {
  force(value)
  function() value
}

# Runs by terms, with NA where a run failed or lost the term.
run_values <- function(runs, study, value = function(run) run$coefficients) {
  of_run <- function(run) {
    if (inherits(run, "error")) {
      study$coefficients + NA
    } else {
      replace(value(run), !run$is_lost %in% FALSE, NA)
    }
  }
  do.call(rbind, lapply(runs, of_run))
}

jackknife_remark <- function(study, is_jackknifed, units) {
  if (any(is_jackknifed)) {
    paste0(
      "Standard errors",
      if (!all(is_jackknifed)) paste(" of", in_words(names(estimated(study))[is_jackknifed], 3)),
      " are the jackknife's, which takes the ",
      counted(units$count),
      " ",
      units$label,
      " to be independent."
    )
  }
}

# `finish(run, deleted)` gives a run without those units its missing variances. Noise counts in the
# jackknife once for every unit, so a term that `is_noisy` has a scale and no test.
new_jackknife <- function(study, sets, runs, is_jackknifed, is_noisy, control) {
  values <- run_values(runs, study)
  if (any(colSums(!is.na(values))[is_jackknifed] < 2)) {
    failure <- Find(function(run) inherits(run, "error"), runs)
    fail(
      "The jackknife needs estimates without at least two of the units.",
      if (is.null(failure)) {
        "Return only terms that every run has."
      } else {
        "{conditionMessage(failure)}"
      }
    )
  }
  is_noisy <- is_jackknifed & (is_noisy %||% FALSE)
  task <- kept_run_task(study$refit)
  run_without <- function(sets) run_values(run_refits(sets, task, study, control), study)
  squares <- centred_columns(values[, is_jackknifed, drop = FALSE])^2
  # Such a unit distorts the others' changes too.
  dominant <- which(rowSums(t(t(squares) > colSums(squares) / 2)) > 0)
  nested <- remembered(function(unit) {
    values[-unit, ] <- run_without(lapply(sets[-unit], function(rows) sort(c(rows, sets[[unit]]))))
    values
  })
  finish <- function(run, deleted) {
    is_known <- !is.na(run$coefficients)
    is_filled <- is_jackknifed[is_known]
    df <- length(sets) - length(deleted) - 1
    given <- run$tests
    tests <- once(function() {
      unit <- utils::head(intersect(dominant, deleted), 1)
      rest <- (if (length(unit) > 0) nested(unit) else values)[
        !seq_along(sets) %in% deleted,
        ,
        drop = FALSE
      ]
      found <- given()
      found$vcov[is.na(found$vcov)] <- 0
      found$vcov[is_filled, is_filled] <- jackknife_covariance(
        rest[, is_jackknifed & is_known, drop = FALSE],
        length(sets) - length(unit)
      )
      if (!is.function(found$df)) {
        found$df[is_filled] <- ifelse(is_noisy[is_known][is_filled], NA, df)
      }
      found
    })
    run[c("tests", "vcov", "df")] <- list(tests, function() tests()$vcov, min(run$df, max(df, 1)))
    run
  }
  is_rough <- is_jackknifed & !is_noisy & moves_in_steps(study, values, sets, run_without)
  concern <- if (any(is_rough)) {
    paste(
      "The jackknife's standard error is not to be trusted for",
      in_words(colnames(values)[is_rough], 3),
      "since the estimate moves in steps, as a median does. Have the function return a std.error."
    )
  }
  if (all(is_jackknifed) && all(squares == 0)) {
    caution(
      "No unit changes the estimate, as with a tied median, so the jackknife gives no
             standard error. Have the function return a std.error."
    )
  }
  list(finish = finish, concern = concern)
}

# A missing value counts as a typical one.
centred_columns <- function(values) {
  centred <- t(t(values) - colMeans(values, na.rm = TRUE))
  t(t(replace(centred, is.na(centred), 0)) / sqrt(colMeans(!is.na(values))))
}

# For the units that remain, from their leave-one-out `values` among `count` units. Those are
# pseudo-values but for a factor of count - 1.
jackknife_covariance <- function(values, count) {
  crossprod(centred_columns(values)) * (count - 1)^2 / (nrow(values) * (nrow(values) - 1))
}

# For each term, whether many units have the same change, and the changes do not add up when several
# units go together. A proportion has ties too, but its changes add up.
moves_in_steps <- function(study, values, sets, run_without) {
  count <- length(sets)
  changes <- t(t(values) - study$coefficients)
  has_ties <- apply(signif(changes, 8), 2, function(x) length(unique(x)) <= max(count / 2, 3))
  if (!any(has_ties) || count < 6) {
    return(FALSE)
  }
  size <- ceiling(sqrt(count))
  chosen <- with_seed(1, replicate(10, sample.int(count, size), simplify = FALSE))
  together <- run_without(lapply(chosen, function(set) sort(unlist(sets[set]))))
  together <- t(t(together) - study$coefficients)
  added <- do.call(rbind, lapply(chosen, function(set) colSums(changes[set, , drop = FALSE])))
  gaps <- together - added * (count - 1) / (count - size)
  has_ties & colSums(gaps^2, na.rm = TRUE) >= 0.05 * colSums(together^2, na.rm = TRUE)
}

noise_runs <- 10

# Runs on all the data with other random numbers, or NULL if those change nothing. A function that
# sets its own seed deals the same numbers to other rows when one goes, as it does after a shuffle.
reruns <- function(pipeline, study, blank) {
  count <- nrow(pipeline$data)
  rerun <- function(seed, shuffle) {
    run <- function() {
      rows <- if (shuffle) sample.int(count) else rep(TRUE, count)
      result <- run_pipeline(pipeline, rows, current_stream())
      without_fit(study_of_run(result, pipeline$whole, blank))
    }
    tryCatch(with_seed(seed, quietly(run())), error = identity)
  }
  seeds <- with_stream(pipeline$stream, new_seeds(noise_runs))
  is_same <- function(run) {
    !inherits(run, "error") &&
      isTRUE(all.equal(
        c(run$coefficients, test_deviates(run)),
        c(study$coefficients, test_deviates(study))
      ))
  }
  first <- rerun(seeds[1], FALSE)
  shuffle <- is_same(first) && is_same(rerun(seeds[2], FALSE))
  runs <- c(if (!shuffle) list(first), lapply(if (shuffle) seeds else seeds[-1], rerun, shuffle))
  if (!all(vapply(runs, is_same, NA))) runs
}

test_deviates <- function(run) {
  tests <- run$tests()
  is_known <- !is.na(run$coefficients)
  wald <- replace(run$coefficients, is_known, abs(estimated(run)) / sqrt(diag(tests$vcov)))
  ifelse(is.na(tests$own$p_value), wald, deviate(tests$own$p_value))
}

# Whether each term `is_noisy`, and whether each unit's shift of it `is_within` the noise. NULL if
# the shifts are clear of it.
measure_noise <- function(study, runs, reruns) {
  # Both runs have noise, and the largest of many shifts is the one that would be named.
  reach <- sqrt(2) * stats::qt(outlier_level / 2 / length(runs), noise_runs - 1, lower.tail = FALSE)
  compare <- function(value) {
    noise <- apply(run_values(reruns, study, value), 2, stats::sd, na.rm = TRUE)
    shifts <- abs(t(run_values(runs, study, value)) - value(study))
    typical <- apply(shifts, 1, stats::median, na.rm = TRUE)
    is_noisy <- (noise > pmax(typical / 1.5, 1e-8 * abs(value(study)))) %in% TRUE
    list(is_noisy = is_noisy, shifts = shifts, bound = reach * noise)
  }
  estimates <- compare(function(run) run$coefficients)
  tests <- compare(test_deviates)
  is_noisy <- estimates$is_noisy | tests$is_noisy
  if (!any(is_noisy)) {
    return(NULL)
  }
  # Where only the test is noisy, as under a bootstrap, a large shift of the estimate is real.
  bound <- ifelse(estimates$is_noisy, estimates$bound, notable_shift * sqrt(diag(study$vcov())))
  is_beyond <- estimates$shifts > bound | tests$shifts > tests$bound
  list(
    is_noisy = estimates$is_noisy,
    is_within = t(is_noisy & !replace(is_beyond, is.na(is_beyond), FALSE)),
    concern = paste(
      "The function's own random noise is as large as the shifts in",
      paste0(in_words(names(study$coefficients)[is_noisy], 3), ","),
      "so no unit is blamed for a shift that noise could explain.",
      "Use more imputations or resamples."
    )
  )
}
