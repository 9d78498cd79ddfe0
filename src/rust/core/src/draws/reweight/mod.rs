//! Valuing a unit by reweighting: choose responses that it might have had, weigh the draws by
//! the likelihood of each, and see how far the decision moves. All that is asked of the model
//! is in [`Source`], so the same steps serve the standard families and a caller's own functions.

mod responses;

use super::decision::Decision;
use super::estimate::{Estimate, Scenarios};
use super::folds::Fold;
use super::regression;
use super::support::Layout;
use super::weigh::{FEWEST_EFFECTIVE, Weighed, assemble};
use crate::error::Result;
use crate::numeric::simd::dot;
use crate::runtime::{Runtime, Stream, stream};
use faer::{Mat, MatRef};
use rand::RngExt;
pub use responses::Support;
use std::sync::OnceLock;

/// Draws in a fold. A scenario's noise is then under 2% of a posterior standard deviation.
const FOLD_DRAWS: usize = 5000;

/// Some responses to weigh together.
pub struct Turn<'a> {
    /// The draws to weigh them on, if not all.
    pub fold: Option<&'a Fold>,
    /// On those draws.
    pub decision: &'a Decision,
    pub weights: &'a [f64],
    /// A column per scenario.
    pub responses: MatRef<'a, f64>,
    /// The level that each was simulated at.
    pub levels: &'a [f64],
}

/// A unit's data as the model sees them.
pub trait Source: Sync {
    /// How many numbers make up a response.
    fn width(&self) -> usize;

    /// Responses under these draws, a row each.
    fn simulate(&self, draws: &[usize], stream: &mut Stream) -> Mat<f64>;

    /// Every value of a single number, if they are few and the likelihood is their probability.
    fn all_outcomes(&self) -> Option<Vec<f64>>;

    /// Values of a single number that may be too rare to be in `pool`; `None` if it is continuous.
    fn rare_outcomes(&self, pool: &[f64]) -> Option<Vec<f64>>;

    /// Whether the unit has random effects of its own, which can be drawn to suit a level.
    fn has_levels(&self) -> bool {
        false
    }

    /// If so, its mean linear predictor under each draw.
    fn levels(&self) -> Vec<f64> {
        Vec::new()
    }

    /// How many scenarios the next turn takes, of those `left` in order of level.
    fn turn_width(&self, done: usize, left: usize) -> usize;

    fn weigh(&self, runtime: &Runtime, turn: &Turn, stream: &mut Stream) -> Result<Vec<Weighed>>;

    /// A slower way for a unit that has `levels`, to try when `weigh` leaves too few draws.
    fn weigh_marginally(&self, _: &Runtime, _: &[f64], _: &Support, _seed: u64) -> Result<Vec<Weighed>> {
        Ok(Vec::new())
    }
}

/// What is known of a unit before any response is simulated.
pub struct Case<'a> {
    /// They make the draws those of the posterior without the unit.
    pub weights: &'a [f64],
    /// Empty for data not yet collected.
    pub observed: &'a [f64],
    /// Replicates of RVSI.
    pub rvsi: &'a [f64],
}

#[derive(Clone, Copy)]
pub struct Valuation {
    pub estimate: Estimate,
    pub is_reliable: bool,
    /// Whether regression stood in for weights that could not be trusted.
    pub used_regression: bool,
}

pub struct Reweighter<'a> {
    /// On the draws in hand. It has no components if the source values the scenarios itself.
    pub decision: &'a Decision,
    simulations: usize,
    /// Built when a group first needs them.
    folds: OnceLock<Vec<Fold>>,
}

impl<'a> Reweighter<'a> {
    pub fn new(decision: &'a Decision, simulations: usize) -> Self {
        Self { decision, simulations, folds: OnceLock::new() }
    }

    pub fn folds(&self) -> &[Fold] {
        self.folds.get_or_init(|| Fold::split(self.decision, FOLD_DRAWS))
    }

    fn has_features(&self) -> bool {
        self.decision.components() > 0
    }

    pub fn value(
        &self,
        runtime: &Runtime,
        source: &dyn Source,
        case: &Case,
        stream: &mut Stream,
    ) -> Result<Valuation> {
        runtime.reserve(6 * source.width() * self.simulations)?;
        let (mut scenarios, is_reliable) = self.scenarios(runtime, source, case, stream)?;
        let (draws, mut used_regression) = (case.weights.len(), false);
        if !is_reliable && self.has_features() && runtime.reserve(3 * draws * source.width()).is_ok() {
            let pool = source.simulate(&(0..draws).collect::<Vec<_>>(), stream);
            if let Some(regressed) = regression::scenarios(
                runtime,
                self.decision,
                case.weights,
                pool.as_ref(),
                case.observed,
                true,
            )? {
                // A regression cannot be trusted as far out as the observed data may lie.
                (scenarios, used_regression) = (Scenarios { observed: case.rvsi[0], ..regressed }, true);
            }
        }
        let divergence = self.has_features().then_some(self.decision.divergence);
        let estimate = scenarios.estimate(case.rvsi, divergence, 1.0 / dot(case.weights, case.weights));
        Ok(Valuation { estimate, is_reliable, used_regression })
    }

