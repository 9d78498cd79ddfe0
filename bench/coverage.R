# What share of the models fitted in other packages' help examples does the default `voi()` answer?
#
#   Rscript bench/coverage.R [pattern of classes]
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
voi_seconds <- 20
cache <- Sys.getenv("RETROVOI_CENSUS", tools::R_user_dir("retrovoi", "cache"))

# The value of `code` in a forked process, or NULL if it is not done in time.
within_limit <- function(code, limit) {
  job <- parallel::mcparallel(silent = TRUE, {
    setTimeLimit(cpu = limit)
    sink(file(nullfile(), "w"), type = "message")
    code
  })
  found <- parallel::mccollect(job, wait = FALSE, timeout = 15 * limit)
  if (is.null(found)) {
    tools::pskill(job$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(job))
  }
  found[[1]]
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
  started <- proc.time()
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
    if (sum((proc.time() - started)[1:2]) > example_seconds) break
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
  result <- tryCatch(retrovoi::voi(saved$model), error = identity)
  if (inherits(result, "error")) {
    return(list(problem = paste0(class(result)[[1]], ": ", conditionMessage(result))))
  }
  list(
    method = attr(result, "voi")$method,
    answered = mean(is.finite(result$rvsi)) > 0.5,
    with_pvsi = mean(is.finite(result$pvsi)) > 0.5,
    problem = if (anyNA(result$rvsi)) result$note[is.na(result$rvsi)][[1]]
  )
}

outcome_of <- function(file) {
  started <- proc.time()
  found <- within_limit(try_fit(file), voi_seconds)
  if (!is.list(found)) {
    found <- list(problem = "Not done in time.")
  }
  data.frame(
    fit = file.path(basename(dirname(file)), basename(file)),
    class = class_of(file),
    method = c(found$method, NA)[[1]],
    answered = isTRUE(found$answered),
    with_pvsi = isTRUE(found$with_pvsi),
    seconds = round((proc.time() - started)[["elapsed"]], 2),
    problem = gsub("\\s+", " ", c(found$problem, "")[[1]])
  )
}

class_of <- function(files) {
  sub(".* (.*)\\.rds$", "\\1", files)
}

take_census <- function(pattern) {
  installed <- Filter(function(package) nzchar(system.file(package = package)), packages)
  for (package in installed[!file.exists(file.path(cache, installed, "done"))]) {
    within_limit(collect_fits(package, file.path(cache, package)), 600)
  }
  options(retrovoi.threads = 1, cli.progress_show_after = Inf)
  lapply(c("retrovoi", installed), function(name) suppressMessages(loadNamespace(name)))
  files <- list.files(file.path(cache, installed), "\\.rds$", full.names = TRUE)
  outcomes <- do.call(rbind, lapply(files[grepl(pattern, class_of(files))], outcome_of))
  write.csv(outcomes, file.path(cache, "outcomes.csv"), row.names = FALSE)
  counts <- rowsum(cbind(fits = 1, outcomes[c("answered", "with_pvsi")] + 0), outcomes$class)
  print(counts[order(-counts$fits), ])
  cat(sprintf(
    "%d fits: %.0f%% answered (target: 90%%), %.0f%% with PVSI (target: 80%%)\n",
    nrow(outcomes),
    100 * mean(outcomes$answered),
    100 * mean(outcomes$with_pvsi)
  ))
}

# The examples run in the global environment, so the census moves out of it.
local({
  census <- list2env(as.list(globalenv()), parent = globalenv())
  for (name in names(Filter(is.function, as.list(census)))) {
    environment(census[[name]]) <- census
  }
  rm(list = ls(globalenv()), envir = globalenv())
  census$take_census(c(commandArgs(TRUE), "")[[1]])
})
