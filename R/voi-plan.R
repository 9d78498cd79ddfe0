#' What should be collected next?
#'
#' Gives the PVSI of rows or groups that have not been observed yet, and can pick a batch of them.
#'
#' @details
#' In a mixed model, a cluster label that the fit has not seen is a new cluster, whose effects
#' are unknown. A batch is picked greedily: each pick adds the most value per cost, given that
#' the earlier picks will be collected too.
#'
#' `method = "auto"` chooses as in [voi_set()]. No method refits the model, and `"nested"` is
#' refused.
#'
#' @inheritParams voi_set
#' @param model A fitted model, a formula or a [bayes_model()].
#' @param newdata The candidate rows. It needs no response column.
#' @param ... With a formula: `data`, `family`, `subset`, `na.action` and `offset`.
#' @param by Groups the rows of `newdata` into candidates, in any form that [voi()] takes.
#' @param size How many candidates to pick, each at most once. By default all are only valued.
#' @param cost Positive costs: one per candidate, or one per row of `newdata`, which add up within
#'   a candidate. A one-sided formula or a column name takes them from `newdata`.
#' @param weights The rows' prior weights, or binomial trials, given like `cost` or as one number.
#'   By default they are worked out from `newdata` as in the fit. Failing that they are 1, or for
#'   a binomial model the fit's median number of trials.
#' @return A data frame of class `voi_plan`, with a row per candidate in the order of `newdata`:
#'   `unit`, `n`, `pvsi` and `note`; `pvsi_se` from draws; and with `cost`, `cost` and
#'   `pvsi_per_cost`.
#'
#'   With `size`, a row per pick in the order picked. `pvsi` is then what the pick adds to the
#'   earlier ones, `pvsi_alone` its value by itself, and `pvsi_total` that of the batch so far.
#' @examples
#' fit <- lm(mpg ~ wt + hp, mtcars)
#' cars <- expand.grid(wt = c(2, 3.5, 5), hp = c(80, 300))
#' voi_plan(fit, cars)
#' plot(voi_plan(fit, cars, size = 3, cost = ~wt))
#' @export
voi_plan <- function(
  model,
  newdata,
  ...,
  by = NULL,
  size = NULL,
  cost = NULL,
  weights = NULL,
  loss = NULL,
  prior = NULL,
  method = "auto",
  control = voi_control()
) {
  check_data_frame(if (!missing(newdata)) newdata, "newdata")
  analysis <- prepare(
    model,
    rlang::enquos(...),
    NULL,
    loss,
    prior,
    method,
    control,
    prefer_kernel = TRUE
  )
  candidates <- candidate_units(by, newdata)
  analysis$units[c("is_rows", "label")] <- candidates[c("is_rows", "label")]
  analysis$units$variables <- candidates$variables
  size <- check_number(size, "size", 1, whole = TRUE, allow_null = TRUE, most = candidates$count)
  costs <- candidate_costs(cost, newdata, candidates)
  if (is.null(analysis$study$candidates)) {
    refuse_candidates(reason = analysis$study$reasons$candidates)
  }
  new <- analysis$study$candidates(newdata, weights)
  sets <- unit_rows(candidates)
  found <- plan_candidates(analysis, new, sets, size, costs %||% rep(1, candidates$count))
  columns <- c(list(unit = candidates$labels, n = candidates$sizes), found$columns)
  columns$cost <- costs
  if (!is.null(size)) {
    columns <- lapply(columns, `[`, found$picks)
    columns$pvsi_alone <- columns$pvsi
    columns$pvsi <- diff(c(0, found$totals))
    columns$pvsi_total <- found$totals
    columns[names(found$pick_columns)] <- found$pick_columns
  }
  columns$pvsi_per_cost <- if (!is.null(costs)) columns$pvsi / columns$cost
  info <- c(found$info, list(candidates = candidates$count, assumed = new$assumed))
  new_result(columns[c(setdiff(names(columns), "note"), "note")], "voi_plan", info, analysis)
}
