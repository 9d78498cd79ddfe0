# The builder for a partial likelihood. `root` times its transpose is the inverse information.
# It returns the core's `data`, with Newton's `drift` from the fit and what `cox_changes()` needs;
# or NULL unless it reproduces the fit's `log_likelihood` and information.
new_cox <- function(
  start,
  stop,
  has_event,
  strata,
  x,
  eta,
  weights,
  root,
  is_efron,
  log_likelihood,
  control
) {
  strata <- strata %||% rep(1L, length(stop))
  # Centring within strata changes nothing but the rounding.
  centres <- unname(rowsum(cbind(eta, x), strata) / tabulate(strata))
  data <- c(
    risk_steps(start, stop, has_event, strata),
    list(
      predictors = t((unname(x) - centres[strata, -1]) %*% root),
      root = unname(root),
      eta = as.double(eta - centres[strata, 1]),
      weights = as.double(weights %||% rep(1, length(stop))),
      has_event = as.integer(has_event),
      is_efron = is_efron
    )
  )
  found <- core(rust_cox_summary, control, cox = data)
  is_same <- abs(found$log_likelihood - log_likelihood) <= 1e-5 + 1e-9 * abs(log_likelihood) &&
    max(abs(found$information - diag(ncol(x)))) < 0.01
  if (!isTRUE(is_same)) {
    return(NULL)
  }
  list(
    data = data,
    centres = centres,
    drift = drop(root %*% found$gradient),
    spells = list(start = start, stop = stop, has_event = has_event, strata = strata),
    concerns = cox_concerns(found$gradient, data$predictors)
  )
}

# See `likelihood_concerns()`. The `step` is whitened.
cox_concerns <- function(step, predictors) {
  if (max(abs(step)) > 0.2) {
    unconverged_concern
  } else if (diff(range(step %*% predictors)) > runaway_step) {
    infinite_concern
  }
}

# Times as the core counts them: each stratum's event times in turn, and a step to close it.
risk_steps <- function(start, stop, has_event, strata) {
  times <- sort(unique(stop[has_event]))
  span <- length(times) + 2
  key <- function(rank) (strata - 1) * span + rank
  ends <- key(findInterval(stop, times))
  steps <- sort(c(unique(ends[has_event]), seq_len(max(strata)) * span - 1))
  list(
    entry = findInterval(key(if (is.null(start)) 0 else findInterval(start, times)), steps),
    exit = findInterval(ends, steps),
    closing = findInterval(key(span - 1), steps) - 1L
  )
}

# `subjects` labels each row, if the fit says whose it is.
cox_changes <- function(cox, estimates, subjects) {
  force(estimates)
  measure <- function(units, target, control) {
    are_rows <- is.null(units$codes) && all(lengths(units$sets) == 1)
    core(
      rust_cox_effects,
      control,
      cox = cox$data,
      units = units,
      successors = if (!are_rows) successors(cox$spells, subjects, units$codes),
      contrasts = target$contrasts
    )
  }
  list(
    is_exact = FALSE,
    measure = measure,
    iterate = function(rows, control) {
      distance <- core(rust_cox_refit, control, cox = cox$data, rows = sort(as.integer(rows)))
      less_drift(distance, cox$drift - estimates)
    },
    iterate_seconds = 2e-6 * length(cox$data$eta),
    has_repeats = any(cox$data$weights != 1),
    remark = if (any(cox$data$weights != 1)) weights_remark
  )
}

# Working rows for new subjects. `peers` gives a fitted row from the stratum of each.
cox_candidate_roots <- function(cox, x, eta, peers, weights, control) {
  centres <- cox$centres[cox$spells$strata[peers], , drop = FALSE]
  rows <- core(
    rust_cox_candidates,
    control,
    cox = cox$data,
    predictors = t((unname(x) - centres[, -1]) %*% cox$data$root),
    eta = as.double(eta - centres[, 1]),
    peers = as.integer(peers)
  )
  observation <- rep(seq_along(peers), each = ncol(x))
  scales <- sqrt(rep_len(weights, length(peers)))[observation]
  list(working_x = scales * rows %*% solve(cox$data$root), observation = observation)
}

# Each start-stop row's successor, which takes up the same subject where it left off, or zero. If
# the fit does not name its subjects, they are the units or else runs of adjacent rows.
successors <- function(spells, subjects, codes) {
  if (is.null(spells$start)) {
    return(NULL)
  }
  link <- function(rows) {
    from <- rows[-length(rows)]
    to <- rows[-1]
    agree <- function(labels) if (is.null(labels)) TRUE else labels[from] == labels[to]
    follows <- spells$stop[from] == spells$start[to] & !spells$has_event[from]
    follows <- follows & agree(spells$strata) & agree(subjects) & agree(codes)
    replace(integer(length(rows)), from[follows], to[follows])
  }
  owners <- Filter(Negate(is.null), list(subjects, codes))
  orders <- c(lapply(owners, order, spells$start), list(seq_along(spells$start)))
  links <- lapply(orders, link)
  links[[which.max(vapply(links, function(to) sum(to > 0), 0))]]
}
