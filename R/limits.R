#' Limits on work
#'
#' Some steps make a result more accurate for as long as they are given. Each has a limit, which
#' `voi_control(limits = )` can raise. A limit that was reached is named in the result's print, and
#' kept in `attr(result, "voi")$limits`.
#'
#' The unit is a second of one core on an ordinary computer. Work is counted from the size of the
#' problem and never timed, so a result is the same on every machine. Most steps do a small amount
#' of work whatever their limit.
#'
#' `r limit_table()`
#'
#' `draws`, `simulations` and `refits` in [voi_control()] set a count outright. Its `memory_limit`
#' refuses a request, and never changes a value.
#'
#' @examples
#' fit <- glm(case ~ spontaneous + induced + age, binomial, infert)
#' voi(fit, method = "laplace", control = voi_control(limits = c(iterate = 10)))
#' @name voi_limits
NULL

# For each limit: its default, the work that it bounds, and what it means to have reached it.
work_limits <- list(
  iterate = list(
    seconds = 0.4,
    bounds = "Iterating units from one step to their refit",
    effect = "some units that move the target have one step towards their refit"
  ),
  variances = list(
    seconds = 0.3,
    bounds = "Estimating a mixed model's variances again without a unit",
    effect = "the variances are held for some units that move the target"
  ),
  verdict = list(
    seconds = 0.15,
    bounds = "The model's own refits, for the verdict of `voi()` to quote",
    effect = "the verdict quotes fewer refits, and may not say when a significance changes"
  ),
  curve = list(
    seconds = 0.2,
    bounds = "Following a non-linear target along its curve",
    effect = "some units that move the target follow its tangent"
  ),
  components = list(
    seconds = 2,
    bounds = "Finding the component that each unit moves most",
    effect = "for the less influential units, `shift` is the largest among some of the components"
  ),
  sets = list(
    seconds = 1,
    bounds = "Searching for sets, in `voi_set()` and `voi_audit()`",
    effect = "the search tried fewer sets"
  ),
  fragility = list(
    seconds = 1,
    bounds = "Each stage of the search in `voi_fragility()`",
    effect = "a smaller set may exist"
  ),
  confirm = list(
    seconds = 3,
    bounds = "Confirming deletions by the model's own refits, in `voi_audit()`",
    effect = "some deletions that could use a refit keep their approximation"
  ),
  expected_size = list(
    seconds = 0.5,
    bounds = "Simulating the `expected_size` of `voi_fragility()`",
    effect = "`expected_size` comes from fewer or simpler simulations"
  ),
  robust_errors = list(
    seconds = 2,
    bounds = "Finding a robust standard error again without each unit",
    effect = "for the less influential units, the standard error without them is of first order"
  ),
  jackknife = list(
    seconds = 20,
    bounds = "The jackknife test of `voi_audit()`",
    effect = "there is no jackknife test"
  ),
  integrate = list(
    seconds = 30,
    bounds = "Integration, before `\"auto\"` takes another method",
    effect = "another method took the place of integration"
  ),
  integrate_refits = list(
    seconds = 0.5,
    bounds = "Integrating afresh without the units that disturb the posterior most",
    effect = "some units that disturb the posterior were deleted from it, and not integrated afresh"
  ),
  draws = list(
    seconds = 8,
    bounds = "The default number of posterior draws",
    effect = "fewer draws were taken than in small data"
  ),
  diagnostics = list(
    seconds = 0.01,
    bounds = "Testing for misfit, and learning the tail of robust p-values",
    effect = "the checks of the model used an even sample of the data"
  )
)

# The defaults, with those that the user has named in their place.
check_limits <- function(limits) {
  seconds <- vapply(work_limits, `[[`, 0, "seconds")
  if (is.null(limits)) {
    return(seconds)
  }
  limits <- unlist(limits)
  if (!is.numeric(limits) || !rlang::is_dictionaryish(limits) || !isTRUE(all(limits >= 0))) {
    fail(
      "{.arg limits} must be named numbers of seconds, such as {.code c(iterate = 10)}.",
      "{.code ?voi_limits} lists them."
    )
  }
  replace(seconds, match_names(names(limits), names(seconds), "limit"), limits)
}

# One call's `control`, which remembers the limits that the call reaches.
recording_limits <- function(control) {
  control$limits <- control$limits %||% check_limits(NULL)
  control$reached <- new.env(parent = emptyenv())
  control
}

# How many of `wanted` pieces of work fit in a limit at `seconds` each, and at `least` that many.
affordable <- function(control, limit, seconds, wanted, least = 0) {
  count <- max(floor(control$limits[[limit]] / seconds + 1e-9), least)
  if (count < wanted) {
    reach_limit(control, limit)
  }
  min(count, wanted)
}

# The model's own refit. Fits with variance parameters take several times as long.
refit_seconds <- function(study) {
  cost <- study$refit_cost %||% if (is.null(study$scores$dependence)) 1 else 5
  cost * (active_count(study) * as.double(length(estimated(study))) + 1e4) / 3e6
}

# An optimiser of variances takes several times as long again.
variance_refit_seconds <- function(study) {
  own <- study$changes %||% study$linearised
  refit_seconds(study) * if (isTRUE(own$holds_variances) || !is.null(own$variances)) 3 else 1
}

reach_limit <- function(control, limit) {
  if (!is.null(control$reached)) {
    control$reached[[limit]] <- control$limits[[limit]]
  }
}

# The seconds of each limit that was reached, or NULL.
reached_limits <- function(reached) {
  unlist(as.list(reached)[intersect(names(work_limits), names(reached))])
}

describe_limits <- function(limits) {
  if (length(limits) > 0) {
    effects <- vapply(work_limits[names(limits)], `[[`, "", "effect")
    paste0(paste0(names(limits), ", so ", effects, collapse = "; "), ". See ?voi_limits.")
  }
}

limit_table <- function() {
  row <- function(limit, name) {
    sprintf("| `%s` | %g | %s | %s |", name, limit$seconds, limit$bounds, limit$effect)
  }
  rows <- unlist(Map(row, work_limits, names(work_limits)))
  head <- c("| Limit | Seconds | Bounds | Once reached |", "|---|---|---|---|")
  paste(c(head, rows), collapse = "\n")
}
