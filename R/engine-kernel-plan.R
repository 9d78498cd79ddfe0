#' @export
plan_candidates.voi_kernel <- function(analysis, new, sets, size, costs) {
  engine <- kernel_engine(analysis)
  noise <- engine$kernel$noise
  if (
    isTRUE(noise$df < if (is.null(engine$target$cuts)) 3 else 1) ||
      isTRUE(noise$sum_of_squares == 0)
  ) {
    fail("PVSI does not exist: the fit is perfect, or has too few residual degrees of freedom.")
  }
  with_candidates <- engine$study$linearised$with_candidates %||% refuse_candidates
  extended <- with_candidates(engine$kernel, new)
  if (!is.null(extended$observation)) {
    sets <- working_sets(sets, extended$observation)
  }
  found <- core(
    rust_plan,
    engine$control,
    kernel = extended$kernel,
    target = core_target(engine),
    units = list(sets = lapply(sets, `+`, as.integer(extended$observed))),
    size = size,
    costs = costs
  )
  note <- engine$kernel$note %||%
    replace(rep(NA_character_, length(sets)), found$doubtful, "NotGaussian")
  c(
    found,
    list(
      columns = list(pvsi = found$pvsi, note = rep_len(note, length(sets))),
      info = provenance(engine)
    )
  )
}
