# Why a claim of an audit has no status, or a doubtful one.
notes_audit <- list(
  NoTest = "The fit gives this claim no test.",
  NoResiduals = "The model fits perfectly, so its tests are only rounding error.",
  FewClusters = "The errors rest on very few clusters, so the p-value is not to be trusted. An
    audit by those clusters names them.",
  Misfit = "The data show %s, so each unit was judged against the others and not against the
    model. The standard errors may be wrong too: see voi().",
  Unmeasured = "Too few of the deletions could be measured to call this claim stable.",
  Undecided = "Some deletions lie too near the threshold, or the ends of the range, to be sure of
    without more refits. Raise the limit `confirm`: see ?voi_limits.",
  RoughTable = "Some deletions that are not exact may be out by more than is usual. Raise the limit
    `confirm`: see ?voi_limits.",
  NoJackknife = "There is no jackknife test: it needs a linear or generalised linear model, with no
    random effects, penalty or survey design.",
  UnknownClusters = "There is no jackknife test: it needs errors that are robust by rows, or
    clustered in one or two known ways.",
  SlowJackknife = "There is no jackknife test: it would pass the limit `jackknife`, or that on
    memory. See ?voi_limits.",
  MonteCarlo = "The values come from posterior draws, and have their Monte Carlo error."
)
