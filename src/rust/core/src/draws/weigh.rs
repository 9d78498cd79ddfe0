//! The posterior for a simulated response, from the draws in hand and its likelihood.

use super::decision::{Decision, means_from};
use super::estimate::Scenarios;
use super::support::Layout;
use crate::numeric::dense::column_mut;
use crate::numeric::simd::{dispatch, dot, exp, max};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut};

/// Fewer effective draws than this cannot give a scenario's posterior mean: its error would be
/// over a fifth of a posterior standard deviation, which is as large as a typical shift.
pub const FEWEST_EFFECTIVE: f64 = 20.0;

/// The shares of the predictive mass, and of PVSI, that such scenarios may hold. Were those all
/// wrong, a p-value and PVSI would be out by no more than this.
const MOST_THIN_MASS: f64 = 0.05;
const MOST_THIN_VALUE: f64 = 0.15;

/// Listed outcomes are all that matter if their probabilities miss one by less than this.
const MISSING_MASS: f64 = 2e-3;

pub struct Weighed {
    /// Replicates of the scenario's value.
    pub values: Vec<f64>,
    /// The scenario's predictive probability from each batch, if its likelihood is normalised.
    pub probability: Vec<f64>,
    pub effective: f64,
}

/// `tile` has a column of log-likelihoods per scenario, and is left holding their weights.
pub fn weigh(
    decision: &Decision,
    weights: &[f64],
    before: &Mat<f64>,
    mut tile: MatMut<'_, f64>,
) -> Vec<Weighed> {
    let count = tile.ncols();
    let convert = |j: usize| {
        let values = column_mut(tile.rb_mut(), j);
        dispatch(
            #[inline(always)]
            || {
                let top = max(values).max(f64::MIN);
                for (value, weight) in values.iter_mut().zip(weights) {
                    *value = weight * exp(*value - top);
                }
                (top.min(300.0).exp(), dot(values, values))
            },
        )
    };
    let scales: Vec<(f64, f64)> = (0..count).map(convert).collect();
    let describe = |(sums, (scale, squares)): (Mat<f64>, (f64, f64))| {
        let totals = sums.row(decision.components());
        let is_possible = totals.sum() > 0.0;
        let after = if is_possible { means_from(sums.as_ref()) } else { before.clone() };
        Weighed {
            values: decision.divergence.replicates(before, &after),
            probability: totals.iter().map(|total| scale * total).collect(),
            effective: if squares > 0.0 { totals.sum().powi(2) / squares } else { 0.0 },
        }
    };
    decision.batch_sums(tile.rb()).into_iter().zip(scales).map(describe).collect()
}

/// Joins weighed scenarios to their masses, and says whether their weights can be trusted.
/// Listed scenarios whose probabilities add up to one use those as their masses.
/// `weighed` may end with one scenario more than `mass` has: the observed data.
pub fn assemble(
    weighed: &[Weighed],
    mass: Mat<f64>,
    layout: Layout,
    observed: Option<usize>,
) -> (Scenarios, bool) {
    let count = mass.nrows();
    let batches = weighed[0].probability.len();
    let exact = Mat::from_fn(count, batches, |j, batch| weighed[j].probability[batch]);
    let is_complete = layout == Layout::Listed && (exact.sum() - 1.0).abs() < MISSING_MASS;
    let mass = if is_complete { exact } else { mass };
    let (mut thin_mass, mut thin_value, mut value) = (0.0, 0.0, 0.0);
    for (scenario, mass) in weighed.iter().zip(mass.row_iter().map(|row| row.sum())) {
        value += mass * scenario.values[0];
        if scenario.effective < FEWEST_EFFECTIVE {
            thin_mass += mass;
            thin_value += mass * scenario.values[0];
        }
    }
    let is_reliable = !(thin_mass > MOST_THIN_MASS * mass.sum() || thin_value > MOST_THIN_VALUE * value);
    let values = Mat::from_fn(count, batches + 1, |j, k| weighed[j].values[k]);
    // Data that no draw can explain are as influential as can be.
    let value_of =
        |scenario: &Weighed| if scenario.effective > 0.0 { scenario.values[0] } else { f64::INFINITY };
    (
        Scenarios {
            values,
            mass,
            layout,
            observed: observed.map_or(f64::NAN, |j| value_of(&weighed[j])),
            ties: Vec::new(),
            control: None,
        },
        is_reliable,
    )
}
