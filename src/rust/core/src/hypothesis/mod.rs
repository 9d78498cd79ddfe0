//! Cross-entropy loss for classes cut from one linear combination of Gaussian coefficients.
//!
//! Given the rest, a unit acts on the class probabilities through two variates: `t`, the
//! standardised shift of the combination, and `share`, a beta variate that says how little the
//! unit's other directions add to the sum of squares. It is one for a single row.

pub mod classes;
mod expectation;
pub mod experiment;
mod p_value;

use crate::distribution::student::Tail;
use crate::measures::{Caveat, Measures};
use classes::Cuts;
use experiment::Experiment;

/// The unit's data as they turned out.
#[derive(Clone, Copy)]
pub struct Outcome {
    /// The cuts, standardised by the posterior given all the data.
    pub cuts: Cuts,
    pub t: f64,
    pub share: f64,
}

/// Below this, rounding swamps the change in the probabilities of a normal posterior.
const FAINTEST_SIGNAL: f64 = 1e-7;

/// `cuts` are standardised by the posterior given the rest, which has `df` degrees of freedom.
/// The unit takes the combination's unscaled variance from `remaining + resolved` to `remaining`.
pub fn measures(
    cuts: Cuts,
    df: f64,
    after: &Tail,
    resolved: f64,
    remaining: f64,
    mut outcome: Outcome,
) -> Measures {
    let mut ln_scale = 0.0;
    let mut experiment = Experiment::new(cuts, df, after, resolved, remaining);
    let floor = FAINTEST_SIGNAL / (1.0 + cuts.nearest());
    if df.is_infinite() && experiment.correlation < floor {
        // Both measures are proportional to the resolved variance in this limit.
        ln_scale = 2.0 * (experiment.correlation / floor).ln();
        experiment = Experiment::new(cuts, df, after, floor * floor, 1.0);
        outcome.cuts = experiment.updated(outcome.t, 1.0);
    }
    let ln_rvsi = experiment.ln_divergence(outcome.cuts);
    let ln_pvsi = experiment.ln_expected_divergence();
    let p_value = experiment.p_value(ln_rvsi, &outcome);
    let evoir = (ln_rvsi - ln_pvsi.value).exp();
    let caveat = if evoir.is_infinite() {
        Some(Caveat::Overflow)
    } else {
        (!(ln_pvsi.converged && p_value.converged) || evoir.is_nan()).then_some(Caveat::Unconverged)
    };
    Measures {
        rvsi: (ln_rvsi + ln_scale).exp(),
        pvsi: (ln_pvsi.value + ln_scale).exp(),
        evoir: if evoir.is_infinite() { f64::MAX } else { evoir },
        p_value: p_value.value.min(1.0),
        caveat,
    }
}
