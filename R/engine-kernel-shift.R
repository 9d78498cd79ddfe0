#' @export
shift_without.voi_kernel <- function(analysis, rows) {
  engine <- kernel_engine(analysis)
  target <- engine$target
  scored <- kernel_influence(engine, list(sets = list(rows), count = 1))
  # A prediction is Gaussian on the link scale, where its interval cannot leave the mean's range.
  link <- stats::make.link(target$link %||% "identity")
  if (!is.null(target$link)) {
    engine$target[c("contrasts", "baseline")] <- target[c("x", "offset")]
  }
  found <- kernel_posteriors(engine, list(rows), scored$refitted)
  without <- found$without[[1]]
  if (is.null(without)) {
    fail("{word_notes('Unidentified')}")
  }
  if (without$df < 1 || !isTRUE(all(without$scale >= 0) && any(without$scale > 0))) {
    fail("Without this unit the posterior is improper: the other units fit exactly.")
  }
  side <- function(t) t_marginals(t$location + engine$target$baseline, t$scale, t$df, link)
  is_about_shift <- !any(c("NoEffect", "FewDegrees") %in% names(scored$caveats))
  list(
    components = rownames(target$contrasts),
    with = side(found$with),
    without = side(without),
    metric = if (target$is_fit) kernel_metric(engine$kernel, engine$control) else target$metric,
    note = if (is_about_shift) scored$columns$note else NA_character_,
    info = provenance(
      engine,
      probabilities = scored$probabilities,
      probabilities_without = class_probabilities(target, without$ln_probabilities)
    )
  )
}
