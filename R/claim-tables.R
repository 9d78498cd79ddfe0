# The tests that a fit's own package prints. They are a list of:
#   vcov   the covariance of the estimated coefficients, with NA where the package gives none
#   df     the degrees of freedom, for all or for each; Inf for z tests and NA for no test. Or a
#          function of `contrasts`, whose rows are tested together

reported_tests <- function(study) {
  if (is.null(study$tests)) list(vcov = study$vcov(), df = study$df) else study$tests()
}

# The adapters of these classes hold another covariance than their packages print.
classes_with_other_vcov <- c("merMod", "glmmTMB", "lme", "rq", "pgmm")

# Gives a study its `fit` and its `tests`, which are not read until they are needed. `is_known` says
# that an adapter was written for the model's class.
with_reported_tests <- function(study, model, is_known = TRUE) {
  force(is_known)
  is_bayesian <- is.null(study$refit) && !is.null(study$posterior)
  if (inherits(model, "voi_study") || is_bayesian || is.null(study$vcov)) {
    return(study)
  }
  study$fit <- study$fit %||% function() model
  if (!is.null(study$tests) || !is.null(study$scores$least_squares)) {
    return(study)
  }
  adapted <- study
  tests <- study$tests <- once(function() preserving_seed(quietly(package_tests(model, adapted))))
  if (!is_known || inherits(model, classes_with_other_vcov)) {
    # Influence needs a scale even where the package gives no standard errors.
    study$vcov <- once(function() {
      covariance <- attempt(tests()$vcov)
      is_usable <- !is.null(covariance) && all(is.finite(covariance), diag(covariance) > 0)
      if (is_usable) covariance else adapted$vcov()
    })
  }
  study
}

quietly <- function(code) {
  suppressMessages(suppressWarnings(code))
}

package_tests <- function(model, study) {
  UseMethod("package_tests")
}

#' @export
package_tests.default <- function(model, study) {
  tests_from_summary(model, attempt(summary(model)), study, study$vcov())
}

#' @export
package_tests.merMod <- function(model, study) {
  list(vcov = on_coefficients(stats::vcov(model), study), df = Inf)
}

#' @export
package_tests.lmerModLmerTest <- function(model, study) {
  # Satterthwaite's rule depends on how a hypothesis is written, so `anova()`'s way is preferred.
  hypotheses <- once(function() as.list(attr(stats::anova(model), "hypotheses")))
  df <- function(contrasts) {
    if (nrow(contrasts) == 1) {
      return(lmerTest::contest1D(model, c(contrasts))$df)
    }
    is_same <- function(other) {
      nrow(other) == nrow(contrasts) && qr(t(rbind(other, contrasts)))$rank == nrow(contrasts)
    }
    lmerTest::contestMD(model, Find(is_same, quietly(hypotheses())) %||% contrasts)$DenDF
  }
  list(vcov = on_coefficients(stats::vcov(model), study), df = df)
}

#' @export
package_tests.glmmTMB <- function(model, study) {
  covariance <- attempt(stats::vcov(model)$cond)
  is_whole <- all(names(estimated(study)) %in% rownames(covariance))
  list(vcov = if (is_whole) on_coefficients(covariance, study) else study$vcov(), df = Inf)
}

# Its default for small data has no standard errors, and this is the one for all other cases.
#' @export
package_tests.rq <- function(model, study) {
  found <- attempt(summary(model, se = "nid", covariance = TRUE))
  list(vcov = on_coefficients(found$cov %||% (NA * study$vcov()), study), df = found$rdf %||% NA)
}

#' @export
package_tests.pgmm <- function(model, study) {
  list(vcov = on_coefficients(plm::vcovHC(model), study), df = Inf)
}

# The `covariance` keeps its correlations, and takes the standard errors of the table.
tests_from_summary <- function(model, summary, study, covariance) {
  estimate <- estimated(study)
  tables <- c(list(attempt(stats::coef(summary)), summary), if (is.list(summary)) unclass(summary))
  table <- NULL
  for (candidate in Filter(function(part) length(dim(part)) == 2, tables)) {
    table <- table %||% attempt(read_coefficient_table(candidate, estimate))
  }
  if (is.null(table)) {
    # A linear model that prints its own table, as those of rms do, has t tests.
    is_linear <- inherits(model, "lm") && !inherits(model, "glm") && is.infinite(study$df)
    df <- if (is_linear) stats::na.omit(model[["df.residual"]])
    return(list(vcov = covariance, df = c(df, study$df)[[1]]))
  }
  ratios <- rep(1, length(estimate))
  ratios[table$places] <- table$se / sqrt(diag(covariance))[table$places]
  df <- rep(as.double(study$df), length(estimate))
  if (!is.null(table$p_value)) {
    usual <- list(table$df, study$df, Inf, attempt(stats::df.residual(model)), residual_df(study))
    df[table$places] <- df_behind(estimate[table$places] / table$se, table$p_value, usual)
  }
  list(vcov = covariance * tcrossprod(ratios), df = df)
}

# The `se`, and any `p_value` and `df`, of the coefficients at these `places`. NULL unless the table
# has the same estimates.
read_coefficient_table <- function(table, estimate) {
  column <- function(pattern) {
    found <- grep(pattern, colnames(table), ignore.case = TRUE)
    if (length(found) > 0) as.double(table[rows, found[1]])
  }
  rows <- match(names(estimate), rownames(table))
  if (all(is.na(rows)) && nrow(table) == length(estimate)) {
    rows <- seq_along(estimate)
  }
  places <- which(!is.na(rows))
  rows <- rows[places]
  se <- column("^robust.?s") %||% column("^(std|stand|se$|se\\(|s\\.e)")
  if (length(se) > 0 && is_near(as.double(table[rows, 1]), unname(estimate[places]), 1e-6)) {
    p_value <- column("^(pr ?\\(|p$|p.?val)")
    list(places = places, se = se, p_value = p_value, df = column("^d?d\\.?f\\.?$"))
  }
}

# The degrees of freedom that give these p-values: the first of the `usual` ones that does, or else
# those that come closest. NA where there is no p-value.
df_behind <- function(statistics, p_values, usual) {
  is_telling <- is.finite(statistics) & is.finite(p_values) & p_values > 1e-300
  error <- function(df) {
    ours <- log(2) + stats::pt(-abs(statistics), usable_df(df), log.p = TRUE)
    max(abs(ours - log(p_values))[is_telling], 0)
  }
  usual <- Filter(function(df) is.numeric(df) && length(df) %in% c(1, length(p_values)), usual)
  df <- Find(function(df) isTRUE(error(df) < 1e-8), usual)
  if (is.null(df)) {
    solved <- stats::optimize(function(inverse) error(1 / inverse), c(0, 2), tol = 1e-12)
    usual <- c(usual, 1 / solved$minimum)
    df <- usual[[which.min(vapply(usual, error, 0))]]
  }
  replace(rep_len(as.double(df), length(p_values)), is.na(p_values), NA)
}
