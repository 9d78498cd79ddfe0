//! Interleaved subsets of the draws.
//!
//! A few thousand draws are plenty for one scenario, but error that all scenarios share does
//! not average out. So scenarios take turns on the folds, and every draw counts at a fraction
//! of the cost. Each fold has its share of every batch, so the jackknife still applies.

use super::decision::Decision;
use faer::{Mat, MatRef};

pub struct Fold {
    pub decision: Decision,
    pub index: usize,
    pub count: usize,
}

impl Fold {
    /// Folds of at least `size` draws, or else one of them all.
    pub fn split(decision: &Decision, size: usize) -> Vec<Self> {
        let count = (decision.batches.draws / size).max(1);
        let fold = |index: usize| {
            let features = every(decision.features.subcols(0, decision.components()), index, count);
            let decision = Decision::new(features.as_ref(), decision.divergence, decision.batches.count);
            Self { decision, index, count }
        };
        (0..count).map(fold).collect()
    }

    pub fn rows(&self, all: MatRef<'_, f64>) -> Mat<f64> {
        every(all, self.index, self.count)
    }

    pub fn values(&self, all: &[f64]) -> Vec<f64> {
        all.iter().copied().skip(self.index).step_by(self.count).collect()
    }
}

fn every(all: MatRef<'_, f64>, first: usize, step: usize) -> Mat<f64> {
    Mat::from_fn((all.nrows() - first).div_ceil(step), all.ncols(), |i, j| all[(first + i * step, j)])
}
