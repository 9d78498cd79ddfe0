//! Reweighting for the standard families, with no call back to the user's code.

use super::decision::Decision;
use super::estimate::{Control, Estimate};
use super::folds::Fold;
use super::psis::Weights;
use super::regression;
use super::reweight::{Weighed, assemble, weigh};
use super::support::{self, Layout};
use crate::error::Result;
use crate::glm::family::Kind;
use crate::glm::likelihood::CHUNK;
use crate::glm::unit::Unit;
use crate::numeric::simd::dot;
use crate::runtime::{Runtime, Stream, pieces, stream};
use faer::{Mat, MatRef};
use rand::RngExt;
use std::sync::OnceLock;

/// Up to this many trials, a binomial row's outcomes are listed without simulating.
const FEW_TRIALS: f64 = 40.0;

/// Simulated responses behind the control variate.
const POOL: usize = 20_000;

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
    /// Built when a group first needs them.
    pub folds: OnceLock<Vec<Fold>>,
}

pub struct Report {
    pub estimate: Option<Estimate>,
    pub pareto_k: f64,
    pub is_deletion_reliable: bool,
    pub is_simulation_reliable: bool,
    /// Whether regression stood in for weights that could not be trusted.
    pub used_regression: bool,
}

struct Support {
    /// A column per scenario.
    responses: Mat<f64>,
    mass: Mat<f64>,
    layout: Layout,
    control: Option<Control>,
    /// The draws that sampled scenarios came from.
    sources: Vec<usize>,
}

fn weigh_all(
    runtime: &Runtime,
    unit: &Unit,
    decision: &Decision,
    weights: &[f64],
    before: &Mat<f64>,
    responses: MatRef<'_, f64>,
) -> Result<Vec<Weighed>> {
    let likelihood = unit.likelihood();
    let mut tile = Mat::zeros(weights.len(), likelihood.tile_width().min(responses.ncols()));
    let mut weighed = Vec::new();
    for piece in pieces(responses.ncols(), tile.ncols()) {
        likelihood.evaluate(
            runtime,
            responses.subcols(piece.start, piece.len()),
            tile.subcols_mut(0, piece.len()),
        )?;
        weighed.extend(weigh(decision, weights, before, tile.subcols_mut(0, piece.len())));
    }
    Ok(weighed)
}

