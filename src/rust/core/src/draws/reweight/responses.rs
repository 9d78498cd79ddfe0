//! Which of a unit's possible responses to evaluate.

use super::{Reweighter, Source};
use crate::draws::decision::Decision;
use crate::draws::estimate::Control;
use crate::draws::regression;
use crate::draws::support::{self, Layout};
use crate::error::Result;
use crate::numeric::simd::dot;
use crate::runtime::{Runtime, Stream};
use faer::Mat;

/// Simulated responses behind the control variate: at least `POOL`, and one per `POOL_EVERY` draws.
const POOL: usize = 12_000;
const POOL_EVERY: usize = 7;

pub struct Support {
    /// A column per scenario.
    pub responses: Mat<f64>,
    pub mass: Mat<f64>,
    pub layout: Layout,
    pub control: Option<Control>,
    /// The draws that sampled scenarios came from.
    pub sources: Vec<usize>,
    /// The level that each sampled scenario was simulated at; zero without own effects.
    pub levels: Vec<f64>,
}

impl Reweighter<'_> {
    pub(super) fn sample(
        &self,
        runtime: &Runtime,
        source: &dyn Source,
        weights: &[f64],
        count: usize,
        stream: &mut Stream,
    ) -> Result<Support> {
        let batches = self.decision.batches;
        // Uneven weights leave each fold fewer effective draws, so more turns are needed.
        let simulations =
            (count as f64 * (0.5 * dot(weights, weights) * weights.len() as f64).clamp(1.0, 3.0)) as usize;
        let has_control = self.has_features() && source.width() <= regression::WIDEST_STAND_IN;
        let pool = if has_control { POOL.max(weights.len() / POOL_EVERY) } else { 0 };
        let levels = if source.has_levels() { source.levels() } else { vec![0.0; weights.len()] };
        // Most of a new cluster's value comes from the few draws that put it at an extreme level.
        let centre = dot(weights, &levels);
        let extremity: Vec<f64> = levels.iter().map(|level| (level - centre).powi(2)).collect();
        let picks = support::thin_favouring(weights, Some(&extremity), pool.max(simulations));
        let simulated = source.simulate(&picks.iter().map(|pick| pick.0).collect::<Vec<_>>(), stream);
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
            Mat::from_fn(source.width(), sources.len(), |i, j| simulated[(places[sources[j]], i)]);
        let levels = sources.iter().map(|&draw| levels[draw]).collect();
        Ok(Support { responses, mass, layout: Layout::Sampled, control, sources, levels })
    }

    pub(super) fn nodes(&self, source: &dyn Source, weights: &[f64], stream: &mut Stream) -> Support {
        let batches = self.decision.batches;
        let (nodes, mass, layout) = if let Some(outcomes) = source.all_outcomes() {
            // The list is complete, so exact probabilities will replace these masses.
            let mass = Mat::zeros(outcomes.len(), batches.count);
            (outcomes, mass, Layout::Listed)
        } else {
            let pool = source.simulate(&(0..weights.len()).collect::<Vec<_>>(), stream);
            let pool = pool.col_as_slice(0);
            support::of_one_response(pool, weights, batches, source.rare_outcomes(pool).as_deref())
        };
        Support {
            responses: Mat::from_fn(1, nodes.len(), |_, j| nodes[j]),
            mass,
            layout,
            control: None,
            sources: Vec::new(),
            levels: Vec::new(),
        }
    }
}
