//! Drawing a unit's own effects where its simulated responses need them.
//!
//! Effects drawn from their prior rarely explain an extreme response, so few draws get any
//! weight. Here most are drawn as if the unit's mean linear predictor, its level, had been
//! observed near a target. Importance weights undo that, and the rest of the draws stay with the
//! prior so that those weights are bounded.

use super::unit::Unit;
use crate::numeric::simd::{add_scaled, dot, exp};
use crate::runtime::Stream;
use rand::RngExt;
use rand_distr::StandardNormal;

/// One draw in this many keeps its effects from the prior.
const UNMOVED_EVERY: usize = 6;

impl Unit<'_> {
    /// Any rows will do to define the level, so a large unit uses a few.
    fn level_rows(&self) -> Vec<usize> {
        self.rows.iter().copied().step_by(self.rows.len().div_ceil(24)).collect()
    }

    /// The level under each draw.
    pub fn levels(&self) -> Vec<f64> {
        let rows = self.level_rows();
        let (eta, mut levels) =
            (self.predictors(&rows, 0..self.draws.count(), true), vec![0.0; self.draws.count()]);
        (0..rows.len()).for_each(|i| add_scaled(&mut levels, 1.0 / rows.len() as f64, eta.col_as_slice(i)));
        levels
    }

    /// Moves the fresh effects to suit responses simulated at these levels, and multiplies
    /// `weights` by the importance weights.
    pub fn lean_towards(&mut self, simulated_at: &[f64], weights: &mut [f64], stream: &mut Stream) {
        let (model, rows, levels) = (self.model, self.level_rows(), self.levels());
        let target = simulated_at.iter().sum::<f64>() / simulated_at.len() as f64;
        let scatter = simulated_at.iter().map(|level| (level - target).powi(2)).sum::<f64>()
            / simulated_at.len() as f64;
        let typical = self.predictors(self.rows, 0..1, true);
        let row_information = |(i, &row): (usize, &usize)| {
            model
                .family
                .scoring(
                    0.0,
                    model.weights[row],
                    typical[(0, i)] + target - levels[0],
                    self.draws.auxiliary[0],
                )
                .1
        };
        let width = 2.0 * scatter + 3.0 / self.rows.iter().enumerate().map(row_information).sum::<f64>();
        if !width.is_normal() {
            return;
        }
        // The level's dependence on each own effect, and that times their covariance.
        let mut slopes = vec![0.0; self.fresh.ncols()];
        for (index, term) in model.terms.iter().enumerate() {
            for (row, first) in
                rows.iter().filter_map(|&row| Some((row, *self.own.get(&(index, term.levels[row]))?)))
            {
                (0..term.width()).for_each(|a| slopes[first + a] += term.z[(row, a)] / rows.len() as f64);
            }
        }
        let blocks: Vec<_> = self
            .own
            .iter()
            .map(|(&(term, _), &first)| (self.draws.roots[term], first, model.terms[term].width()))
            .collect();
        let mut covariances = slopes.clone();
        for (draw, (weight, &level)) in weights.iter_mut().zip(&levels).enumerate() {
            covariances.fill(0.0);
            for (&(root, first, k), b) in
                blocks.iter().flat_map(|block| (0..block.2).map(move |b| (block, b)))
            {
                let loading: f64 = (b..k).map(|a| root[(draw, b * k + a)] * slopes[first + a]).sum();
                (b..k).for_each(|a| covariances[first + a] += root[(draw, b * k + a)] * loading);
            }
            let variance = dot(&slopes, &covariances);
            let centre = level
                - slopes.iter().enumerate().map(|(j, slope)| slope * self.fresh[(draw, j)]).sum::<f64>();
            let mut step = 0.0;
            if draw % UNMOVED_EVERY != 0 {
                step = (target + width.sqrt() * stream.sample::<f64, _>(StandardNormal) - level)
                    / (variance + width);
                covariances
                    .iter()
                    .enumerate()
                    .for_each(|(j, covariance)| self.fresh[(draw, j)] += step * covariance);
            }
            let ln_tilt = (target - centre).powi(2) / (variance + width)
                - (target - level - step * variance).powi(2) / width;
            let tilt = (1.0 + variance / width).sqrt() * exp(0.5 * ln_tilt.min(400.0));
            *weight *= UNMOVED_EVERY as f64 / (1.0 + (UNMOVED_EVERY - 1) as f64 * tilt);
        }
    }
}
