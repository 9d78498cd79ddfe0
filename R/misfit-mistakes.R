# Mistakes come first: a model is judged on the data without the few units that explain its trouble.

# Any more are a habit of the data, which the model should allow for.
most_mistakes <- 10

# In standard deviations. Heavy tails have members of every size, and mistakes are mostly past this.
gross_size <- 6

# The `misfit` paragraph, if any, and the `suspects` with the live `units` that they are.
diagnose <- function(found, analysis) {
  if (is.na(found$columns$rvsi[1]) && all(is.na(found$columns$rvsi))) {
    return(list(misfit = character()))
  }
  residuals <- if (!is.null(analysis$study$residuals)) attempt(analysis$study$residuals())
  misfit <- name_misfit(find_fault(residuals, found, analysis), found, analysis)
  is_wanted <- can_seek_mistakes(analysis) &&
    (length(misfit) > 0 || is_gross_suspected(residuals, found, analysis))
  revised <- if (is_wanted) {
    attempt(suppressWarnings(preserving_seed(with_mistakes(misfit, found, analysis))))
  }
  revised %||% list(misfit = misfit)
}

# What `diagnose()` gives if there are suspects, or NULL.
with_mistakes <- function(misfit, found, analysis) {
  request <- list(null = 0, vcov = analysis$vcov, alpha = verdict_alpha, control = analysis$control)
  context <- deletion_context(analysis$study, analysis$units, request)
  outliers <- find_outliers(context)
  units <- if (outliers$p_value < outlier_level) outliers$units
  units <- sort(c(units, gross_predictors(found, analysis, units)))
  if (length(units) == 0) {
    return(NULL)
  }
  suspects <- suspect_cells(analysis$study, analysis$units, units, analysis$control)
  if (length(misfit) > 0) {
    if (length(units) > most_mistakes || !isTRUE(mean(suspects$size > gross_size) >= 2 / 3)) {
      return(NULL)
    }
    context$trusts_model <- TRUE
    if (is.null(fault_without(context, units))) {
      misfit <- character()
    }
  }
  order <- order(-signif(suspects$size, 1))
  suspects <- `rownames<-`(suspects[order, names(no_suspects)], NULL)
  list(misfit = misfit, suspects = suspects, units = units)
}

# The units with a gross predictor, which can pull the fit so close that they are within chance. A
# value may also be remote and right, so there must be more against it.
gross_predictors <- function(found, analysis, outliers = NULL) {
  shifts <- abs(found$columns[["shift"]] %||% rep(NA_real_, analysis$units$count))
  most <- min(most_mistakes, length(shifts) %/% 10)
  movers <- largest(replace(shifts, shifts <= sizeable_shift, NA), most)
  units <- setdiff(c(movers, remote_predictors(analysis)), outliers)
  if (length(units) == 0) {
    return(NULL)
  }
  cells <- suspect_cells(analysis$study, analysis$units, c(units, outliers), analysis$control)
  cells <- cells[seq_along(units), ]
  is_doubted <- cells$has_cause |
    found$columns$p_value[units] < 0.01 |
    (cells$size > 5 * gross_size & shifts[units] > notable_shift)
  units[which(cells$size > gross_size & cells$role == "predictor" & is_doubted)]
}

# The search refits the model some twenty times, and judges the units by their p-values.
can_seek_mistakes <- function(analysis) {
  study <- analysis$study
  active_count(study) <= tested_rows(analysis) &&
    !is.null(study$refit) &&
    !isFALSE(study$has_p_values) &&
    analysis$method != "refit" &&
    !has_informative_prior(analysis) &&
    20 * refit_seconds(study) <= analysis$control$limits[["sets"]] &&
    isTRUE(method_about_fit(study, loss_fit()) != "refit")
}

# A gross error's own p-value can be ordinary, if it has twins or has inflated a robust error.
is_gross_suspected <- function(residuals, found, analysis) {
  p_values <- found$columns$p_value
  is_worth_a_look <- isTRUE(largest_shift(found$columns$shift) > 1.5 * notable_shift) ||
    length(remote_predictors(analysis)) > 0
  min(p_values, 1, na.rm = TRUE) * length(p_values) < glaring_level ||
    (isFALSE(residuals$is_discrete) && length(remote_values(residuals$standardised)) > 0) ||
    (is_worth_a_look && length(gross_predictors(found, analysis)) > 0)
}

remote_predictors <- function(analysis) {
  columns <- predictor_columns(analysis$study, seq_len(active_count(analysis$study)))
  rows <- unlist(lapply(Filter(is.numeric, columns), remote_values), use.names = FALSE)
  units <- unique(analysis$units$codes[rows] %||% rows)
  if (length(units) <= min(most_outliers, analysis$units$count / 4)) units
}

# The places of the values that lie well outside the range of all but the few most extreme.
remote_values <- function(values) {
  if (!all(is.finite(values))) {
    return(NULL)
  }
  values <- as.double(values)
  trimmed <- floor(min(length(values) / 8, max(most_mistakes, length(values) / 50)))
  places <- c(1 + trimmed, length(values) - trimmed)
  ends <- sort.int(values, partial = places)[places]
  beyond <- pmax(ends[1] - values, values - ends[2]) / diff(ends)
  far <- which(is.finite(beyond) & beyond > 0.5)
  far[beyond[far] > 1.5 | looks_like_code(values[far])]
}
