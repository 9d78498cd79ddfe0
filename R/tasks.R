# Seeds, progress and parallel refits.

new_seeds <- function(count) {
  sample.int(.Machine$integer.max, count, replace = TRUE)
}

preserving_seed <- function(code) {
  state <- get0(".Random.seed", globalenv(), inherits = FALSE)
  on.exit(if (!is.null(state)) rlang::env_poke(globalenv(), ".Random.seed", state))
  code
}

# A task's randomness comes from its own seed, whichever process runs it.
with_seed <- function(seed, code) {
  preserving_seed({
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    code
  })
}

# Calls `work` on consecutive chunks of `items`, sized to report progress about once a second.
in_chunks <- function(items, work, doing, control, least = 1) {
  if (control$progress) {
    bar <- cli::cli_progress_bar(doing, total = length(items))
  }
  results <- list()
  done <- 0
  size <- least
  while (done < length(items)) {
    chunk <- items[seq(done + 1, min(done + size, length(items)))]
    started <- proc.time()[["elapsed"]]
    results[[length(results) + 1]] <- work(chunk)
    done <- done + length(chunk)
    size <- size * if (proc.time()[["elapsed"]] - started < 0.3) 4 else 1
    if (control$progress) {
      cli::cli_progress_update(set = done, id = bar)
    }
  }
  results
}

# Runs `task` on each item under the user's `future::plan()`. `callbacks` are the user's
# functions that it calls, whose global variables and packages a worker needs too.
in_parallel <- function(items, task, callbacks, control) {
  needs <- lapply(callbacks, function(callback) {
    future::getGlobalsAndPackages(callback, environment(callback) %||% baseenv(), maxSize = Inf)
  })
  globals <- do.call(c, lapply(unname(needs), function(need) unclass(need$globals)))
  globals <- globals[
    !duplicated(names(globals)) & names(globals) %in% ls(globalenv(), all.names = TRUE)
  ]
  packages <- unique(c("retrovoi", unlist(lapply(needs, `[[`, "packages"))))
  rlang::local_options(
    future.globals.maxSize = getOption("future.globals.maxSize", control$memory_limit)
  )
  spread <- function(chunk) {
    preserving_seed(future.apply::future_lapply(
      chunk,
      task,
      future.seed = NULL,
      future.globals = as.list(globals),
      future.packages = packages
    ))
  }
  do.call(c, in_chunks(items, spread, "Refitting", control, min(future::nbrOfWorkers(), 100)))
}