    /// The valued scenarios, and whether their weights can be trusted.
    fn scenarios(
        &self,
        runtime: &Runtime,
        source: &dyn Source,
        case: &Case,
        stream: &mut Stream,
    ) -> Result<(Scenarios, bool)> {
        let (weights, observed) = (case.weights, case.observed);
        let mut support = match source.width() {
            1 => self.nodes(source, weights, stream),
            _ => self.sample(runtime, source, weights, self.simulations, stream)?,
        };
        let count = support.responses.ncols();
        let ties: Vec<usize> =
            (0..count).filter(|&j| support.responses.col_as_slice(j) == observed).collect();
        let mut observed_at = ties.first().copied().filter(|_| support.layout != Layout::Sampled);
        if observed_at.is_none() && !observed.is_empty() {
            observed_at = Some(count);
            support.responses.push_col(faer::ColRef::from_slice(observed));
        }
        let mut weighed = self.weigh_in_turns(runtime, source, weights, &support, stream.random())?;
        // Nodes, and the observed data, are weighed on all the draws.
        let responses = support.responses.subcols(weighed.len(), support.responses.ncols() - weighed.len());
        if responses.ncols() > 0 {
            let turn = Turn { fold: None, decision: self.decision, weights, responses, levels: &[] };
            weighed.extend(source.weigh(runtime, &turn, stream)?);
        }
        let is_out_of_reach = observed_at.is_some_and(|j| weighed[j].effective < FEWEST_EFFECTIVE);
        let (mut scenarios, mut is_reliable) = assemble(&weighed, support.mass, support.layout, observed_at);
        (scenarios.ties, scenarios.control) = (ties, support.control);
        if !is_reliable && source.has_levels() {
            // Each scenario now costs a fit of the own effects under every draw.
            let support = self.sample(runtime, source, weights, self.simulations.div_ceil(3), stream)?;
            let weighed = source.weigh_marginally(runtime, weights, &support, stream.random())?;
            (scenarios, is_reliable) = assemble(&weighed, support.mass, support.layout, None);
            scenarios.control = support.control;
        }
        if is_out_of_reach || (scenarios.layout == Layout::Sampled && source.has_levels()) {
            // These draws cannot match outlying data, but the draws given all the data do.
            scenarios.observed = case.rvsi[0];
        }
        Ok((scenarios, is_reliable))
    }

    /// The sampled scenarios, in turns of like level.
    fn weigh_in_turns(
        &self,
        runtime: &Runtime,
        source: &dyn Source,
        weights: &[f64],
        support: &Support,
        seed: u64,
    ) -> Result<Vec<Weighed>> {
        let mut order: Vec<usize> = (0..support.sources.len()).collect();
        order.sort_by(|&a, &b| support.levels[a].total_cmp(&support.levels[b]));
        let (mut turns, mut rest) = (Vec::new(), &order[..]);
        while !rest.is_empty() {
            let turn;
            (turn, rest) =
                rest.split_at(source.turn_width(order.len() - rest.len(), rest.len()).min(rest.len()));
            turns.push(turn);
        }
        let turns = runtime.map(turns.into_iter().enumerate(), |(index, scenarios)| {
            let fold = self.has_features().then(|| &self.folds()[index % self.folds().len()]);
            let responses =
                Mat::from_fn(source.width(), scenarios.len(), |i, j| support.responses[(i, scenarios[j])]);
            let turn = Turn {
                fold,
                decision: fold.map_or(self.decision, |fold| &fold.decision),
                weights: &fold.map_or_else(|| weights.to_vec(), |fold| fold.values(weights)),
                responses: responses.as_ref(),
                levels: &scenarios.iter().map(|&j| support.levels[j]).collect::<Vec<_>>(),
            };
            source.weigh(runtime, &turn, &mut stream(seed, index))
        })?;
        let mut weighed: Vec<(usize, Weighed)> = order.into_iter().zip(turns.into_iter().flatten()).collect();
        weighed.sort_by_key(|scenario| scenario.0);
        Ok(weighed.into_iter().map(|scenario| scenario.1).collect())
    }
}
