#' Settings for the computation
#'
#' The defaults need no tuning. [set.seed()] governs all randomness, and results do not depend
#' on `threads` or on the [future::plan()].
#'
#' @param draws Posterior draws. By default 20,000 for a [bayes_model()]. For a model that the
#'   package samples itself, from 6,000 for large data up to 80,000 for small data. A Stan fit
#'   keeps the draws it has.
#' @param simulations Simulated responses per unit. By default 600; 1,200 for `"reweight"` on the
#'   standard families, or up to three times that where the weights are uneven;
#'   and 200 for `"nested"` and for
#'   [loss_custom()].
#'   `"integrate"` takes 256 to 4,096 for a group, until PVSI's error is about 2.5%.
#'   `"reweight"` needs none for a single row, and `"regression"` uses one per draw.
#' @param neighbours The k of `"knn"`. By default it is chosen by cross-validation.
#' @param threads Threads for the Rust core. The option `retrovoi.threads` sets the default.
#' @param ... Must be empty.
#' @param refits The most units to refit. Under `"reweight"` the least reliable units go first
#'   and the rest carry a note; the default is 50, or no limit for a conjugate linear model. The
#'   other Monte Carlo methods refit every unit, and stop if that would pass a limit given here,
#'   as does `"refit"`. `"integrate"` refits the units that disturb the fit most, by default
#'   within a budget.
#' @param regression The form of the `"regression"` method: natural splines of each response and
#'   of a group's level and spread, or straight lines.
#' @param memory_limit Bytes of working memory beyond which a request is refused. The option
#'   `retrovoi.memory_limit` sets the default.
#' @param progress Whether work that takes over two seconds shows a progress bar.
#' @param limits Named seconds of work, to replace the defaults in [voi_limits].
#' @return A list of class `voi_control`.
#' @examples
#' fit <- glm(am ~ wt, binomial, mtcars)
#' set.seed(1)
#' voi(fit, method = "reweight", control = voi_control(draws = 4000, refits = 0))
#' @export
voi_control <- function(
  draws = NULL,
  simulations = NULL,
  neighbours = NULL,
  threads = getOption("retrovoi.threads", 2L),
  ...,
  refits = NULL,
  regression = c("additive", "linear"),
  memory_limit = getOption("retrovoi.memory_limit", 4e9),
  progress = TRUE,
  limits = NULL
) {
  check_no_dots(...)
  count <- function(value, name, least) {
    check_number(value, name, least, whole = TRUE, allow_null = TRUE)
  }
  settings <- list(
    draws = count(draws, "draws", 100),
    simulations = count(simulations, "simulations", 20),
    neighbours = count(neighbours, "neighbours", 2),
    threads = check_number(threads, "threads", 1, whole = TRUE, most = 1024),
    refits = if (identical(refits, Inf)) Inf else count(refits, "refits", 0),
    regression = check_choice(regression, c("additive", "linear"), "regression"),
    memory_limit = if (identical(memory_limit, Inf)) {
      Inf
    } else {
      check_number(memory_limit, "memory_limit")
    },
    progress = check_flag(progress, "progress"),
    limits = check_limits(limits)
  )
  structure(settings, class = "voi_control")
}
