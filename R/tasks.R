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

# Calls `work` on consecutive chunks of `items`, sized to report progress about once a second:
# they grow while they take under `brief` seconds.
in_chunks <- function(items, work, doing, control, least = 1, brief = 0.3) {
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
    size <- size * if (proc.time()[["elapsed"]] - started < brief) 4 else 1
    if (control$progress) {
      cli::cli_progress_update(set = done, id = bar)
    }
  }
  results
}

# Runs `task` on each item under the user's `future::plan()`. `callbacks` are the user's
# functions that it calls, whose global variables and packages a worker needs too.
in_parallel <- function(items, task, callbacks, control) {
  if (inherits(future::plan(), "sequential")) {
    return(in_sequence(items, task, control))
  }
  needs <- lapply(callbacks, function(callback) {
    future::getGlobalsAndPackages(callback, environment(callback) %||% baseenv(), maxSize = Inf)
  })
  globals <- do.call(c, lapply(unname(needs), function(need) unclass(need$globals)))
  globals <- globals[
    !duplicated(names(globals)) & names(globals) %in% ls(globalenv(), all.names = TRUE)
  ]
  packages <- unique(c("retrovoi", unlist(lapply(needs, `[[`, "packages"))))
  # future serialises this frame, and warns of the attached packages that these refer to.
  rm(needs)
  rlang::local_options(
    future.globals.maxSize = getOption("future.globals.maxSize", control$memory_limit)
  )
  task <- with_caller_options(task)
  spread <- function(chunk) {
    preserving_seed(future.apply::future_lapply(
      chunk,
      task,
      future.seed = NULL,
      future.globals = as.list(globals),
      future.packages = packages
    ))
  }
  # Each chunk costs the workers a few tenths of a second, so theirs are longer.
  do.call(c, in_chunks(items, spread, "Refitting", control, min(future::nbrOfWorkers(), 100), 2))
}

in_sequence <- function(items, task, control) {
  here <- function(chunk) preserving_seed(lapply(chunk, task))
  do.call(c, in_chunks(items, here, "Refitting", control))
}

this_process <- function() {
  paste(Sys.getpid(), tempdir())
}

# A worker starts with the default options, and some decide what a model is: `contrasts`, or
# survey's rule for lonely units. Those that run the session or the workers stay behind.
with_caller_options <- function(task) {
  force(task)
  is_plain <- function(x) is.atomic(x) || (is.list(x) && all(vapply(unclass(x), is_plain, NA)))
  wanted <- options()
  wanted <- wanted[vapply(wanted, is_plain, NA) | names(wanted) == "na.action"]
  wanted <- wanted[!grepl(session_options, names(wanted))]
  caller <- this_process()
  function(item) {
    if (!identical(this_process(), caller)) {
      rlang::local_options(!!!wanted[!mapply(identical, wanted, options()[names(wanted)])])
    }
    task(item)
  }
}

session_options <- "^(future|parallelly|cli|rlang|testthat|knitr)[._]|^(mc.cores|echo|warn|device)$"
