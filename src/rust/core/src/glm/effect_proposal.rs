//! Drawing a unit's own effects where its simulated responses need them.
//!
//! Effects drawn from their prior rarely explain an extreme response, so few draws get any
//! weight. Here most are drawn as if the unit's mean linear predictor, its level, had been
//! observed near a target. Importance weights undo that, and the rest of the draws stay with the
//! prior so that those weights are bounded.

use super::unit::Unit;
use crate::numeric::dense::column;
use crate::numeric::simd::{add_products, add_scaled, dispatch, exp};
use crate::runtime::Stream;
use faer::Mat;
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
    pub fn propose_effects(&mut self, simulated_at: &[f64], weights: &mut [f64], stream: &mut Stream) {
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
        let slopes = self.level_slopes(&rows);
        let covariances = self.covariances_with(&slopes);
        let count = levels.len();
        let (mut variances, mut centres) = (vec![0.0; count], levels.clone());
        for (j, &slope) in slopes.iter().enumerate() {
            add_scaled(&mut variances, slope, covariances.col_as_slice(j));
            add_scaled(&mut centres, -slope, self.fresh.col_as_slice(j));
        }
        let spread = width.sqrt();
        let step = |(draw, level): (usize, &f64)| match draw % UNMOVED_EVERY {
            0 => 0.0,
            _ => target + spread * stream.sample::<f64, _>(StandardNormal) - level,
        };
        let mut steps: Vec<f64> = levels.iter().enumerate().map(step).collect();
        dispatch(
            #[inline(always)]
            || {
                let (weights, steps) = (&mut weights[..count], &mut steps[..count]);
                for draw in 0..count {
                    let (variance, total) = (variances[draw], variances[draw] + width);
                    steps[draw] /= total;
                    let ln_tilt = (target - centres[draw]).powi(2) / total
                        - (target - levels[draw] - steps[draw] * variance).powi(2) / width;
                    let tilt = (total / width).sqrt() * exp(0.5 * ln_tilt.min(400.0));
                    weights[draw] *= UNMOVED_EVERY as f64 / (1.0 + (UNMOVED_EVERY - 1) as f64 * tilt);
                }
            },
        );
        for j in 0..slopes.len() {
            add_products(self.fresh.col_as_slice_mut(j), &steps, covariances.col_as_slice(j));
        }
    }

    /// The level's dependence on each own effect.
    fn level_slopes(&self, rows: &[usize]) -> Vec<f64> {
        let mut slopes = vec![0.0; self.fresh.ncols()];
        for (index, term) in self.model.terms.iter().enumerate() {
            for (row, first) in
                rows.iter().filter_map(|&row| Some((row, *self.own.get(&(index, term.levels[row]))?)))
            {
                (0..term.width()).for_each(|a| slopes[first + a] += term.z[(row, a)] / rows.len() as f64);
            }
        }
        slopes
    }

    /// Each own effect's prior covariance with the level, a row per draw.
    fn covariances_with(&self, slopes: &[f64]) -> Mat<f64> {
        let mut covariances = Mat::zeros(self.draws.count(), slopes.len());
        for (&(term, _), &first) in &self.own {
            let (k, root) = (self.model.terms[term].width(), self.draws.roots[term]);
            for b in 0..k {
                let mut loading = vec![0.0; self.draws.count()];
                (b..k).for_each(|a| add_scaled(&mut loading, slopes[first + a], column(root, b * k + a)));
                for a in b..k {
                    add_products(covariances.col_as_slice_mut(first + a), column(root, b * k + a), &loading);
                }
            }
        }
        covariances
    }
}