impl Reweighter<'_> {
    fn sample(
        &self,
        runtime: &Runtime,
        unit: &Unit,
        weights: &[f64],
        stream: &mut Stream,
    ) -> Result<Support> {
        let batches = self.decision.batches;
        // Uneven weights leave each fold fewer effective draws, so more turns are needed.
        let simulations = (self.simulations as f64
            * (0.5 * dot(weights, weights) * weights.len() as f64).clamp(1.0, 3.0))
            as usize;
        let has_control = unit.rows.len() <= regression::WIDEST_STAND_IN;
        let picks = support::thin(weights, if has_control { POOL.max(simulations) } else { simulations });
        let simulated = unit.simulate(&picks.iter().map(|pick| pick.0).collect::<Vec<_>>(), stream);
        let (mut shares, mut places) = (vec![0.0; weights.len()], vec![0; weights.len()]);
        picks
            .iter()
            .enumerate()
            .for_each(|(place, &(draw, share))| (shares[draw], places[draw]) = (share, place));
        let mut stand_in = None;
        if has_control {
            let features = Mat::from_fn(picks.len(), self.decision.components(), |i, j| {
                self.decision.features[(picks[i].0, j)]
            });
            let pooled = Decision::new(features.as_ref(), self.decision.divergence, batches.count);
            let values = regression::stand_in(
                runtime,
                &pooled,
                &picks.iter().map(|pick| pick.1).collect::<Vec<_>>(),
                simulated.as_ref(),
            )?;
            stand_in = Some(places.iter().map(|&place| values[place]).collect::<Vec<f64>>());
        }
        let (sources, mass) = support::resample(&shares, stand_in.as_deref(), batches, simulations);
        let control = stand_in.map(|stand_in| Control::new(&stand_in, &shares, &sources, batches.count));
        let responses =
            Mat::from_fn(unit.rows.len(), sources.len(), |i, j| simulated[(places[sources[j]], i)]);
        Ok(Support { responses, mass, layout: Layout::Sampled, control, sources })
    }

    fn nodes(&self, unit: &Unit, weights: &[f64], stream: &mut Stream) -> Support {
        let (batches, row) = (self.decision.batches, unit.rows[0]);
        let (family, trials) = (unit.model.family, unit.model.weights[row]);
        if family.kind == Kind::Binomial && trials <= FEW_TRIALS {
            // The list is complete, so exact probabilities will replace these masses.
            let count = trials.round() as usize + 1;
            return Support {
                responses: Mat::from_fn(1, count, |_, j| j as f64),
                mass: Mat::zeros(count, batches.count),
                layout: Layout::Listed,
                control: None,
                sources: Vec::new(),
            };
        }
        let pool = unit.simulate_all(stream);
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
        Support {
            responses: Mat::from_fn(1, nodes.len(), |_, j| nodes[j]),
            mass,
            layout,
            control: None,
            sources: Vec::new(),
        }
    }

    /// Each turn takes scenarios of like level, and draws the unit's own effects anew to suit
    /// them. The observed data, if they follow the scenarios, are weighed on all the draws.
    fn weigh_on_folds(
        &self,
        runtime: &Runtime,
        unit: &Unit,
        weights: &[f64],
        support: &Support,
        seed: u64,
    ) -> Result<Vec<Weighed>> {
        let folds = self.folds.get_or_init(|| Fold::split(unit.draws, self.decision));
        let levels = if unit.has_own_effects() { unit.levels() } else { vec![0.0; weights.len()] };
        let level_of = |scenario: &usize| levels[support.sources[*scenario]];
        let mut order: Vec<usize> = (0..support.sources.len()).collect();
        order.sort_by(|a, b| level_of(a).total_cmp(&level_of(b)));
        let width = if unit.rows.len() > CHUNK { CHUNK } else { 32 };
        let turns = runtime.map(order.chunks(width).enumerate(), |(turn, scenarios)| {
            let (fold, mut stream) = (&folds[turn % folds.len()], stream(seed, turn));
            let (draws, mut weights) = (fold.draws(), fold.weights(weights));
            let before = fold.decision.means(&weights);
            let mut unit = Unit::new(runtime, unit.model, &draws, unit.rows, &mut stream)?;
            if unit.has_own_effects() {
                unit.lean_towards(
                    &scenarios.iter().map(level_of).collect::<Vec<_>>(),
                    &mut weights,
                    &mut stream,
                );
            }
            let responses =
                Mat::from_fn(unit.rows.len(), scenarios.len(), |i, j| support.responses[(i, scenarios[j])]);
            weigh_all(runtime, &unit, &fold.decision, &weights, &before, responses.as_ref())
        })?;
        let mut weighed: Vec<(usize, Weighed)> = order.into_iter().zip(turns.into_iter().flatten()).collect();
        weighed.sort_by_key(|scenario| scenario.0);
        let mut weighed: Vec<Weighed> = weighed.into_iter().map(|scenario| scenario.1).collect();
        if support.responses.ncols() > weighed.len() {
            let observed = support.responses.subcols(weighed.len(), 1);
            weighed.extend(weigh_all(
                runtime,
                unit,
                self.decision,
                weights,
                &self.decision.means(weights),
                observed,
            )?);
        }
        Ok(weighed)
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
        runtime.reserve(6 * unit.rows.len() * self.simulations)?;
        let mut support = match unit.rows.len() {
            1 => self.nodes(unit, &weights.values, stream),
            _ => self.sample(runtime, unit, &weights.values, stream)?,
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
        let (mut scenarios, is_reliable) = assemble(&weighed, support.mass, support.layout, observed_at);
        (scenarios.ties, scenarios.control, report.is_simulation_reliable) =
            (ties, support.control, is_reliable);
        if !is_reliable && runtime.reserve(3 * draws * unit.rows.len()).is_ok() {
            let pool = unit.simulate_all(stream);
            if let Some(regressed) =
                regression::scenarios(runtime, decision, &weights.values, pool.as_ref(), &observed, true)?
            {
                (scenarios, report.used_regression) = (regressed, true);
            }
        }
        if support.layout == Layout::Sampled && unit.has_own_effects() && !report.used_regression {
            // Fresh effects cannot match an outlying cluster, but its deletion weights can.
            scenarios.observed = rvsi[0];
        }
        report.estimate = Some(scenarios.estimate(&rvsi, Some(decision.divergence)));
        Ok(report)
    }
}
