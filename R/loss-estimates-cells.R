# An emmeans grid that has been regridded, or that reports probabilities or the means of a two-part
# model, no longer records how it depends on the coefficients. It is a combination of `cells`, and
# those are sought by their values among the study's own predictions over the reference grid.

most_grid_rows <- 20000

# The reported quantities as a function of the coefficients, or NULL if some cell is not found.
curve_through_cells <- function(reported, study) {
  cells <- reported$cells
  grid <- if (!is.null(cells) && !is.null(study$predictor)) attempt(reference_grid(cells, study))
  is_used <- colSums(reported$jacobian != 0) > 0
  wanted <- reported$coefficients[is_used]
  for (predictions in if (!is.null(grid)) grid_predictions(grid, names(cells$shown), study)) {
    values <- suppressWarnings(predictions(estimated(study)))
    nearest <- vapply(wanted, function(value) c(which.min(abs(values - value)), NA)[1], 0)
    if (!anyNA(nearest) && is_near(values[nearest], wanted, 1e-7)) {
      return(function(coefficients) {
        reported$at(replace(reported$coefficients, is_used, predictions(coefficients)[nearest]))
      })
    }
  }
  NULL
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
      if (is.null(shown)) distinct else distinct[as.character(distinct) %in% shown]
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

# Functions of the coefficients: the grid's predictions, and then its linear predictors and their
# marginal means, each through every stock inverse link.
grid_predictions <- function(grid, shown, study) {
  on_scale <- function(scale) {
    loss <- list(newdata = grid, scale = scale)
    target <- attempt(linear_target.voi_loss_prediction(loss, study, study$coefficients))
    if (!is.null(target)) target_function(target)
  }
  linear <- on_scale("link")
  margin <- as_codes(do.call(paste, c(list(character(nrow(grid))), grid[names(grid) %in% shown])))
  through <- function(link) {
    function(coefficients) {
      eta <- matrix(linear(coefficients), nrow(grid))
      stats::make.link(link)$linkinv(c(eta, rowsum(eta, margin) / tabulate(margin)))
    }
  }
  c(on_scale("response"), if (!is.null(linear)) lapply(union("identity", stock_links), through))
}
