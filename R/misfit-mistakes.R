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
  units <- sort(c(units, movers_with_gross_cells(found, analysis, units)))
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

# A wrong predictor can pull the fit so close that its unit is within chance. A value may also be
# remote and right, so it must have a likely cause, or its unit must be surprising.
movers_with_gross_cells <- function(found, analysis, outliers) {
  sizes <- abs(found$columns$shift)
  sizes[c(outliers, which(sizes <= sizeable_shift))] <- NA
  movers <- largest(sizes, min(most_mistakes, length(sizes) %/% 10))
  if (length(movers) == 0) {
    return(NULL)
  }
  cells <- suspect_cells(analysis$study, analysis$units, c(movers, outliers), analysis$control)
  cells <- cells[seq_along(movers), ]
  is_doubted <- cells$has_cause | found$columns$p_value[movers] < 0.01
  movers[which(cells$size > gross_size & cells$role == "predictor" & is_doubted)]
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
  rows <- seq_len(active_count(analysis$study))
  columns <- c(
    Filter(is.numeric, predictor_columns(analysis$study, rows)),
    if (isFALSE(residuals$is_discrete)) list(residuals$standardised)
  )
  p_values <- found$columns$p_value
  min(p_values, 1, na.rm = TRUE) * length(p_values) < glaring_level ||
    any(vapply(Filter(Negate(anyNA), columns), has_remote_value, NA))
}

# Whether some value lies well outside the range of all but the few most extreme.
has_remote_value <- function(values) {
  count <- length(values)
  trimmed <- floor(min(count / 8, max(most_mistakes, count / 50)))
  places <- c(1, 1 + trimmed, count - trimmed, count)
  ends <- sort.int(as.double(values), partial = places)[places]
  gaps <- diff(ends)
  isTRUE(gaps[2] > 0 && any(gaps[-2] > ifelse(looks_like_code(ends[c(1, 4)]), 0.5, 1.5) * gaps[2]))
}
