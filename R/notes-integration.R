# Why a value from numerical integration is missing or doubtful.
notes_integration <- list(
  NotIntegrated = list(
    "The posterior without this unit could not be integrated.",
    methods = "reweight"
  ),
  OffLattice = list(
    "Without this unit the variances move beyond the range that was integrated, so the values may
    be too small.",
    advice = function(analysis) {
      if (is.null(analysis$control$refits)) {
        advise_method("reweight", analysis)
      } else {
        "Allow more refits in voi_control()."
      }
    }
  ),
  Inexact = list(
    "The error of integration may be over a quarter of PVSI for this unit.",
    methods = "reweight"
  ),
  FarFromNormal = list(
    "The posterior is too far from normal for integration to be accurate.",
    methods = "reweight"
  ),
  RareClass = "One class lies so far in the posterior's tail that the values are rough."
)
