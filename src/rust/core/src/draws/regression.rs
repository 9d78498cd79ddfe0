//! The posterior mean as a regression of the features on the simulated responses.

use super::batches::replicate_sums;
use super::decision::{Decision, Divergence};
use super::estimate::Scenarios;
use super::support::Layout;
use crate::error::{Error, Result};
use crate::numeric::dense::{cholesky, column, multiply, solve_lower, solve_upper};
use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::Runtime;
use faer::{Mat, MatRef};

const FIVE_KNOTS: [f64; 5] = [0.02, 0.2, 0.5, 0.8, 0.98];

/// The logits of the values' ranks, which make a skewed response well behaved.
fn rank_scores(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let score = |value: &f64| {
        let below =
            sorted.partition_point(|other| other < value) + sorted.partition_point(|other| other <= value);
        (below as f64 / (2 * sorted.len() - below) as f64).ln()
    };
    values.iter().map(score).collect()
}

fn common_level(responses: &[Vec<f64>]) -> Vec<f64> {
    let mut level = vec![0.0; responses[0].len()];
    responses.iter().for_each(|values| add_scaled(&mut level, 1.0 / responses.len() as f64, values));
    level
}

/// Regressors with an entry per draw and a last one for the observed data.
struct Basis<'a> {
    columns: Vec<Vec<f64>>,
    weights: &'a [f64],
}

impl Basis<'_> {
    fn push(&mut self, mut values: Vec<f64>) {
        let mean = dot(self.weights, &values);
        values.iter_mut().for_each(|value| *value -= mean);
        let spread = self.weights.iter().zip(&values).map(|(w, value)| w * value * value).sum::<f64>().sqrt();
        if spread > 1e-12 * mean.abs() && spread > 0.0 {
            self.columns.push(values.into_iter().map(|value| value / spread).collect());
        }
    }

    /// The curved terms of a natural cubic spline with knots at these quantiles.
    fn push_spline(&mut self, values: &[f64], levels: &[f64]) {
        let mut sorted = values[..self.weights.len()].to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let mut knots: Vec<f64> =
            levels.iter().map(|level| sorted[(level * sorted.len() as f64) as usize]).collect();
        knots.dedup();
        let [inner @ .., penultimate, last] = &knots[..] else { return };
        let ramp =
            |x: f64, knot: f64| ((x - knot).max(0.0).powi(3) - (x - last).max(0.0).powi(3)) / (last - knot);
        for &knot in inner {
            self.push(values.iter().map(|&x| ramp(x, knot) - ramp(x, *penultimate)).collect());
        }
    }

    /// Splines of the responses' common level and of their scatter about it. A variance is
    /// learnt from these, and no sum of terms in single responses can express them.
    fn push_level_and_spread(&mut self, responses: &[Vec<f64>]) {
        let level = common_level(responses);
        let scatter = |entry: usize| {
            responses.iter().map(|values| (values[entry] - level[entry]).powi(2)).sum::<f64>().sqrt()
        };
        let spread: Vec<f64> = (0..level.len()).map(scatter).collect();
        for values in [level, spread] {
            self.push_spline(&values, &FIVE_KNOTS);
            self.push(values);
        }
    }

    /// Calls `visit` with the first replicates' fitted features, a column per entry.
    fn fit(
        &self,
        runtime: &Runtime,
        decision: &Decision,
        replicates: usize,
        mut visit: impl FnMut(usize, Mat<f64>),
    ) -> Result<()> {
        let (draws, width, components) = (self.weights.len(), self.columns.len() + 1, decision.components());
        let basis =
            Mat::from_fn(draws + 1, width, |i, j| self.columns.get(j).map_or(1.0, |values| values[i]));
        let mut parts = Mat::zeros(width * (width + components), decision.batches.count);
        for batch in 0..decision.batches.count {
            runtime.check()?;
            let (start, len) = (decision.batches.range(batch).start, decision.batches.range(batch).len());
            let weighted = Mat::from_fn(width, len, |j, i| self.weights[start + i] * basis[(start + i, j)]);
            let mut part = faer::MatMut::from_column_major_slice_mut(
                parts.col_as_slice_mut(batch),
                width,
                width + components,
            );
            part.as_mut()
                .subcols_mut(0, width)
                .copy_from(multiply(weighted.as_ref(), basis.subrows(start, len)));
            let features = decision.features.submatrix(start, 0, len, components);
            part.subcols_mut(width, components).copy_from(multiply(weighted.as_ref(), features));
        }
        let sums = replicate_sums(parts.as_ref());
        for replicate in 0..replicates {
            runtime.check()?;
            let mut normal =
                MatRef::from_column_major_slice(sums.col_as_slice(replicate), width, width + components)
                    .to_owned();
            (0..width - 1).for_each(|j| normal[(j, j)] += 1e-9);
            let (gram, mut solution) = normal.split_at_col_mut(width);
            let root = cholesky(gram.as_ref())
                .ok_or_else(|| Error::Numerical("the simulated responses cannot be regressed on".into()))?;
            solve_lower(root.as_ref(), solution.as_mut());
            solve_upper(root.transpose(), solution.as_mut());
            visit(replicate, multiply(solution.as_ref().transpose(), basis.transpose()));
        }
        Ok(())
    }
}

