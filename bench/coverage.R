# What share of the models fitted in other packages' help examples does the default `voi()` answer?
#
#   Rscript bench/coverage.R [most fits of each class] [pattern of classes]
#
# An answer has values for most units, within `voi_seconds` of CPU. With a limit on the fits, each
# class still counts in the totals by its full number.
#
# The examples take some minutes, so their fits are kept in RETROVOI_CENSUS, or else in R's cache
# folder. The outcome for each fit is written there too. It forks, so it does not run on Windows.
packages <- c(
  "stats", "MASS", "lme4", "nlme", "mgcv", "survival", "metafor", "plm", "AER", "ordinal", "pscl",
  "nnet", "survey", "quantreg", "geepack", "robustbase", "estimatr", "glmmTMB", "car", "sandwich"
)
fitters <- paste0(
  "\\b(g?lm|aov|nls|glm\\.nb|[gn]?lmer|n?lme|gn?ls|gamm?|bam|coxph|clogit|survreg|tobit|",
  "rma(\\.[a-z]+)?|plm|pg(mm|gls)|ivreg|polr|clmm?2?|zeroinfl|hurdle|multinom|svy(glm|coxph|olr)|",
  "(nl)?rq|geeglm|rlm|g?lmrob|nlrob|(lm|iv)_robust|glmmTMB|glmmPQL|manova)\\("
)
example_seconds <- 4
voi_seconds <- 10
cache <- Sys.getenv("RETROVOI_CENSUS", tools::R_user_dir("retrovoi", "cache"))

cpu_seconds <- function(pid) {
  clock <- suppressWarnings(system2("ps", c("-o", "time=", "-p", pid), stdout = TRUE))
  parts <- rev(as.double(unlist(strsplit(clock, ":"))))
  sum(parts * 60^(seq_along(parts) - 1))
}

# The value of `code` in a forked process, or NULL if it needs more CPU than the limit. R's own
# time limit is an error, which the code could catch.
within_limit <- function(code, limit) {
  job <- parallel::mcparallel(silent = TRUE, {
    sink(file(nullfile(), "w"), type = "message")
    code
  })
  for (second in seq_len(20 * limit)) {
    found <- suppressWarnings(parallel::mccollect(job, wait = FALSE, timeout = 1))
    if (!is.null(found)) {
      return(found[[1]])
    }
    if (cpu_seconds(job$pid) >= limit) break
  }
  tools::pskill(job$pid, tools::SIGKILL)
  suppressWarnings(parallel::mccollect(job))
  NULL
}

# A model has coefficients and a call, whether or not retrovoi can use them.
is_model <- function(value) {
  has_parts <- function() is.call(getCall(value)) && is.numeric(unlist(coef(value)))
  is.object(value) &&
    !grepl("summary", class(value)[[1]], ignore.case = TRUE) &&
    (inherits(value, "aovlist") || isTRUE(tryCatch(has_parts(), error = function(cause) FALSE)))
}

# Saves each new fit with the workspace as it then stood, as its user would have it.
run_example <- function(code, stem) {
  pdf(NULL)
  set.seed(1)
  seen <- list()
  for (expression in parse(text = code)) {
    value <- eval(expression, globalenv())
    for (model in Filter(is_model, c(list(value), as.list(globalenv())))) {
      key <- list(class(model), deparse(getCall(model)), unlist(coef(model)))
      if (!any(vapply(seen, identical, NA, key))) {
        seen <- c(seen, list(key))
        saved <- list(model = model, workspace = as.list(globalenv()), attached = .packages())
        saveRDS(saved, sprintf("%s %d %s.rds", stem, length(seen), class(model)[[1]]))
      }
    }
  }
}

