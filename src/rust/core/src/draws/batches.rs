//! The delete-a-batch jackknife. Batches are consecutive draws, so it allows for autocorrelation.
//!
//! "Replicates" of a quantity are its value from all draws, then without each batch in turn.

use faer::{Mat, MatRef};
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Batches {
    pub draws: usize,
    pub count: usize,
}

impl Batches {
    pub fn range(self, batch: usize) -> Range<usize> {
        (batch * self.draws).div_ceil(self.count)..((batch + 1) * self.draws).div_ceil(self.count)
    }

    pub fn of(self, draw: usize) -> usize {
        draw * self.count / self.draws
    }
}

/// Replicates of the row sums of a matrix with a column per batch. They are built by adding,
/// because one batch can hold nearly all the weight.
pub fn replicate_sums(parts: MatRef<'_, f64>) -> Mat<f64> {
    let count = parts.ncols();
    let mut sums = Mat::zeros(parts.nrows(), count + 1);
    for row in 0..parts.nrows() {
        let (mut earlier, mut later) = (0.0, 0.0);
        for batch in 0..count {
            sums[(row, batch + 1)] += earlier;
            sums[(row, count - batch)] += later;
            earlier += parts[(row, batch)];
            later += parts[(row, count - 1 - batch)];
        }
        sums[(row, 0)] = earlier;
    }
    sums
}

/// The bias and the standard error of `replicates[0]`.
pub fn jackknife(replicates: &[f64]) -> (f64, f64) {
    let (others, count) = (&replicates[1..], (replicates.len() - 1) as f64);
    let mean = others.iter().sum::<f64>() / count;
    let squares: f64 = others.iter().map(|value| (value - mean).powi(2)).sum();
    ((count - 1.0) * (mean - replicates[0]), ((count - 1.0) / count * squares).sqrt())
}