/// Beyond this many rows in a unit, a stand-in for the value costs more than it saves.
pub const WIDEST_STAND_IN: usize = 100;

/// The squared shift of the features that a regression predicts for each draw's responses. It is
/// curved in their common level, because an extreme cluster is put down to its own effect.
pub fn stand_in(
    runtime: &Runtime,
    decision: &Decision,
    weights: &[f64],
    responses: MatRef<'_, f64>,
) -> Result<Vec<f64>> {
    let mut basis = Basis { columns: Vec::new(), weights };
    (0..responses.ncols().min(WIDEST_STAND_IN))
        .for_each(|j| basis.push([column(responses, j), &[0.0]].concat()));
    if !basis.columns.is_empty() {
        basis.push_spline(&common_level(&basis.columns), &[0.002, 0.02, 0.2, 0.8, 0.98, 0.998]);
    }
    let (before, mut values) = (decision.means(weights), Vec::new());
    basis.fit(runtime, decision, 1, |_, fitted| {
        values = (0..weights.len())
            .map(|draw| Divergence::Squared.between(before.col_as_slice(0), fitted.col_as_slice(draw)))
            .collect();
    })?;
    Ok(values)
}

/// `responses` has a row per draw. `observed` is empty for data not yet collected.
/// `None` if there are too few draws for so many responses.
pub fn scenarios(
    runtime: &Runtime,
    decision: &Decision,
    weights: &[f64],
    responses: MatRef<'_, f64>,
    observed: &[f64],
    is_additive: bool,
) -> Result<Option<Scenarios>> {
    let (draws, count) = responses.shape();
    let effective = 1.0 / dot(weights, weights);
    if 5.0 * count as f64 > effective {
        return Ok(None);
    }
    let mut basis = Basis { columns: Vec::new(), weights };
    let with_observed =
        |j: usize| [column(responses, j), &[observed.get(j).copied().unwrap_or(0.0)]].concat();
    (0..count).for_each(|j| basis.push(with_observed(j)));
    if is_additive && count == 1 {
        basis.push_spline(&with_observed(0), &FIVE_KNOTS);
    } else if is_additive && !basis.columns.is_empty() {
        let raw = basis.columns.clone();
        let scores: Vec<Vec<f64>> = raw.iter().map(|values| rank_scores(values)).collect();
        for responses in [&raw, &scores] {
            basis.push_level_and_spread(responses);
        }
        for values in scores.into_iter().filter(|_| 100.0 * count as f64 <= effective) {
            basis.push_spline(&values, &[0.05, 0.35, 0.65, 0.95]);
            basis.push(values);
        }
    }
    if is_additive && count > 1 && decision.divergence != Divergence::Squared {
        // A probability or a loss is a curved function of an index, which no sum of terms is.
        let mut indices = Mat::new();
        basis.fit(runtime, decision, 1, |_, fitted| indices = fitted.transpose().to_owned())?;
        let distinct = decision.components() - usize::from(decision.divergence == Divergence::CrossEntropy);
        (0..distinct.min(4)).for_each(|k| basis.push_spline(indices.col_as_slice(k), &FIVE_KNOTS));
    }
    let before = decision.means(weights);
    let mut values = Mat::zeros(draws + 1, before.ncols());
    basis.fit(runtime, decision, values.ncols(), |replicate, mut fitted| {
        for entry in 0..=draws {
            let after = fitted.col_as_slice_mut(entry);
            if decision.divergence == Divergence::CrossEntropy {
                let total: f64 = after.iter().map(|p| p.max(0.0)).sum();
                after.iter_mut().for_each(|p| *p = p.max(0.0) / total);
            }
            values[(entry, replicate)] = decision.divergence.between(before.col_as_slice(replicate), after);
        }
    })?;
    Ok(Some(Scenarios {
        observed: if observed.is_empty() { f64::NAN } else { values[(draws, 0)] },
        values: values.subrows(0, draws).to_owned(),
        mass: Mat::from_fn(draws, decision.batches.count, |i, batch| {
            if decision.batches.of(i) == batch { weights[i] } else { 0.0 }
        }),
        layout: Layout::Sampled,
        ties: Vec::new(),
        control: None,
    }))
}