collect_fits <- function(package, folder) {
  dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  library(package, character.only = TRUE)
  pages <- tools::Rd_db(package)
  for (page in names(pages)) {
    file <- tempfile(tmpdir = tempdir(check = TRUE))
    tools::Rd2ex(pages[[page]], file, commentDonttest = TRUE)
    code <- if (file.exists(file)) grep("^\\s*#", readLines(file), value = TRUE, invert = TRUE)
    if (any(grepl(fitters, code)) && !any(grepl("https?://|download\\.file|url\\(", code))) {
      stem <- file.path(folder, sub("\\.Rd$", "", basename(page)))
      within_limit(run_example(code, stem), example_seconds)
    }
  }
  file.create(file.path(folder, "done"))
}

try_fit <- function(file) {
  saved <- readRDS(file)
  for (package in rev(saved$attached)) {
    library(package, character.only = TRUE)
  }
  list2env(saved$workspace, globalenv())
  started <- proc.time()
  result <- tryCatch(retrovoi::voi(saved$model), error = identity)
  seconds <- round(sum((proc.time() - started)[1:2]), 2)
  has_failed <- inherits(result, "error")
  is_given <- function(column) !has_failed && mean(is.finite(result[[column]])) > 0.5
  problem <- if (has_failed) conditionMessage(result) else result$note[is.na(result$rvsi)][1]
  data.frame(
    fit = file.path(basename(dirname(file)), basename(file)),
    class = class_of(file),
    method = if (has_failed) class(result)[[1]] else attr(result, "voi")$method,
    answered = is_given("rvsi"),
    with_pvsi = is_given("pvsi"),
    seconds = seconds,
    problem = gsub("\\s+", " ", problem)
  )
}

class_of <- function(files) {
  sub(".* (.*)\\.rds$", "\\1", files)
}

take_census <- function(most, pattern) {
  installed <- Filter(function(package) nzchar(system.file(package = package)), packages)
  for (package in installed[!file.exists(file.path(cache, installed, "done"))]) {
    within_limit(collect_fits(package, file.path(cache, package)), 600)
  }
  options(retrovoi.threads = 1, cli.progress_show_after = Inf)
  # Functions are read from disk once, and not in every process.
  for (name in c("retrovoi", "cli", "rlang", installed)) {
    as.list(suppressMessages(loadNamespace(name)))
  }
  files <- list.files(file.path(cache, installed), "\\.rds$", full.names = TRUE)
  by_class <- split(files, class_of(files))
  by_class <- by_class[grepl(pattern, names(by_class))]
  spread <- function(files) files[ceiling(length(files) * ppoints(min(length(files), most), 0.5))]
  chosen <- lapply(by_class[order(-lengths(by_class))], spread)
  record <- file.path(cache, "outcomes.txt")
  writeLines("fit class method answered with_pvsi seconds problem", record)
  for (file in unlist(chosen)) {
    outcome <- within_limit(try_fit(file), voi_seconds)
    if (is.data.frame(outcome)) {
      write.table(outcome, record, append = TRUE, row.names = FALSE, col.names = FALSE)
    }
  }
  outcomes <- read.table(record, header = TRUE)
  # A fit that ran out of time left no outcome, and counts as unanswered.
  count <- function(column) c(table(factor(outcomes$class[outcomes[[column]]], names(chosen))))
  counts <- data.frame(
    fits = lengths(by_class[names(chosen)]),
    tried = lengths(chosen),
    answered = count("answered"),
    with_pvsi = count("with_pvsi")
  )
  print(counts)
  share <- function(column) 100 * weighted.mean(counts[[column]] / counts$tried, counts$fits)
  cat(sprintf(
    "%d fits, %d tried: %.1f%% answered (target: 90%%), %.1f%% with PVSI (target: 80%%)\n",
    sum(counts$fits),
    sum(counts$tried),
    share("answered"),
    share("with_pvsi")
  ))
}

# The examples run in the global environment, so the census moves out of it.
local({
  census <- list2env(as.list(globalenv()), parent = globalenv())
  for (name in names(Filter(is.function, as.list(census)))) {
    environment(census[[name]]) <- census
  }
  rm(list = ls(globalenv()), envir = globalenv())
  given <- replace(c("Inf", ""), seq_along(commandArgs(TRUE)), commandArgs(TRUE))
  census$take_census(as.double(given[[1]]), given[[2]])
})
