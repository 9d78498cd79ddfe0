//! The posterior for a response as the draws whose simulated responses lie nearest to it.

use super::decision::{Decision, centred, means_from};
use crate::error::Result;
use crate::numeric::dense::column;
use crate::runtime::Runtime;
use faer::{Mat, MatRef};

pub struct Neighbours<'a> {
    responses: MatRef<'a, f64>,
    precisions: Vec<f64>,
}

impl<'a> Neighbours<'a> {
    /// `responses` has a row per draw. Distances are in their standard deviations.
    pub fn new(responses: MatRef<'a, f64>) -> Self {
        let precision = |values: faer::ColRef<'_, f64>| {
            Some(1.0 / values.squared_norm_l2()).filter(|p| p.is_finite()).unwrap_or(0.0)
        };
        Self { responses, precisions: centred(responses).col_iter().map(precision).collect() }
    }

    fn distances(&self, point: &[f64]) -> Vec<f64> {
        let mut distances = vec![0.0; self.responses.nrows()];
        for (j, (centre, precision)) in point.iter().zip(&self.precisions).enumerate() {
            distances
                .iter_mut()
                .zip(column(self.responses, j))
                .for_each(|(distance, value)| *distance += precision * (value - centre).powi(2));
        }
        distances
    }

    /// The `count` nearest draws, and any that tie with the farthest of them.
    pub fn nearest(&self, point: &[f64], count: usize) -> Vec<usize> {
        let distances = self.distances(point);
        let radius =
            *distances.clone().select_nth_unstable_by(count.min(distances.len()) - 1, f64::total_cmp).1;
        (0..distances.len()).filter(|&draw| distances[draw] <= radius).collect()
    }

    /// Replicates of the features' mean over these draws.
    pub fn means(decision: &Decision, draws: &[usize]) -> Mat<f64> {
        let mut sums = Mat::zeros(decision.features.ncols(), decision.batches.count);
        for k in 0..sums.nrows() {
            let feature = decision.features.col_as_slice(k);
            draws.iter().for_each(|&draw| sums[(k, decision.batches.of(draw))] += feature[draw]);
        }
        means_from(sums.as_ref())
    }

    /// Half the count that predicts the features best when each draw is left out. Noise
    /// is corrected for afterwards and smoothing is not, so fewer neighbours are better here.
    pub fn choose_count(&self, runtime: &Runtime, decision: &Decision) -> Result<usize> {
        let draws = self.responses.nrows();
        let counts: Vec<usize> = std::iter::successors(Some(16), |count| Some(count * 2))
            .take_while(|&count| count <= draws / 2)
            .collect();
        let errors = runtime.map((0..draws).step_by(draws.div_ceil(300)), |left_out| {
            let distances = self.distances(&self.responses.row(left_out).iter().copied().collect::<Vec<_>>());
            let mut order: Vec<usize> = (0..draws).filter(|&draw| draw != left_out).collect();
            let mut unsorted = &mut order[..];
            for &count in counts.iter().rev() {
                unsorted =
                    unsorted.select_nth_unstable_by(count, |a, b| distances[*a].total_cmp(&distances[*b])).0;
            }
            let error = |&count: &usize| -> f64 {
                let miss = |feature: &[f64]| {
                    order[..count].iter().map(|&draw| feature[draw]).sum::<f64>() / count as f64
                        - feature[left_out]
                };
                (0..decision.components()).map(|k| miss(decision.features.col_as_slice(k)).powi(2)).sum()
            };
            Ok(counts.iter().map(error).collect::<Vec<f64>>())
        })?;
        let total = |index: &usize| errors.iter().map(|errors| errors[*index]).sum::<f64>();
        let best = (0..counts.len()).min_by(|a, b| total(a).total_cmp(&total(b)));
        Ok(best.map_or(draws / 4, |index| counts[index] / 2).max(20))
    }
}
