//! Reweighting for the standard families, with no call back to the user's code.

mod responses;
mod weighing;

use super::decision::Decision;
use super::estimate::Estimate;
use super::folds::Fold;
use super::psis::Weights;
use super::regression;
use super::reweight::assemble;
use super::support::Layout;
use crate::error::Result;
use crate::glm::unit::Unit;
use crate::numeric::simd::add_scaled;
use crate::runtime::{Runtime, Stream};
use faer::Mat;
use rand::RngExt;
use std::sync::OnceLock;
use weighing::weigh_all;

pub struct Reweighter<'a> {
    /// On the draws in hand.
    pub decision: &'a Decision,
    /// The draws' own log weights, if the sampler widened the posterior.
    pub ln_weights: Option<&'a [f64]>,
    /// Replicate means given all the data; `None` for data not yet collected.
    pub full: Option<&'a Mat<f64>>,
    /// Whether the draws in hand are conditional on the unit, and so need weights.
    pub saw_unit: bool,
    /// Whether a unit with unreliable deletion weights is to be left for a refit.
    pub will_refit: bool,
    pub simulations: usize,
    /// Built when a group first needs them.
    pub folds: [OnceLock<Vec<Fold>>; 2],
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
    /// Weights that make the draws those of the posterior without the unit.
    fn weights_without(&self, runtime: &Runtime, unit: &Unit) -> Result<Weights> {
        if !self.saw_unit {
            return Ok(self.ln_weights.map_or_else(|| Weights::equal(unit.draws.count()), Weights::bounded));
        }
        let mut ln_ratios = unit.deletion_ratios(runtime)?;
        add_scaled(&mut ln_ratios, 1.0, self.ln_weights.unwrap_or_default());
        Ok(Weights::smoothed(ln_ratios))
    }

    pub fn unit(&self, runtime: &Runtime, unit: &Unit, stream: &mut Stream) -> Result<Report> {
        let (decision, draws) = (self.decision, self.decision.batches.draws);
        let weights = self.weights_without(runtime, unit)?;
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
        runtime.reserve(6 * unit.rows.len() * self.simulations)?;
        let mut support = match unit.rows.len() {
            1 => self.nodes(unit, &weights.values, stream),
            _ => self.sample(runtime, unit, &weights.values, self.simulations, stream)?,
        };
        let observed = if self.full.is_some() { unit.responses() } else { Vec::new() };
        let ties: Vec<usize> = (0..support.responses.ncols())
            .filter(|&j| support.responses.col_as_slice(j) == observed)
            .collect();
        let mut observed_at = ties.first().copied().filter(|_| support.layout != Layout::Sampled);
        if observed_at.is_none() && !observed.is_empty() {
            observed_at = Some(support.responses.ncols());
            support.responses.push_col(faer::ColRef::from_slice(&observed));
        }
        let weighed = match support.layout {
            Layout::Sampled => {
                self.weigh_on_folds(runtime, unit, &weights.values, &support, stream.random())?
            }
            _ => weigh_all(runtime, unit, decision, &weights.values, &before, support.responses.as_ref())?,
        };
        let (mut scenarios, mut is_reliable) = assemble(&weighed, support.mass, support.layout, observed_at);
        (scenarios.ties, scenarios.control) = (ties, support.control);
        if !is_reliable && unit.has_own_effects() {
            // Each scenario now costs a fit of the own effects under every draw.
            let support =
                self.sample(runtime, unit, &weights.values, self.simulations.div_ceil(3), stream)?;
            let weighed = self.weigh_marginally(runtime, unit, &weights.values, &support, stream.random())?;
            (scenarios, is_reliable) = assemble(&weighed, support.mass, support.layout, None);
            scenarios.control = support.control;
        }
        if scenarios.layout == Layout::Sampled && unit.has_own_effects() {
            // Fresh effects cannot match an outlying cluster, but its deletion weights can.
            scenarios.observed = rvsi[0];
        }
        if !is_reliable && runtime.reserve(3 * draws * unit.rows.len()).is_ok() {
            let pool = unit.simulate_all(stream);
            if let Some(regressed) =
                regression::scenarios(runtime, decision, &weights.values, pool.as_ref(), &observed, true)?
            {
                (scenarios, report.used_regression) = (regressed, true);
            }
        }
        report.is_simulation_reliable = is_reliable;
        report.estimate = Some(scenarios.estimate(&rvsi, Some(decision.divergence), weights.effective));
        Ok(report)
    }
}
