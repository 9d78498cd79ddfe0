# Why a claim of an audit has no status, or a doubtful one.
notes_audit <- list(
  NoTest = "The fit gives this claim no test.",
  Misfit = "The data show %s, so each unit was judged against the others and not against the
    model. The standard errors may be wrong too: see voi().",
  Unmeasured = "Too few of the deletions could be measured to call this claim stable.",
  Undecided = "Some deletions lie too near the threshold, or the ends of the range, to be sure of
    without more refits. Raise the limit `confirm`: see ?voi_limits.",
  RoughTable = "Some deletions that are not exact may be out by more than is usual. Raise the limit
    `confirm`: see ?voi_limits.",
  MonteCarlo = "The values come from posterior draws, and have their Monte Carlo error."
)
