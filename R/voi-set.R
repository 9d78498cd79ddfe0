#' Do several units hide one another?
#'
#' Finds the jointly most influential set of each size. Outliers that agree with each other can
#' each look harmless alone, so this can find what [voi()] misses.
#'
#' @details
#' Every set is tried where that is cheap, and printing says up to which size. Beyond it the
#' search uses exchanges from several starts, and a better set may exist. The chosen sets are
#' then evaluated afresh as groups. They were selected for their influence, so they have no
#' p-value, and their EVOIR is not expected to be near one.
#'
#' `method = "auto"` chooses as in [voi()]. From draws, the method must be `"reweight"`, and
#' [loss_custom()] is refused.
#'
#' @inheritParams voi
#' @param model A fitted model, a formula or a [bayes_model()].
#' @param size The largest number of units in a set.
#' @param ... With a formula: `data`, `family`, `weights`, `subset`, `na.action` and `offset`.
#' @return A data frame of class `voi_set`, with a row per size: `size`, `units` (a list of
#'   labels), `rvsi`, `pvsi`, `evoir` and `note`, and from draws the Monte Carlo columns of [voi()].
#'
#'   Under [loss_hypothesis()], `probability` is that of the first class without the set. The
#'   most influential set may be one that held the conclusion back, so a second search finds the
#'   set of each size whose deletion most weakens the leading class: `adverse_units`, the first
#'   class's `adverse_probability` without them, and whether that `overturns` the lead.
#' @examples
#' fit <- lm(stack.loss ~ ., stackloss)
#' sets <- voi_set(fit, 4)
#' sets
#' plot(sets)
#' voi_set(fit, 4, loss = loss_hypothesis("Water.Temp > 0.5"))
#' @export
voi_set <- function(
  model,
  size,
  ...,
  by = NULL,
  loss = NULL,
  prior = NULL,
  method = "auto",
  control = voi_control(),
  vcov = NULL
) {
  analysis <- prepare(
    model,
    rlang::enquos(...),
    by,
    loss,
    prior,
    method,
    control,
    vcov
  )
  size <- check_number(
    if (!missing(size)) size,
    "size",
    1,
    whole = TRUE,
    most = analysis$units$count - 1
  )
  searcher <- new_searcher(analysis)
  labels <- live_labels(analysis$units)
  found <- searcher$search(size, overturn = FALSE)
  sets <- lapply(found$sets, sort)
  scored <- score_sets(searcher, sets, analysis$units)
  columns <- c(
    list(size = seq_len(size), units = lapply(sets, function(set) labels[set])),
    scored$columns
  )
  info <- searcher$provenance(scored, enumerated = found$enumerated)
  if (!is.null(info$probabilities)) {
    adverse <- lapply(searcher$search(size, overturn = TRUE)$sets, sort)
    without <- function(sets) {
      lapply(
        of_found_sets(rows_of_sets(sets, analysis$units), searcher$probabilities),
        function(p) {
          p %||% NA_real_
        }
      )
    }
    weakened <- without(adverse)
    columns$probability <- vapply(without(sets), `[[`, 0, 1)
    columns$adverse_units <- lapply(adverse, function(set) labels[set])
    columns$adverse_probability <- vapply(weakened, `[[`, 0, 1)
    columns$overturns <- vapply(
      weakened,
      function(p) max(p) > p[which.max(info$probabilities)],
      NA,
      USE.NAMES = FALSE
    )
  }
  new_result(columns, "voi_set", info, analysis)
}

# Each set's rows, ascending as the core needs them.
rows_of_sets <- function(sets, units) {
  lapply(sets, if (is.null(units$codes)) sort else function(set) which(units$codes %in% set))
}

# A list with the value for each set, and NULL for a size at which none was found.
of_found_sets <- function(sets, values_of) {
  exists <- lengths(sets) > 0
  replace(vector("list", length(sets)), exists, lapply(values_of(sets[exists]), c))
}

score_sets <- function(searcher, sets, units) {
  exists <- lengths(sets) > 0
  if (!any(exists)) {
    fail(
      "Without any one unit, the target is unidentified.",
      "Use {.fn loss_coef} on coefficients that the other units can estimate."
    )
  }
  scored <- searcher$score(rows_of_sets(sets[exists], units))
  scored$columns$p_value <- NULL
  no_set <- list(note = "No set of this size was found that leaves the target identified.")
  scored$columns <- pad_columns(scored$columns, match(seq_along(sets), which(exists)), no_set)
  scored
}
