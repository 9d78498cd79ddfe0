//! What other parts of the package ask about each row: its score, residual and working rows.

use super::expansion::Expansion;
use super::law::Law;
use super::model::{Model, Row};
use crate::error::Result;
use crate::runtime::{Runtime, pieces};
use faer::Mat;

impl Model<'_> {
    /// A matrix in which `fill` gives each row of the data `height` rows of `width` values, row after row.
    pub(super) fn tabulate(
        &self,
        runtime: &Runtime,
        (height, width): (usize, usize),
        fill: impl Fn(usize, &mut Row, &mut [f64]) + Sync,
    ) -> Result<Mat<f64>> {
        let size = height * width;
        runtime.reserve(3 * self.rows() * size)?;
        let mut values = vec![0.0; self.rows() * size];
        runtime.map(pieces(self.rows(), 1024).zip(values.chunks_mut(1024 * size)), |(task, out)| {
            let mut row = self.new_row();
            task.zip(out.chunks_mut(size)).for_each(|(index, out)| fill(index, &mut row, out));
            Ok(())
        })?;
        Ok(Mat::from_fn(self.rows() * height, width, |i, j| values[i * width + j]))
    }

    /// Rows by parameters.
    pub fn scores(&self, runtime: &Runtime, parameters: &[f64]) -> Result<Mat<f64>> {
        self.tabulate(runtime, (1, parameters.len()), |index, row, out| {
            self.differentiate(index, parameters, false, row);
            row.add_vector(out, &row.derivatives.score, |parameter| parameter);
        })
    }

    /// One working row per predictor for each row, whose cross-product is its expected information.
    pub fn working_rows(&self, runtime: &Runtime, parameters: &[f64]) -> Result<Mat<f64>> {
        let predictors = self.offsets.len();
        self.tabulate(runtime, (predictors, parameters.len()), |index, row, out| {
            self.load(index, parameters, row);
            self.law.outcomes(row.observed, &row.eta, &mut row.derivatives, &mut row.outcomes);
            let root = row.outcomes.information(predictors).root();
            for (axis, out) in root.each_row().zip(out.chunks_mut(parameters.len())) {
                row.add_vector(out, axis, |parameter| parameter);
            }
            out.iter_mut().for_each(|value| *value *= row.weight.sqrt());
        })
    }
}

impl Expansion<'_> {
    /// Columns of fitted values and standardised residuals: the mean and Pearson's residual, or for a
    /// latent response its location and the score for that. Its variance allows for what random effects absorb.
    pub fn residuals(&self, runtime: &Runtime) -> Result<Mat<f64>> {
        let is_latent = !matches!(self.model.law, Law::Response(_));
        self.model.tabulate(runtime, (1, 2), |index, row, out| {
            self.model.load(index, self.parameters, row);
            self.model.law.outcomes(row.observed, &row.eta, &mut row.derivatives, &mut row.outcomes);
            self.model.law.score(row.observed, &row.eta, &mut row.derivatives);
            let statistic = |response: f64, score: &[f64]| if is_latent { score[0] } else { response };
            let outcomes = || {
                let pairs = row.outcomes.iter().zip(&row.outcomes.responses);
                pairs.map(|((chance, score), (response, _))| (chance, statistic(response[0], score)))
            };
            let mean: f64 = outcomes().map(|(chance, value)| chance * value).sum();
            let variance: f64 = outcomes().map(|(chance, value)| chance * (value - mean).powi(2)).sum();
            let absorbed = self.absorbed_share(row, row.outcomes.information(row.eta.len())[(0, 0)]);
            let variance = variance * (1.0 - absorbed);
            out[0] = if is_latent { row.eta[0] } else { mean };
            out[1] =
                (statistic(row.observed[0], &row.derivatives.score) - mean) / variance.sqrt().max(1e-150);
        })
    }
}
