# A least-squares fit as the core downdates it, for exact tests without units.

# Downdating cannot step over a value this many times the usual distance from the others.
gross_distance <- 1e6

# The core takes any other robust errors for HC1, which serves only to simulate.
core_knows <- function(errors) {
  (errors$type %||% "own") %in% c("own", "HC1", "HC3")
}

can_downdate <- function(analysis) {
  study <- analysis$study
  is_plain <- !is.null(study$scores$least_squares) && is.null(study$errors)
  if (!is_plain || !core_knows(analysis$errors)) {
    return(FALSE)
  }
  rows <- study$scores$least_squares()
  usual <- rows$y[seq(1, length(rows$y), length.out = min(length(rows$y), 1001))]
  centre <- stats::median(usual)
  spread <- stats::median(abs(usual - centre)[usual != centre])
  units <- core_units(analysis$units)
  !isTRUE(max(abs(range(rows$y) - centre)) > gross_distance * spread) &&
    length(core(rust_dominant_units, analysis$control, x = rows$x, units = units)) == 0
}

# The regression as the core takes it, for the test of a one-row `target` against `null`.
core_regression <- function(analysis, target, null = 0) {
  study <- analysis$study
  rows <- study$scores$least_squares()
  ways <- cluster_ways(analysis$errors$clusters)
  way <- function(codes, sign) list(codes = codes, count = max(codes), sign = sign)
  list(
    x = rows$x,
    root = rows$root,
    residuals = rows$residuals,
    contrast = c(target$contrasts),
    estimate = sum(target$contrasts * estimated(study)) + target$baseline - null,
    rank = ncol(rows$x),
    units = core_units(analysis$units),
    errors = list(
      type = analysis$errors$type %||% "own",
      ways = unname(Map(way, ways, way_signs(ways))),
      is_adjusted = isTRUE(study$scores$is_linear)
    )
  )
}

# Proposals for `voi_set()`: lists with a set of each size that weaken a hypothesis's leading class.
adverse_proposals <- function(analysis, target, size) {
  if (!can_downdate(analysis)) {
    return(list())
  }
  towards <- function(cut) {
    regression <- core_regression(analysis, target, cut)
    goal <- list(direction = if (regression$estimate < 0) -1 else 1, side = 0)
    goals <- c(goal, list(critical = numeric(), limit = 0))
    core(rust_adverse_orders, analysis$control, regression = regression, goals = goals, most = size)
  }
  beginnings <- function(order) {
    lapply(seq_len(size), function(count) order[seq_len(count * (count <= length(order)))])
  }
  lapply(do.call(c, lapply(target$cuts, towards)), beginnings)
}
