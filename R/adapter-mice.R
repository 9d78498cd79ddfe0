# mice's fits to each imputation, pooled by Rubin's rules. The imputations are held, so a unit's
# change in the pooled estimate is the mean of its changes in theirs.
#' @export
as_voi_study.mira <- function(model, ..., control = voi_control()) {
  check_installed("mice")
  parts <- lapply(model$analyses, as_voi_study, control = control)
  if (length(parts) < 2) {
    refuse("One imputation cannot be pooled.", "Pass its fit, from {.code mice::getfit(fits, 1)}.")
  }
  is_alike <- function(part) {
    identical(part[c("rows", "active")], parts[[1]][c("rows", "active")]) && !is.null(part$vcov)
  }
  if (!all(vapply(parts, is_alike, NA))) {
    refuse(
      "The imputations' fits must be point estimates from the same rows.",
      "Run the whole analysis for each unit: {.code {imputation_pipeline}}."
    )
  }
  study <- pooled_study(parts, control)
  imputed <- once(function() imputed_cells(model, parts))
  study$unit_note <- function(rows, terms) {
    variables <- colnames(imputed())[colSums(imputed()[rows, , drop = FALSE]) > 0]
    if (length(variables) > 0) note_on("Imputed", variables) else "NotImputed"
  }
  study$remark <- paste(
    "The",
    length(parts),
    "imputations are held when a unit is deleted; voi_pipeline() can impute again."
  )
  study$as_claim <- function(claim) {
    claim$remark <- c(claim$remark, pooled_joint_remark[claim$is_joint])
    claim
  }
  study
}

imputation_pipeline <- "voi_pipeline(function(d) mice::pool(with(mice::mice(d), lm(y ~ x))), data)"

pooled_joint_remark <- "The joint test is Wald's on the pooled covariance, and not mice's D1()."

pooled_study <- function(parts, control) {
  first <- parts[[1]]
  estimates <- lapply(parts, estimated)
  if (length(unique(lapply(estimates, names))) > 1) {
    fail("The imputations' fits do not all estimate the same coefficients.")
  }
  estimates <- do.call(rbind, estimates)
  within <- lapply(parts, function(part) reported_tests(part)$vcov)
  covariance <- Reduce(`+`, within) /
    length(parts) +
    (1 + 1 / length(parts)) * stats::cov(estimates)
  size <- complete_df(first) + 1
  df_of_row <- function(contrast) {
    variances <- vapply(within, function(part) sum(contrast * (part %*% contrast)), 0)
    attempt(mice::pool.scalar(c(estimates %*% contrast), variances, size)$df) %||% NA_real_
  }
  df <- function(contrasts) min(apply(contrasts, 1, df_of_row))
  refit <- function(rows) {
    again <- function(part) {
      rest <- try_refit(part, rows, control, needs_fit = needs_fit)
      rest$study %||% stop(rest$error)
    }
    pooled_study(lapply(parts, again), control)
  }
  # The outlier search needs each refit's own deletions.
  needs_fit <- !is.null(first$refit)
  new_study(
    paste0("pooled ", first$label),
    first$rows,
    omitted = first$omitted,
    origin = first$origin,
    active = first$active,
    concerns = unique(unlist(lapply(parts, `[[`, "concerns"))),
    is_separated = any(unlist(lapply(parts, `[[`, "is_separated"))),
    coefficients = replace(first$coefficients, !is.na(first$coefficients), colMeans(estimates)),
    shown = first$shown,
    vcov = function() covariance,
    df = min(df(diag(ncol(estimates))), Inf, na.rm = TRUE),
    tests = function() list(vcov = covariance, df = df),
    fit = first$fit,
    clusters = first$clusters,
    by = first$by,
    changes = pooled_changes(parts, control),
    refit = if (can_refit(first)) structure(refit, is_checked = TRUE),
    refit_cost = length(parts) *
      (first$refit_cost %||% if (is.null(first$scores$dependence)) 1 else 5),
    reasons = list(scores = "Robust errors must be pooled too, so fit each imputation with them.")
  )
}

