//! Reweighting for the standard families, with no call back to the user's code.

use super::decision::Decision;
use super::estimate::Estimate;
use super::psis::Weights;
use super::regression;
use super::reweight::{assemble, weigh};
use super::support::{self, Layout};
use crate::error::Result;
use crate::glm::family::Kind;
use crate::glm::unit::Unit;
use crate::runtime::{Runtime, Stream, pieces};
use faer::Mat;

/// Up to this many trials, a binomial row's outcomes are listed without simulating.
const FEW_TRIALS: f64 = 40.0;

pub struct Reweighter<'a> {
    /// On the draws in hand.
    pub decision: &'a Decision,
    /// Replicate means given all the data; `None` for data not yet collected.
    pub full: Option<&'a Mat<f64>>,
    /// Whether the draws in hand are conditional on the unit, and so need weights.
    pub saw_unit: bool,
    /// Whether a unit with unreliable deletion weights is to be left for a refit.
    pub will_refit: bool,
    pub simulations: usize,
}

pub struct Report {
    pub estimate: Option<Estimate>,
    pub pareto_k: f64,
    pub is_deletion_reliable: bool,
    pub is_simulation_reliable: bool,
    /// Whether regression stood in for weights that could not be trusted.
    pub used_regression: bool,
}

impl Reweighter<'_> {
    /// The responses to evaluate, a column each; their masses; and their layout.
    fn support(&self, unit: &Unit, weights: &[f64], stream: &mut Stream) -> (Mat<f64>, Mat<f64>, Layout) {
        let batches = self.decision.batches;
        let [row] = *unit.rows else {
            let (sources, mass) = support::resample(weights, batches, self.simulations);
            return (unit.simulate(&sources, stream).transpose().to_owned(), mass, Layout::Sampled);
        };
        let (family, trials) = (unit.model.family, unit.model.weights[row]);
        if family.kind == Kind::Binomial && trials <= FEW_TRIALS {
            // The list is complete, so exact probabilities will replace these masses.
            let count = trials.round() as usize + 1;
            return (
                Mat::from_fn(1, count, |_, j| j as f64),
                Mat::zeros(count, batches.count),
                Layout::Listed,
            );
        }
        let pool = unit.simulate(&(0..batches.draws).collect::<Vec<_>>(), stream);
        let most = if family.kind == Kind::Binomial { trials } else { f64::INFINITY };
        let (low, high) = (
            (pool.as_ref().min().unwrap_or(0.0) - 4.0).max(0.0),
            (pool.as_ref().max().unwrap_or(0.0) + 6.0).min(most),
        );
        let range: Vec<f64> =
            (0..=support::MOST_LISTED).map(|k| low + k as f64).take_while(|&value| value <= high).collect();
        let (nodes, mass, layout) = support::of_one_response(
            pool.col_as_slice(0),
            weights,
            batches,
            family.is_discrete().then_some(&range),
        );
        (Mat::from_fn(1, nodes.len(), |_, j| nodes[j]), mass, layout)
    }

    pub fn unit(&self, runtime: &Runtime, unit: &Unit, stream: &mut Stream) -> Result<Report> {
        let (decision, draws) = (self.decision, self.decision.batches.draws);
        let weights = if self.saw_unit {
            Weights::smoothed(unit.deletion_ratios(runtime)?)
        } else {
            Weights::equal(draws)
        };
        let mut report = Report {
            estimate: None,
            pareto_k: weights.pareto_k,
            is_deletion_reliable: weights.are_reliable(),
            is_simulation_reliable: true,
            used_regression: false,
        };
        if self.will_refit && !report.is_deletion_reliable {
            return Ok(report);
        }
        let before = decision.means(&weights.values);
        let rvsi = self.full.map_or_else(
            || vec![f64::NAN; before.ncols()],
            |full| decision.divergence.replicates(&before, full),
        );
        runtime.reserve(2 * unit.rows.len() * self.simulations)?;
        let (mut responses, mass, layout) = self.support(unit, &weights.values, stream);
        let observed = if self.full.is_some() { unit.responses() } else { Vec::new() };
        let mut observed_at = (0..responses.ncols()).find(|&j| responses.col_as_slice(j) == observed);
        if observed_at.is_none() && !observed.is_empty() {
            observed_at = Some(responses.ncols());
            responses.push_col(faer::ColRef::from_slice(&observed));
        }
        let likelihood = unit.likelihood();
        let weighed = runtime.map(pieces(responses.ncols(), 8 * likelihood.tile_width()), |task| {
            let mut tile = Mat::zeros(draws, likelihood.tile_width().min(task.len()));
            let mut weighed = Vec::new();
            for piece in pieces(task.len(), tile.ncols()) {
                likelihood.evaluate(
                    runtime,
                    responses.subcols(task.start + piece.start, piece.len()),
                    tile.subcols_mut(0, piece.len()),
                )?;
                weighed.extend(weigh(decision, &weights.values, &before, tile.subcols_mut(0, piece.len())));
            }
            Ok(weighed)
        })?;
        let weighed: Vec<_> = weighed.into_iter().flatten().collect();
        let (mut scenarios, is_reliable) = assemble(&weighed, mass, layout, observed_at);
        report.is_simulation_reliable = is_reliable;
        if !is_reliable && runtime.reserve(3 * draws * unit.rows.len()).is_ok() {
            let pool = unit.simulate(&(0..draws).collect::<Vec<_>>(), stream);
            if let Some(regressed) =
                regression::scenarios(runtime, decision, &weights.values, pool.as_ref(), &observed, true)?
            {
                (scenarios, report.used_regression) = (regressed, true);
            }
        }
        report.estimate = Some(scenarios.estimate(&rvsi, Some(decision.divergence)));
        Ok(report)
    }
}
