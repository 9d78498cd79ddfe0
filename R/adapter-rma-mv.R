#' @export
as_voi_study.rma.mv <- function(model, ..., control = voi_control()) {
  parts <- rma_parts(model, function(kept) rma_mv_arguments(model, kept), control)
  do.call(new_study, c(parts, if (is.null(model[["W"]])) rma_mv_fields(model, parts, control)))
}

rma_mv_arguments <- function(model, kept) {
  data <- rma_data(model)
  # A grouping variable may have come from the formula's environment.
  for (name in setdiff(unlist(lapply(c(model$random), all.vars)), names(data))) {
    data[[name]] <- get0(name, rma_environment(model))
  }
  own <- list(
    V = model$V[kept, kept, drop = FALSE],
    W = if (!is.null(model[["W"]])) model[["W"]][kept, kept, drop = FALSE],
    random = model$random,
    struct = model$struct,
    data = data[model$ids[model$not.na][kept], , drop = FALSE]
  )
  replace(rma_stored_arguments(model, kept), names(own), own)
}

rma_mv_fields <- function(model, parts, control) {
  check_block_memory(list(parts$rows), control)
  covariance <- as.matrix(model$M)
  blocks <- linked_blocks(covariance)
  x <- rma_design(model)
  fitted <- drop(x %*% parts$coefficients)
  problem <- correlated_problem(
    x,
    as.double(model$yi) - fitted,
    blocks,
    lapply(blocks, function(rows) covariance[rows, rows]),
    1,
    control
  )
  if (!stands_for_fit(problem, parts$coefficients, parts$vcov())) {
    return(NULL)
  }
  has_variances <- !is.null(model$random)
  correlated_fields(
    problem,
    parts$coefficients,
    fitted,
    "study",
    control,
    iterate = if (has_variances) iterate_by_refit(parts),
    iterate_seconds = 0.04,
    remark = if (has_variances) {
      "The variance components are estimated again without each of the most influential units,
       and are held at their estimates for the others and for PVSI."
    }
  )
}
