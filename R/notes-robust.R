# Why a value under robust errors, or of `voi_fragility()`, is missing or doubtful.
notes_robust <- list(
  FewUnits = "There are too few units to learn a scale and tail from, so there is no p-value, and
    PVSI and EVOIR trust the model's variances.",
  NoVariance = "Without this unit the target has no positive robust variance.",
  ErrorsHeld = "The model could not be refitted without this, so the standard error is that with
    all the data.",
  NoSet = "No set within max_share was found.",
  NoRefit = "No refit could be used, so nothing is known of any set.",
  PastSignificance = "This set takes the estimate straight to significance with the other sign."
)
