//! Ordinary or two-stage least squares on columns that have had the effects projected out.

use super::effects::Effects;
use crate::error::{Error, Result};
use crate::gaussian::least_squares::{Fit, factor};
use crate::gaussian::refit::is_perfect;
use crate::numeric::dense::{as_column, column, column_mut, invert_upper, multiply};
use crate::runtime::Runtime;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};

/// A column is lost to a projection that leaves less than this share of its norm, as in `lm()`.
const VANISHED: f64 = 1e-7;

/// Unweighted data. The instruments include the regressors that are their own.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub x: MatRef<'a, f64>,
    pub y: &'a [f64],
    pub instruments: Option<MatRef<'a, f64>>,
    pub factors: &'a [&'a [i32]],
    pub weights: &'a [f64],
}

pub struct Solution {
    /// Its root is that of the regressors as the instruments predict them, and its sum of squares
    /// is that of the structural residuals.
    pub fit: Fit,
    /// An orthonormal basis of the instruments.
    pub basis: Option<Mat<f64>>,
    pub df: f64,
}

impl Data<'_> {
    pub fn check(&self) -> Result<()> {
        let lengths = [self.x.nrows(), self.weights.len(), self.instruments.unwrap_or(self.x).nrows()];
        if lengths.iter().any(|&length| length != self.y.len()) {
            return Err(Error::Input("the model's variables differ in length".into()));
        }
        Ok(())
    }

    /// Writes a column's weighted residuals on the effects, and returns the sums of squares before
    /// and after.
    fn absorb(&self, effects: Option<&Effects>, source: &[f64], out: &mut [f64]) -> (f64, f64) {
        // A row that is left out must leave no trace, however large it is.
        let (mut before, mut after) = (0.0, 0.0);
        for ((out, &value), &weight) in out.iter_mut().zip(source).zip(self.weights) {
            *out = if weight > 0.0 { value } else { 0.0 };
            before += weight * *out * *out;
        }
        if let Some(effects) = effects {
            effects.project_out(out);
        }
        for (value, weight) in out.iter_mut().zip(self.weights) {
            *value *= weight.sqrt();
            after += *value * *value;
        }
        (before, after)
    }

    /// Writes the absorbed regressors and the residuals, both weighted.
    pub fn solve(
        &self,
        runtime: &Runtime,
        effects: Option<&Effects>,
        mut x: MatMut<'_, f64>,
        residuals: &mut [f64],
    ) -> Result<Solution> {
        let (rows, z) = (self.y.len(), self.instruments.unwrap_or(self.x.subcols(0, 0)));
        runtime.reserve(rows * (x.ncols() + 3 * z.ncols() + 1))?;
        let (mut y, mut instruments) = (vec![0.0; rows], Mat::zeros(rows, z.ncols()));
        let sources = (0..x.ncols()).map(|j| column(self.x, j)).chain((0..z.ncols()).map(|j| column(z, j)));
        let outs = x.rb_mut().col_iter_mut().chain(instruments.col_iter_mut());
        let outs = outs.map(|out| column_mut(out.as_mat_mut(), 0));
        let jobs = std::iter::once((self.y, &mut y[..])).chain(sources.zip(outs)).enumerate();
        let sizes = runtime.map(jobs, |(place, (source, out))| {
            let (before, after) = self.absorb(effects, source, out);
            if place > 0 && before.is_finite() && after <= VANISHED * VANISHED * before {
                out.fill(0.0);
            }
            Ok(before)
        })?;
        let x = x.rb();
        let basis = self.instruments.map(|_| orthonormal(runtime, instruments.as_ref(), &y)).transpose()?;
        let mut fit = match &basis {
            None => Fit::new(factor(runtime, x, &y, &[])?.as_ref()),
            Some(basis) => second_stage(runtime, basis.as_ref(), x, &y)?,
        };
        fit.residuals(runtime, x, &y, residuals)?;
        fit.sum_of_squares = as_column(residuals).squared_norm_l2();
        let count = self.weights.iter().filter(|&&weight| weight > 0.0).count();
        let df = count as f64 - (fit.kept.len() + effects.map_or(0, |effects| effects.rank)) as f64;
        if df < 1.0 || is_perfect(fit.sum_of_squares, sizes[0], count) {
            residuals.fill(0.0);
            fit.sum_of_squares = 0.0;
        }
        Ok(Solution { fit, basis, df })
    }
}

pub(super) fn take_rows(matrix: MatRef<'_, f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, j| matrix[(rows[i], j)])
}

pub(super) fn take_columns(matrix: MatRef<'_, f64>, columns: &[usize]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), columns.len(), |i, j| matrix[(i, columns[j])])
}

fn orthonormal(runtime: &Runtime, instruments: MatRef<'_, f64>, y: &[f64]) -> Result<Mat<f64>> {
    let reduced = Fit::new(factor(runtime, instruments, y, &[])?.as_ref());
    let kept = take_columns(instruments, &reduced.kept);
    Ok(multiply(kept.as_ref(), invert_upper(reduced.root.as_ref()).as_ref()))
}

/// Least squares on the instruments' coordinates.
fn second_stage(runtime: &Runtime, basis: MatRef<'_, f64>, x: MatRef<'_, f64>, y: &[f64]) -> Result<Fit> {
    let mut first_stage = multiply(basis.transpose(), x);
    for (mut predicted, regressor) in first_stage.col_iter_mut().zip(x.col_iter()) {
        if regressor.is_all_finite() && predicted.norm_l2() <= VANISHED * regressor.norm_l2() {
            predicted.fill(0.0);
        }
    }
    let reduced = multiply(basis.transpose(), as_column(y));
    Ok(Fit::new(factor(runtime, first_stage.as_ref(), reduced.col_as_slice(0), &[])?.as_ref()))
}
