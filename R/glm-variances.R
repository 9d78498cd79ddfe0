# A GLM's standard deviations, as `loss_variance()` names and reads them.

# A name for each random effect's standard deviation and then for the auxiliary parameter, which has
# NA unless it is the residual's. Their own names are the grouping factors.
variance_labels <- function(glm) {
  groups <- lapply(glm$random, function(term) rep(term$name, ncol(term$z)))
  effects <- lapply(glm$random, function(term) paste0(term$name, ".", colnames(term$z)))
  residual <- if (glm$family$kind == "gaussian") "Residual" else NA
  stats::setNames(c(make.unique(as.character(unlist(effects))), residual), c(unlist(groups), ""))
}

# A column for each of the `labels`, from draws of the standard families. `bases` has an entry for
# each term: see `prior_terms()`.
log_sds <- function(draws, labels, bases) {
  of_term <- function(term, basis) {
    width <- round(sqrt(ncol(term$root)))
    root <- term$root %*% kronecker(diag(width), t(basis %||% diag(width)))
    log(root^2 %*% kronecker(rep(1, width), diag(width))) / 2
  }
  values <- do.call(cbind, c(Map(of_term, draws$random, bases), list(log(draws$auxiliary))))
  structure(values, labels = labels)
}
