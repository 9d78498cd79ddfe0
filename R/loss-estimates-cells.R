# An emmeans grid that has been regridded, or that reports probabilities or the means of a two-part
# model, no longer records how it depends on the coefficients. It is a combination of `cells`, and
# those are sought by their values among the study's own predictions over the reference grid.

most_grid_rows <- 20000

# The reported quantities as a function of the coefficients, or NULL if some cell is not found.
curve_through_cells <- function(reported, study) {
  cells <- reported$cells
  grid <- if (!is.null(cells) && !is.null(study$predictor)) attempt(reference_grid(cells, study))
  is_used <- colSums(reported$jacobian != 0) > 0
  for (predictions in if (!is.null(grid)) grid_predictions(grid, names(cells$shown), study)) {
    places <- suppressWarnings(match_cells(reported$coefficients, is_used, predictions, study))
    if (!is.null(places)) {
      return(function(coefficients) {
        reported$at(replace(reported$coefficients, is_used, predictions(coefficients)[places]))
      })
    }
  }
  NULL
}

# Where the cells that are used lie among the `predictions`, or NULL. Two predictions may tie at the
# estimate and nowhere else, as equal proportions do. Only their order can then tell them apart.
match_cells <- function(cells, is_used, predictions, study) {
  estimate <- estimated(study)
  values <- predictions(estimate)
  ties <- function(values, value) abs(values - value) <= 1e-7 * abs(value) + 1e-12 * max(abs(cells))
  if (length(values) == length(cells) && isTRUE(all(ties(values, cells)))) {
    return(which(is_used))
  }
  nearby <- predictions(estimate + 0.1 * sin(seq_along(estimate)) * sqrt(diag(study$vcov())))
  place <- function(cell) {
    found <- which(ties(values, cell))
    if (isTRUE(all(ties(nearby[found], nearby[found[1]])))) found[1] else NA_integer_
  }
  places <- vapply(cells[is_used], place, 0L)
  if (!anyNA(places)) places
}

# As emmeans lays it out by default, except where the object shows other values.
reference_grid <- function(cells, study) {
  found <- locate_rows(study)
  variables <- as.list(attr(attr(found$frame, "terms"), "variables"))[-1]
  is_factor <- vapply(found$frame, is.factor, NA)[seq_along(variables)]
  in_factors <- unlist(lapply(variables[is_factor], all.vars))
  values_of <- function(name) {
    column <- eval(as.name(name), found$data, found$env)
    if (NROW(column) != found$size) {
      return(NULL)
    }
    column <- column[found$positions]
    distinct <- sort(unique(column))
    shown <- cells$shown[[name]]
    if (!is.numeric(column)) {
      if (is.null(shown)) distinct else distinct[match(as.character(shown), distinct)]
    } else if (!is.null(shown)) {
      as.double(as.character(shown))
    } else if (length(distinct) <= 2 || name %in% in_factors) {
      distinct
    } else {
      mean(column)
    }
  }
  values <- Filter(length, sapply(cells$variables, values_of, simplify = FALSE))
  if (prod(lengths(values)) <= most_grid_rows) expand.grid(values, stringsAsFactors = FALSE)
}

# Functions of the coefficients: the grid's predictions, and then the marginal means of its linear
# predictors and those themselves, each through every stock inverse link.
grid_predictions <- function(grid, shown, study) {
  on_scale <- function(scale) {
    loss <- list(newdata = grid, scale = scale)
    target <- attempt(linear_target.voi_loss_prediction(loss, study, study$coefficients))
    if (!is.null(target)) target_function(target)
  }
  linear <- on_scale("link")
  # In emmeans's order, where the first variable that is shown changes fastest.
  codes <- lapply(rev(grid[intersect(shown, names(grid))]), as_codes)
  margin <- Reduce(function(slow, fast) (slow - 1) * max(fast) + fast, codes, rep(1, nrow(grid)))
  through <- function(link) {
    inverse <- stats::make.link(link)$linkinv
    means <- function(eta) c(rowsum(matrix(eta, nrow(grid)), margin) / tabulate(margin))
    list(function(beta) inverse(means(linear(beta))), function(beta) inverse(linear(beta)))
  }
  c(on_scale("response"), if (!is.null(linear)) unlist(lapply(stock_links, through)))
}
