//! Losses whose Bayes action depends on the posterior only through the mean of some features.

use super::batches::{Batches, replicate_sums};
use crate::error::Result;
use crate::numeric::dense::{as_column, eigen, gram, multiply, multiply_into};
use faer::{Accum, Mat, MatRef};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Divergence {
    /// Features are the target's components.
    Squared,
    /// Features indicate the class.
    CrossEntropy,
    /// Features are the losses of the actions.
    Regret,
}

impl Divergence {
    /// What is gained, as judged by `after`, by acting on `after` and not on `before`.
    pub fn between(self, before: &[f64], after: &[f64]) -> f64 {
        let pairs = before.iter().zip(after);
        match self {
            Self::Squared => pairs.map(|(b, a)| (a - b) * (a - b)).sum(),
            Self::CrossEntropy => {
                pairs.map(|(&b, &a)| if a > 0.0 { a * (a / b).ln() - a + b } else { b }).sum::<f64>().max(0.0)
            }
            Self::Regret => {
                let chosen = pairs.min_by(|x, y| x.0.total_cmp(y.0)).map_or(0.0, |pair| *pair.1);
                chosen - after.iter().copied().fold(f64::INFINITY, f64::min)
            }
        }
    }

    /// Replicates of the divergence between two sets of replicate means.
    pub fn replicates(self, before: &Mat<f64>, after: &Mat<f64>) -> Vec<f64> {
        (0..before.ncols()).map(|k| self.between(before.col_as_slice(k), after.col_as_slice(k))).collect()
    }
}

pub struct Decision {
    /// A row per draw. The last column is ones, so that a product also gives the total weight.
    pub features: Mat<f64>,
    pub divergence: Divergence,
    pub batches: Batches,
}

impl Decision {
    pub fn new(features: MatRef<'_, f64>, divergence: Divergence, batches: usize) -> Self {
        let (draws, components) = features.shape();
        let mut padded = Mat::ones(draws, components + 1);
        padded.subcols_mut(0, components).copy_from(features);
        Self { features: padded, divergence, batches: Batches { draws, count: batches } }
    }

    pub fn components(&self) -> usize {
        self.features.ncols() - 1
    }

    /// For each column of `weights`: the weighted sums of the features, a column per batch.
    pub fn batch_sums(&self, weights: MatRef<'_, f64>) -> Vec<Mat<f64>> {
        let (width, count) = (self.features.ncols(), self.batches.count);
        let mut sums = Mat::zeros(width * count, weights.ncols());
        for batch in 0..count {
            let (start, len) = (self.batches.range(batch).start, self.batches.range(batch).len());
            let out = sums.subrows_mut(batch * width, width);
            multiply_into(
                out,
                Accum::Replace,
                self.features.subrows(start, len).transpose(),
                weights.subrows(start, len),
            );
        }
        (0..weights.ncols())
            .map(|j| MatRef::from_column_major_slice(sums.col_as_slice(j), width, count).to_owned())
            .collect()
    }

    /// Replicates of the features' mean, a column each.
    pub fn means(&self, weights: &[f64]) -> Mat<f64> {
        means_from(self.batch_sums(as_column(weights))[0].as_ref())
    }

    pub fn plain_means(&self) -> Mat<f64> {
        self.means(&vec![1.0; self.batches.draws])
    }
}

/// Replicate means from batch sums whose last row is the weight.
pub fn means_from(batch_sums: MatRef<'_, f64>) -> Mat<f64> {
    let (sums, last) = (replicate_sums(batch_sums), batch_sums.nrows() - 1);
    Mat::from_fn(last, sums.ncols(), |i, k| {
        let k = if sums[(last, k)] > 0.0 { k } else { 0 };
        sums[(i, k)] / sums[(last, k)]
    })
}

pub fn centred(values: MatRef<'_, f64>) -> Mat<f64> {
    let means: Vec<f64> = values.col_iter().map(|column| column.sum() / values.nrows() as f64).collect();
    Mat::from_fn(values.nrows(), values.ncols(), |i, j| values[(i, j)] - means[j])
}

/// Orthonormal axes that hold all but a hundred-thousandth of the variance of `values`' rows.
pub fn principal_axes(values: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let values = centred(values);
    let is_wide = values.ncols() > values.nrows();
    let (variances, vectors) =
        eigen(gram(if is_wide { values.transpose() } else { values.as_ref() }).as_ref())?;
    let mut spare = 1e-5 * variances.iter().sum::<f64>();
    let is_spare = |variance: &&f64| {
        spare -= **variance;
        spare >= 0.0
    };
    let dropped = variances.iter().take_while(is_spare).count().min(variances.len() - 1);
    let kept = vectors.subcols(dropped, variances.len() - dropped);
    if !is_wide {
        return Ok(kept.to_owned());
    }
    let mut axes = multiply(values.transpose(), kept);
    axes.col_iter_mut()
        .zip(&variances[dropped..])
        .for_each(|(mut axis, variance)| axis /= variance.sqrt().max(1e-300));
    Ok(axes)
}