# The degrees of freedom with no missing values, as mice finds them.
complete_df <- function(study) {
  if (is.null(study$fit)) {
    return(study$df)
  }
  fit <- study$fit()
  size <- if (inherits(fit, "coxph")) fit$nevent else active_count(study)
  attempt(stats::df.residual(fit)) %||% max(size - length(study$coefficients), 1)
}

# PVSI and the p-value are the means over the imputations. That errs on the safe side for a unit
# with imputed values, whose changes partly cancel.
pooled_changes <- function(parts, control) {
  methods <- unique(unlist(lapply(parts, method_about_fit, loss_fit())))
  if ("refit" %in% methods) {
    return(NULL)
  }
  average <- function(found, name) Reduce(`+`, lapply(found, `[[`, name)) / length(found)
  measure <- function(units, target, control) {
    of_part <- function(part) {
      own <- make_units(NULL, part)
      if (!is.null(units$codes)) {
        own[c("codes", "count", "is_rows")] <- list(units$codes, units$count, FALSE)
      }
      on <- function(contrasts) {
        contrast_analysis(
          list(control = control),
          part,
          own,
          contrasts,
          method_about_fit(part, loss_fit())
        )
      }
      if (is.null(units$sets)) {
        found <- unit_influence(on(target$contrasts))$columns
        found$change <- unit_shifts(on(diag(length(estimated(part)))))$shift
        return(found)
      }
      found <- new_searcher(on(target$contrasts))$score(units$sets)$columns
      found$change <- do.call(rbind, lapply(units$sets, change_in_part, part, control))
      found
    }
    found <- without_warnings(lapply(parts, of_part))
    pooled <- sapply(c("change", "pvsi", "p_value"), average, found = found, simplify = FALSE)
    c(
      pooled,
      list(note = do.call(mapply, c(join_notes, lapply(found, `[[`, "note"), USE.NAMES = FALSE)))
    )
  }
  iterate <- function(rows, control) {
    left <- lapply(parts, function(part) {
      list(estimate = estimated(part) - change_in_part(rows, part, control))
    })
    estimate <- average(left, "estimate")
    if (!anyNA(estimate)) estimate
  }
  list(
    is_exact = identical(methods, "exact"),
    measure = measure,
    iterate = iterate
  )
}

change_in_part <- function(rows, part, control) {
  rest <- try_refit(part, rows, control)$study
  is_whole <- !is.null(rest) && identical(names(estimated(rest)), names(estimated(part)))
  estimated(part) - if (is_whole) estimated(rest) else NA
}

# Active rows by the model's variables. The `mids` says which were imputed, if it is in reach.
# Otherwise they are those that differ among the imputations.
imputed_cells <- function(model, parts) {
  first <- parts[[1]]
  terms <- first$origin$terms
  from_mids <- function() {
    imputations <- if (is.name(model$call$data)) eval(model$call$data, environment(terms))
    if (inherits(imputations, "mids") && identical(imputations$nmis, model$nmis)) {
      variables <- intersect(all.vars(terms), colnames(imputations$where))
      imputations$where[locate_rows(first)$positions, variables, drop = FALSE]
    }
  }
  from_frames <- function() {
    frames <- lapply(parts, model_frame)
    differs <- function(name) {
      values <- lapply(frames, function(frame) as.matrix(unclass(frame[[name]])))
      Reduce(`|`, lapply(values, function(value) rowSums(value != values[[1]]) > 0))
    }
    # A basis that is built from the data differs in every row.
    cells <- sapply(names(frames[[1]]), differs)
    cells[, colMeans(cells) < 1, drop = FALSE]
  }
  take_rows(attempt(from_mids()) %||% from_frames(), first$active)
}
