//! Cross-entropy when each side's standard error is given, and not implied by a model.

use crate::distribution::student::Tail;
use crate::hypothesis::classes::{Cuts, Probabilities};
use crate::hypothesis::experiment::Experiment;

/// A t distribution for the combination that the classes cut.
#[derive(Clone, Copy)]
pub struct Belief {
    pub location: f64,
    pub scale: f64,
    pub df: f64,
}

impl Belief {
    pub fn probabilities(self, cuts: Cuts) -> Probabilities {
        cuts.standardised(self.location, self.scale).probabilities_at(self.df)
    }
}

/// The limits on the share of the rest's variance that a unit is expected to resolve. Below the
/// first, rounding swamps the quadrature and the answer is proportional to the share. The second
/// is needed since the two variances are estimated apart, so that nothing orders them.
const FAINTEST: f64 = 1e-12;
const STRONGEST: f64 = 0.99;

/// The log of the divergence to be expected from a unit whose shift has this `variance`. The unit
/// counts as one observation, so `after` has one degree of freedom more than `rest`.
pub fn ln_expected_divergence(cuts: Cuts, rest: Belief, after: &Tail, variance: f64) -> f64 {
    let share = (variance / rest.scale.powi(2)).min(STRONGEST);
    let resolved = share.max(FAINTEST);
    let cuts = cuts.standardised(rest.location, rest.scale);
    let experiment = Experiment::new(cuts, after.df() - 1.0, after, resolved, 1.0 - resolved);
    experiment.ln_expected_divergence().value + (share / resolved).ln()
}
