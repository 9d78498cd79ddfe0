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
  analysis$units$label <- candidates$label
  size <- check_number(size, "size", 1, whole = TRUE, allow_null = TRUE, most = candidates$count)
  costs <- candidate_costs(cost, newdata, candidates)
  new <- candidate_rows(analysis$study, newdata, weights)
  planner <- if (uses_kernel(analysis)) kernel_plan else draws_plan
  found <- planner(analysis, new, unit_rows(candidates), size, costs %||% rep(1, candidates$count))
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
  new_result(columns[c(setdiff(names(columns), "note"), "note")], "voi_plan", info)
}

kernel_plan <- function(analysis, new, sets, size, costs) {
  engine <- kernel_engine(analysis)
  study <- engine$study
  noise <- engine$kernel$noise
  if (
    isTRUE(noise$df < if (is.null(engine$target$cuts)) 3 else 1) ||
      isTRUE(noise$sum_of_squares == 0)
  ) {
    fail("PVSI does not exist: the fit is perfect, or has too few residual degrees of freedom.")
  }
  observed <- if (length(study$random) > 0) active_count(study) else 0
  terms <- append_term_rows(take_term_rows(study$random, study$active), new$data)
  eta <- drop(new$x %*% estimated(study)) +
    new$offset +
    utils::tail(random_predictor(terms), nrow(new$x))
  scales <- sqrt(working_weights(study, eta, new$weights))
  if (!all(is.finite(scales))) {
    fail(
      "The fit predicts a mean outside the family's range for row
       {enumerate(which(!is.finite(scales)))} of {.arg newdata}."
    )
  }
  if (!is.null(engine$kernel$working)) {
    engine$kernel$working[c("eta", "weights")] <- list(
      c(numeric(observed), eta),
      c(numeric(observed), scales^2)
    )
  }
  # A mixed model's candidates follow the observed rows, with which they may share clusters.
  engine$kernel$x <- rbind(if (observed > 0) engine$kernel$x, new$x * scales)
  if (observed > 0) {
    engine$kernel$row_scales <- c(engine$kernel$row_scales, scales)
    engine$kernel$random <- kernel_terms(terms, study)
  }
  found <- run_kernel(
    rust_plan,
    engine,
    units = list(sets = lapply(sets, `+`, as.integer(observed))),
    size = size,
    costs = costs
  )
  note <- engine$kernel$note %||%
    replace(rep(NA_character_, length(sets)), found$doubtful, notes[["NotGaussian"]])
  c(
    found,
    list(
      columns = list(pvsi = found$pvsi, note = rep_len(note, length(sets))),
      info = provenance(engine)
    )
  )
}

draws_plan <- function(analysis, new, sets, size, costs) {
  if (analysis$method == "nested") {
    refuse("{.fn voi_plan} does not refit, so it cannot use the {.val nested} method.")
  }
  engine <- draws_engine(
    analysis,
    sum(utils::head(sort(lengths(sets), decreasing = TRUE), size %||% 1))
  )
  engine$posterior <- engine$posterior$with_candidates(new)
  engine$is_prospective <- TRUE
  sets <- lapply(sets, `+`, active_count(engine$study))
  value <- function(sets) {
    # One seed for all makes the comparison between candidates less noisy.
    outcomes <- evaluate_units(
      engine,
      engine$draws,
      sets,
      rep(new_seeds(1), length(sets)),
      saw_unit = FALSE
    )
    outcome_columns(outcomes, engine$decision)[c("pvsi", "pvsi_se", "note")]
  }
  found <- list(
    columns = value(sets),
    picks = integer(),
    totals = numeric(),
    pick_columns = list(pvsi_se = numeric(), note = character())
  )
  for (step in seq_len(size %||% 0)) {
    open <- setdiff(seq_along(sets), found$picks)
    trials <- if (step == 1) {
      found$columns
    } else {
      value(lapply(sets[open], function(rows) sort(c(rows, unlist(sets[found$picks])))))
    }
    best <- order(-(trials$pvsi - sum(utils::tail(found$totals, 1))) / costs[open])[1]
    found$picks[step] <- open[best]
    found$totals[step] <- trials$pvsi[best]
    found$pick_columns$pvsi_se[step] <- trials$pvsi_se[best]
    found$pick_columns$note[step] <- trials$note[best]
  }
  c(found, list(info = draws_provenance(engine)))
}
