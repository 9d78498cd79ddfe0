# The method "refit": each unit's change, from the model's own estimator without it.

# Waits shorter than this many seconds pass without a message.
long_wait <- 10

refit_changes <- function(analysis) {
  study <- analysis$study
  announce <- analysis$is_automatic
  measure <- function(units, target, control) {
    sets <- units$sets %||% unit_rows(units)
    check_refit_count(length(sets), control)
    # Deleting nothing fails here, and not once per unit, if the call no longer gives the fit.
    study$refit(integer())
    task <- refit_change_task(study, target, control)
    seeds <- preserving_seed(new_seeds(length(sets)))
    tasks <- Map(function(rows, seed) list(rows = rows, seed = seed), sets, seeds)
    found <- run_refits(tasks, task, study, control, announce, is.null(units$sets))
    announce <<- FALSE
    list(
      change = do.call(rbind, lapply(found, `[[`, "change")),
      scale = if (!is.null(target$cuts)) vapply(found, `[[`, 0, "scale"),
      df = vapply(found, `[[`, 0, "df"),
      note = vapply(found, `[[`, "", "note")
    )
  }
  list(is_exact = FALSE, measure = measure, metric = study$changes$metric %||% fit_root(analysis))
}

# The first is run here, to say early how long they will take. R compiles a function in its first
# calls, so a wait that seems long is timed again if that is cheap.
run_refits <- function(items, task, study, control, announce = TRUE, are_units = TRUE) {
  if (are_units && isTRUE(study$keeps_deletions)) {
    return(in_sequence(items, task, control))
  }
  found <- list()
  seconds <- Inf
  repeat {
    done <- length(found) + 1
    taken <- system.time(found[done] <- list(task(items[[done]])), gcFirst = FALSE)
    seconds <- min(seconds, taken[["elapsed"]])
    if (done == min(length(items), 3) || seconds > 1 || length(items) * seconds <= long_wait) {
      break
    }
  }
  if (announce) {
    announce_refits(length(items), seconds)
  }
  c(found, in_parallel(items[-seq_len(done)], task, study$callbacks, control))
}

check_refit_count <- function(count, control) {
  if (count > (control$refits %||% Inf)) {
    fail(
      "The {.val refit} method refits all {count} units, and {.arg refits} allows {control$refits}."
    )
  }
  count
}

# So that the default loss is the same as under the model's other methods.
fit_root <- function(analysis) {
  linearised <- analysis$study$linearised
  if (!is.null(linearised)) {
    kernel_metric(linearised$kernel(analysis$prior, analysis$control), analysis$control)
  }
}

refit_remark <- function(analysis) {
  paste(
    if (analysis$is_automatic && is.null(analysis$study$callbacks)) {
      "retrovoi has no formula for this model, so each unit was refitted."
    },
    "Refits do not say what influence to expect, so there is no PVSI, EVOIR or p-value."
  )
}

announce_refits <- function(count, seconds_each) {
  seconds <- count * seconds_each / future::nbrOfWorkers()
  if (seconds <= long_wait) {
    return(invisible())
  }
  wait <- if (seconds < 90) c(signif(seconds, 1), "seconds") else c(round(seconds / 60), "minutes")
  rlang::inform(
    c(
      sprintf("This model needs %s refits, taking about %s %s.", counted(count), wait[1], wait[2]),
      i = "`future::plan()` runs them in parallel, and `by` makes fewer units."
    ),
    class = "retrovoi_message"
  )
}

refit_change_task <- function(study, target, control) {
  force(study)
  force(control)
  has_classes <- !is.null(target$cuts)
  change_without <- function(rows) {
    again <- refit_estimates(study, rows, with_vcov = has_classes, control)
    infinite <- names(again$coefficients)[again$is_infinite & colSums(target$contrasts != 0) > 0]
    list(
      change = estimated(study) - again$coefficients,
      scale = if (has_classes) standard_errors(target$contrasts, again$vcov),
      df = again$df,
      note = if (length(infinite) > 0) {
        note_on("Infinite", infinite)
      } else {
        join_notes(sprintf("Without this unit: %s", again$concerns))
      }
    )
  }
  failed <- function(cause) {
    message <- gsub("\\s+", " ", cli::ansi_strip(conditionMessage(cause)))
    list(change = estimated(study) + NA, scale = NA_real_, df = NA_real_, note = message)
  }
  function(task) tryCatch(with_seed(task$seed, change_without(task$rows)), error = failed)
}
