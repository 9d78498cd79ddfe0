//! Reweighting for the standard families, with no call back to the user's code.

pub mod bridge;
pub mod far_tail;
mod predictor;
mod source;

use super::decision::{Decision, Divergence};
use super::psis::Weights;
use super::reweight::{Case, Reweighter, Valuation};
use crate::error::Result;
use crate::glm::model::Draws;
use crate::glm::own_effects::deletion_ratios;
use crate::glm::unit::Unit;
use crate::numeric::dense::column;
use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::{Runtime, Stream};
use faer::{Mat, MatRef};
use far_tail::{Cut, Mixture};
use source::{Standard, ThinnedDraws};

/// Below this a row's p-value is summed and not counted: 4,000 draws count it to 16% at best.
const FAR_TAIL: f64 = 0.01;

/// Draws of a posterior, with their own log weights if the sampler widened it.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub draws: &'a Draws<'a>,
    pub ln_weights: Option<&'a [f64]>,
}

impl Sample<'_> {
    pub fn weights(&self) -> Weights {
        self.ln_weights.map_or_else(|| Weights::equal(self.draws.count()), Weights::bounded)
    }
}

/// How the draws in hand stand to the unit.
#[derive(Clone, Copy)]
pub enum Standing<'a> {
    /// They are conditional on it, and so need weights.
    Seen,
    /// They come from a refit without it, and these are the draws given all the data.
    Deleted(Sample<'a>),
    /// Its data have not been collected.
    Candidate,
}

pub struct Task<'a> {
    pub sample: Sample<'a>,
    pub standing: Standing<'a>,
    /// On the draws in hand.
    pub decision: &'a Decision,
    /// Replicate means given all the data; `None` for a candidate.
    pub full: Option<&'a Mat<f64>>,
    /// Quantities whose means without the unit are wanted, a row per draw.
    pub tracked: MatRef<'a, f64>,
    /// Whether a unit with unreliable deletion weights is to be left for a refit.
    pub will_refit: bool,
    /// `None` if only the means are wanted.
    pub simulations: Option<usize>,
}

pub struct Report {
    pub valuation: Option<Valuation>,
    /// Of the tracked quantities, without the unit.
    pub means: Vec<f64>,
    pub pareto_k: f64,
    pub is_deletion_reliable: bool,
    /// Whether a tiny p-value is known only roughly.
    pub is_tail_rough: bool,
}

pub struct Native<'a> {
    task: Task<'a>,
    reweighter: Reweighter<'a>,
    thinned: ThinnedDraws,
}

impl<'a> Native<'a> {
    pub fn new(task: Task<'a>) -> Self {
        let reweighter = Reweighter::new(task.decision, task.simulations.unwrap_or(0));
        Self { task, reweighter, thinned: ThinnedDraws::default() }
    }

    /// Weights that make the draws those of the posterior without the unit.
    fn weights_without(&self, runtime: &Runtime, unit: &Unit) -> Result<Weights> {
        let Standing::Seen = self.task.standing else { return Ok(self.task.sample.weights()) };
        let mut ln_ratios = deletion_ratios(runtime, unit)?;
        add_scaled(&mut ln_ratios, 1.0, self.task.sample.ln_weights.unwrap_or_default());
        Ok(Weights::smoothed(ln_ratios))
    }

    pub fn unit(&self, runtime: &Runtime, unit: &Unit, stream: &mut Stream) -> Result<Report> {
        let (task, weights) = (&self.task, self.weights_without(runtime, unit)?);
        let mut report = Report {
            valuation: None,
            means: (0..task.tracked.ncols()).map(|j| dot(column(task.tracked, j), &weights.values)).collect(),
            pareto_k: weights.pareto_k,
            is_deletion_reliable: weights.are_reliable(),
            is_tail_rough: false,
        };
        if task.simulations.is_none() || (task.will_refit && !report.is_deletion_reliable) {
            return Ok(report);
        }
        let (rvsi, observed) = match task.full {
            Some(full) => (
                task.decision.divergence.replicates(&task.decision.means(&weights.values), full),
                unit.responses(),
            ),
            None => (vec![f64::NAN; task.decision.batches.count + 1], Vec::new()),
        };
        let source = Standard { unit, reweighter: &self.reweighter, thinned: &self.thinned };
        let case = Case { weights: &weights.values, observed: &observed, rvsi: &rvsi };
        let mut valuation = self.reweighter.value(runtime, &source, &case, stream)?;
        if unit.rows.len() == 1 && valuation.estimate.p_value < FAR_TAIL {
            (valuation.estimate.p_value, report.is_tail_rough) =
                self.far_p_value(runtime, &source, &case, stream)?;
        }
        report.valuation = Some(valuation);
        Ok(report)
    }

    /// The p-value, and whether it is rough.
    fn far_p_value(
        &self,
        runtime: &Runtime,
        source: &Standard,
        case: &Case,
        stream: &mut Stream,
    ) -> Result<(f64, bool)> {
        let mixture = match self.task.standing {
            Standing::Deleted(full) => Mixture::bridged(runtime, source.unit, case.weights, full, stream)?,
            _ => Mixture::new(source.unit, case.weights),
        };
        let cut = if self.task.decision.divergence == Divergence::Squared {
            Cut::Mirrored
        } else {
            let responses = mixture.opposite_responses();
            let values = source.values_of(runtime, case.weights, &responses, stream)?;
            Cut::crossing(&responses, &values, case.rvsi[0])
        };
        Ok((mixture.p_value(cut), mixture.is_rough))
    }
}
