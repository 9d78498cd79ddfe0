//! Interleaved subsets of the draws.
//!
//! A few thousand draws are plenty for one scenario, but error that all scenarios share does
//! not average out. So scenarios take turns on the folds, and every draw counts at a fraction
//! of the cost. Each fold has its share of every batch, so the jackknife still applies.

use super::decision::Decision;
use crate::glm::model::Draws;
use faer::{Mat, MatRef};

pub struct Fold {
    pub decision: Decision,
    index: usize,
    count: usize,
    fixed: Mat<f64>,
    auxiliary: Vec<f64>,
    effects: Vec<Mat<f64>>,
    roots: Vec<Mat<f64>>,
}

impl Fold {
    pub fn split(draws: &Draws, decision: &Decision, size: usize) -> Vec<Self> {
        let count = (draws.count() / size).max(1);
        let fold = |index: usize| {
            let rows = (draws.count() - index).div_ceil(count);
            let thin = |values: &MatRef<'_, f64>| {
                Mat::from_fn(rows, values.ncols(), |i, j| values[(index + i * count, j)])
            };
            let features = thin(&decision.features.subcols(0, decision.components()));
            Self {
                decision: Decision::new(features.as_ref(), decision.divergence, decision.batches.count),
                index,
                count,
                fixed: thin(&draws.fixed),
                auxiliary: draws.auxiliary.iter().copied().skip(index).step_by(count).collect(),
                effects: draws.effects.iter().map(thin).collect(),
                roots: draws.roots.iter().map(thin).collect(),
            }
        };
        (0..count).map(fold).collect()
    }

    pub fn draws(&self) -> Draws<'_> {
        Draws {
            fixed: self.fixed.as_ref(),
            auxiliary: &self.auxiliary,
            effects: self.effects.iter().map(Mat::as_ref).collect(),
            roots: self.roots.iter().map(Mat::as_ref).collect(),
        }
    }

    pub fn weights(&self, all: &[f64]) -> Vec<f64> {
        all.iter().copied().skip(self.index).step_by(self.count).collect()
    }
}
