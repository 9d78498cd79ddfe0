# Why a Monte Carlo value is missing or doubtful.
notes_draws <- list(
  DeletionWeights = "The importance weights for deleting this unit are unreliable. Allow more
    refits in voi_control().",
  SimulationWeights = "The importance weights for the simulated responses are unreliable. Take
    more draws.",
  Regressed = "The importance weights for the simulated responses were unreliable, so PVSI comes
    from regression and may be too low.",
  HeavyWeights = "With this unit's weights, too few draws explain a simulated response, so PVSI
    cannot be estimated. Take more draws.",
  Noisy = "The Monte Carlo error of PVSI is over a quarter of its value. Take more draws.",
  NoGain = "PVSI is zero, or too small to tell from Monte Carlo error, so EVOIR is undefined.",
  RoughTail = "This row is so far out that its p-value, though tiny, is known only roughly.",
  RareClass = "Fewer than 100 draws are outside the leading class, so the values are rough.",
  Unbounded = "No draw without this unit falls in a class that matters with it, so RVSI cannot
    be estimated.",
  Smoothed = list(
    "Nearest neighbours understate PVSI for this unit.",
    methods = c("regression", "reweight")
  ),
  Blind = list(
    "The method does not capture how this unit's data act, so PVSI may be far too low.",
    methods = "nested"
  ),
  Fallback = "The refit lacks this unit's own parameters, so PVSI comes from simulation without
    weights and may be too low.",
  TooWide = "This unit has too many rows to regress on with this many draws.",
  RoughSearch = "The values come from a refit, but the search used unreliable weights and may
    have missed a better set.",
  GrossValue = "This unit has a gross value of a predictor, so the responses that matter may be too
    rare to simulate. PVSI and the p-value may be far too small, and EVOIR far too large.",
  PriorOnly = "Without this unit a coefficient is known from the prior alone, so the values
    depend on the prior.",
  RefitUnconverged = "The sampler did not converge without this unit."
)
