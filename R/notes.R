# Why a value is missing or doubtful. The first names are the core's `Caveat`s.
notes <- squish(c(
  Unidentified = "Without this unit the target is unidentified. Use loss_coef() on coefficients
    that the other units can estimate.",
  NoEffect = "This unit cannot move the target, so EVOIR is undefined.",
  FewDegrees = "Too few residual degrees of freedom remain without this unit: PVSI needs three,
    and a p-value one.",
  PerfectRest = "The other units fit exactly, so they give no predictive distribution.",
  Delicate = "This unit is so extreme that rounding error affects its values, and it could not
    be refitted.",
  Overflow = "EVOIR is larger than the largest number, which is shown in its place.",
  Unconverged = "A numerical integral did not reach its tolerance.",
  NotGaussian = "The Laplace approximation is poor for this unit. Use method = \"reweight\".",
  Separated = "The data are separated, or nearly so without this unit, and the Laplace
    approximation fails. Use method = \"reweight\".",
  SkewedTail = "The responses are too skewed for the Gaussian p-value, which may be far too
    small. Use method = \"reweight\".",
  Mistyped = "If the loss does that already, look for a mistyped predictor.",
  PerfectFit = "The model fits perfectly, so no unit has influence and EVOIR is undefined.",
  Imprecise = "The residuals are close to rounding error, so few digits are right.",
  FitUnconverged = "The fit did not converge, so the Laplace approximation is about the
    wrong point.",
  ZeroWeight = "This unit has weight zero, so it has no influence.",
  Excluded = "This row was left out of the fit because of missing values.",
  DeletionWeights = "The importance weights for deleting this unit are unreliable. Allow more
    refits in voi_control().",
  SimulationWeights = "The importance weights for the simulated responses are unreliable. Take
    more draws.",
  Regressed = "The importance weights for the simulated responses were unreliable, so PVSI comes
    from regression and may be too low.",
  Noisy = "The Monte Carlo error of PVSI is over a quarter of its value. Take more draws.",
  NoGain = "PVSI is zero, or too small to tell from Monte Carlo error, so EVOIR is undefined.",
  Unbounded = "No draw without this unit falls in a class that matters with it, so RVSI cannot
    be estimated.",
  Smoothed = "Nearest neighbours understate PVSI for this unit. Use method = \"regression\" or
    \"reweight\".",
  Blind = "The method does not capture how this unit's data act, so PVSI may be far too low. Try
    method = \"nested\".",
  Fallback = "The refit lacks this unit's own parameters, so PVSI comes from simulation without
    weights and may be too low.",
  TooWide = "This unit has too many rows to regress on with this many draws.",
  RoughSearch = "The values come from a refit, but the search used unreliable weights and may
    have missed a better set.",
  PriorOnly = "Without this unit a coefficient is known from the prior alone, so the values
    depend on the prior.",
  RefitUnconverged = "The sampler did not converge without this unit."
))

join_notes <- function(...) {
  present <- stats::na.omit(c(...))
  if (length(present) == 0) NA_character_ else paste(unique(present), collapse = " ")
}
