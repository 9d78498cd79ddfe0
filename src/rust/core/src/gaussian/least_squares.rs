//! Least squares by a streamed QR factorisation, dropping aliased columns as `lm()` does.

use crate::error::{Error, Result};
use crate::numeric::dense::{as_column, column, column_mut, solve_upper};
use crate::numeric::simd::add_scaled;
use crate::numeric::triangle::{self, TASK, absorb};
use crate::runtime::{Runtime, pieces};
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatRef};

/// A column is aliased when earlier ones leave less than this share of its norm, as in `lm()`.
const ALIASED: f64 = 1e-7;

pub struct Fit {
    /// The columns that are not aliased.
    pub kept: Vec<usize>,
    /// The upper root of X'X on the kept columns.
    pub root: Mat<f64>,
    pub coefficients: Vec<f64>,
    pub sum_of_squares: f64,
    /// Each aliased column, and its coefficients on the kept ones.
    pub aliases: Vec<(usize, Vec<f64>)>,
}

/// The triangle of [x, y] without the `omitted` rows, which must be ascending.
pub fn factor(runtime: &Runtime, x: MatRef<'_, f64>, y: &[f64], omitted: &[usize]) -> Result<Mat<f64>> {
    let (rows, p) = (x.nrows(), x.ncols());
    let parts = runtime.map(pieces(rows, TASK.max(rows.div_ceil(64))), |task| {
        Ok(triangle::of_rows(task.len(), p + 1, |block, mut out| {
            let (start, len) = (task.start + block.start, block.len());
            out.rb_mut().subcols_mut(0, p).copy_from(x.subrows(start, len));
            column_mut(out.rb_mut(), p).copy_from_slice(&y[start..start + len]);
            let skipped = omitted[omitted.partition_point(|&row| row < start)..].iter();
            skipped
                .take_while(|&&row| row < start + len)
                .for_each(|row| out.rb_mut().row_mut(row - start).fill(0.0));
        }))
    })?;
    let mut total = Mat::zeros(p + 1, p + 1);
    for mut part in parts {
        runtime.check()?;
        absorb(&mut total, part.as_mut());
    }
    if !total.is_all_finite() {
        return Err(Error::Input("the data hold values that are not finite, or too large to square".into()));
    }
    Ok(total)
}

impl Fit {
    /// From the triangle of [x, y].
    pub fn new(whole: MatRef<'_, f64>) -> Self {
        let response = whole.ncols() - 1;
        let (mut kept, mut dropped): (Vec<usize>, Vec<usize>) = ((0..response).collect(), Vec::new());
        let mut r = whole.to_owned();
        while let Some(at) =
            (0..kept.len()).find(|&j| r[(j, j)].abs() <= ALIASED * whole.col(kept[j]).norm_l2())
        {
            dropped.push(kept.remove(at));
            // Move the column to the end, which leaves one subdiagonal to rotate away.
            (at..response).for_each(|j| faer::perm::swap_cols_idx(r.as_mut(), j, j + 1));
            (at..response).for_each(|j| rotate_rows(&mut r, j));
        }
        let rank = kept.len();
        let root = r.submatrix(0, 0, rank, rank).to_owned();
        let mut solved = r.submatrix(0, rank, rank, dropped.len() + 1).to_owned();
        solve_upper(root.as_ref(), solved.as_mut());
        let aliases =
            dropped.iter().enumerate().map(|(k, &j)| (j, solved.col_as_slice(k + 1).to_vec())).collect();
        Self {
            kept,
            root,
            coefficients: solved.col_as_slice(0).to_vec(),
            sum_of_squares: r[(rank, rank)].powi(2),
            aliases,
        }
    }

    pub fn residuals(&self, runtime: &Runtime, x: MatRef<'_, f64>, y: &[f64], out: &mut [f64]) -> Result<()> {
        runtime.map(pieces(y.len(), TASK).zip(out.chunks_mut(TASK)), |(rows, out)| {
            out.copy_from_slice(&y[rows.clone()]);
            for (&j, coefficient) in self.kept.iter().zip(&self.coefficients) {
                add_scaled(out, -coefficient, &column(x, j)[rows.clone()]);
            }
            Ok(())
        })?;
        Ok(())
    }

    pub fn coefficient_column(&self) -> MatRef<'_, f64> {
        as_column(&self.coefficients)
    }
}

/// The Givens rotation that zeroes the entry below `(j, j)`.
fn rotate_rows(r: &mut Mat<f64>, j: usize) {
    let norm = r[(j, j)].hypot(r[(j + 1, j)]);
    if norm == 0.0 {
        return;
    }
    let (cos, sin) = (r[(j, j)] / norm, r[(j + 1, j)] / norm);
    for k in j..r.ncols() {
        let (upper, lower) = (r[(j, k)], r[(j + 1, k)]);
        (r[(j, k)], r[(j + 1, k)]) = (cos * upper + sin * lower, cos * lower - sin * upper);
    }
    r[(j + 1, j)] = 0.0;
}
