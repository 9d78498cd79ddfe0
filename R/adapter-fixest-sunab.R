# `sunab()` estimates a cell for each cohort and period, and reports their means by period, by
# cohort, or over all the treated periods (Sun and Abraham 2021, Journal of Econometrics 225). A
# cell's weight is its share of the rows, so deleting rows moves the weights as well as the cells.

# The aggregates' `members`, as a 0/1 matrix over the coefficients; each row's `counts` in the
# cells; and the names that `coef()` has `shown`. NULL unless these reproduce it.
sunab_aggregates <- function(model, data) {
  patterns <- model$model_matrix_info$sunab
  names <- names(model$coefficients)
  if (is.null(patterns) || !all(names %in% colnames(data$x))) {
    return(NULL)
  }
  is_cell <- grepl(patterns$agg_period, names, perl = TRUE)
  is_treated <- grepl(patterns$agg_att, names, perl = TRUE)
  groups <- list(
    ifelse(is_cell, sub(":cohort::.*", "", names), NA),
    ifelse(is_treated, sub(".*:(cohort::)", "\\1", names), NA),
    ifelse(is_treated, "ATT", NA)
  )
  members_of <- function(group) {
    labels <- unique(stats::na.omit(group))
    `dimnames<-`(outer(labels, replace(group, is.na(group), ""), `==`) + 0, list(labels, names))
  }
  members <- do.call(rbind, lapply(groups, members_of))
  counts <- (data$x[, names, drop = FALSE] != 0) * (data$weights %||% 1)
  shown <- stats::coef(model)
  ours <- drop(aggregating_matrix(members, counts) %*% model$coefficients)[names(shown)]
  if (is_near(unname(ours), unname(shown), 1e-8, max(abs(shown)))) {
    list(members = members, counts = counts, shown = names(shown))
  }
}

# From the coefficients to themselves and then their aggregates.
aggregating_matrix <- function(members, counts) {
  weights <- t(t(members) * colSums(counts))
  same <- `dimnames<-`(diag(ncol(members)), rep(list(colnames(members)), 2))
  rbind(same, weights / rowSums(weights))
}

# The `study` of the cells, with the aggregates as further coefficients.
with_aggregates <- function(study, model, parts, aggregates, control) {
  map <- aggregating_matrix(aggregates$members, aggregates$counts)
  cells <- parts$coefficients
  covariance <- parts$vcov()
  parts$coefficients <- drop(map %*% cells)
  parts$vcov <- function() map %*% tcrossprod(covariance, map)
  parts$shown <- aggregates$shown
  parts$refit <- refitter(fixest_runner(model), parts, control)
  parts[c("concerns", "residuals")] <- study[c("concerns", "residuals")]
  if (!is.null(study$changes)) {
    parts$scores <- study$scores
    parts$scores$bread <- function() tcrossprod(study$scores$bread(), map)
    parts$scores$working <- function() c(study$scores$working(), list(map = map))
    parts$changes <- aggregate_changes(study$changes, cells, map, aggregates)
    parts$changes$iterate <- if (!is.null(study$changes$iterate)) iterate_by_refit(parts)
  }
  do.call(new_study, parts)
}

aggregate_changes <- function(changes, cells, map, aggregates) {
  of_cells <- changes$measure
  changes$measure <- function(units, target, control) {
    target$contrasts <- target$contrasts %*% map
    found <- of_cells(units, target["contrasts"], control)
    expected <- found$columns %||% found
    change <- cbind(found$change, changes_in_means(found$change, cells, units, aggregates))
    # A cell that goes with its unit leaves the mean of the others.
    note <- replace(found$note, found$note %in% "Unidentified", NA)
    tested <- if (!is.null(target$cuts)) of_cells(units, target, control)
    c(
      list(change = change, pvsi = expected$pvsi, p_value = expected$p_value, note = note),
      tested[intersect(c("scale", "df"), names(tested))]
    )
  }
  # Only the coefficients that are shown are in the default loss.
  shown <- match(aggregates$shown, rownames(map))
  covariance <- map[shown, , drop = FALSE] %*% chol2inv(changes$metric) %*% t(map)[, shown]
  changes$metric <- diag(nrow(map))
  changes$metric[shown, shown] <- inverse_root(covariance)
  changes
}

# Units by aggregates, from the units' `change` in the cells.
changes_in_means <- function(change, cells, units, aggregates) {
  counts <- aggregates$counts
  totals <- colSums(counts)
  removed <- if (!is.null(units$sets)) {
    do.call(rbind, lapply(units$sets, function(rows) colSums(counts[rows, , drop = FALSE])))
  } else if (!is.null(units$codes)) {
    rowsum(counts, units$codes)
  } else {
    counts
  }
  left <- t(totals - t(removed))
  left[t(t(left) < 1e-9 * totals)] <- 0
  members <- aggregates$members
  sums <- component_changes(replace(left * t(cells - t(change)), left == 0, 0), members)
  with <- drop(members %*% (totals * cells) / members %*% totals)
  changes <- t(with - t(sums / tcrossprod(left, members)))
  replace(changes, is.nan(changes), NA)
}
