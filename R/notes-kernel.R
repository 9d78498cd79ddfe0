# Why the Gaussian kernel's value is missing or doubtful. The first names are the core's `Caveat`s.
notes_kernel <- list(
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
  NotGaussian = list(
    "The Laplace approximation may misjudge this unit's PVSI by a quarter or more, and its EVOIR and
    p-value with it.",
    methods = c("integrate", "reweight", "refit")
  ),
  Separated = list(
    "The data are separated, or nearly so without this unit, and the Laplace
    approximation fails.",
    methods = c("integrate", "reweight")
  ),
  SkewedTail = list(
    "The responses are too skewed for the Gaussian p-value, which may be far too
    small.",
    methods = c("integrate", "reweight")
  ),
  Mistyped = "If the loss does that already, look for a mistyped predictor.",
  PerfectFit = "The model fits perfectly, so no unit has influence and EVOIR is undefined.",
  Imprecise = "The residuals are close to rounding error, so few digits are right.",
  FitUnconverged = "The fit did not converge, so the Laplace approximation is about the
    wrong point."
)

# Caveats that steer the work, and say nothing to the reader.
unworded_caveats <- c("OwnCoefficient", "Curved")

# The notes without those that are only about PVSI and the p-value.
notes_on_shifts <- function(note) {
  kinds <- unique(note)
  kept <- lapply(strsplit(kinds, "\n", fixed = TRUE), setdiff, c("NotGaussian", "SkewedTail"))
  vapply(kept, join_notes, "")[match(note, kinds)]
}
