# A GLM's standard deviations, as `loss_variance()` names and reads them.

# A name for each random effect's standard deviation and then for the auxiliary parameter, which has
# NA unless it is the residual's. Their own names are the grouping factors.
variance_labels <- function(glm) {
  groups <- lapply(glm$random, function(term) rep(term$name, ncol(term$z)))
  effects <- lapply(glm$random, function(term) paste0(term$name, ".", colnames(term$z)))
  residual <- if (glm$family$kind == "gaussian") "Residual" else NA
  stats::setNames(c(make.unique(as.character(unlist(effects))), residual), c(unlist(groups), ""))
}

# A column for each of the `labels`, from draws of the standard families.
log_sds <- function(draws, labels) {
  of_term <- function(term) {
    width <- round(sqrt(ncol(term$root)))
    log(term$root^2 %*% kronecker(rep(1, width), diag(width))) / 2
  }
  values <- do.call(cbind, c(lapply(draws$random, of_term), list(log(draws$auxiliary))))
  structure(values, labels = labels)
}
