//! The whitened design Z, whose rows are produced on demand from memory the caller holds.

use super::penalised::RandomPart;
use crate::error::Result;
use crate::numeric::dense::{
    add_gram, as_column, column, column_mut, multiply, multiply_upper_into, solve_lower, solve_upper,
};
use crate::numeric::simd::{add_scaled, dispatch, dot};
use crate::numeric::triangle::{self, BLOCK, TASK, absorb};
use crate::runtime::{Runtime, pieces};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// Z = [basis · transform, random part], except that the first rows may be given outright.
pub struct Design<'a> {
    basis: MatRef<'a, f64>,
    /// Upper triangular.
    transform: Mat<f64>,
    head: Mat<f64>,
    random: Option<&'a RandomPart>,
}

/// A unit's rows of Z on the columns they touch, with their residuals as a last column.
/// A unit with more rows than columns is rotated to a triangle, which changes no result.
pub struct UnitRows {
    pub values: Mat<f64>,
    /// The random-effect columns that follow the fixed ones.
    pub support: Vec<usize>,
    /// The number of rows before rotation.
    pub count: usize,
}

/// −T V₁' from the reflectors V, whose first rows V₁ are `top`.
fn transform_from_gram(runtime: &Runtime, top: MatRef<f64>, below: MatRef<f64>) -> Result<Mat<f64>> {
    let rank = top.ncols();
    let parts = runtime.map(pieces(below.nrows(), TASK.max(below.nrows().div_ceil(64))), |task| {
        let mut part = Mat::zeros(rank, rank);
        for block in pieces(task.len(), 2 * BLOCK) {
            runtime.check()?;
            add_gram(part.as_mut(), below.subrows(task.start + block.start, block.len()));
        }
        Ok(part)
    })?;
    let mut gram = parts.into_iter().fold(Mat::zeros(rank, rank), |total, part| total + part);
    add_gram(gram.as_mut(), top);
    (0..rank).for_each(|j| gram[(j, j)] = if top[(j, j)] == 0.0 { 1.0 } else { top[(j, j)] });
    let mut transform = -top.transpose();
    solve_upper(gram.transpose(), transform.as_mut());
    Ok(transform)
}

/// The same from Q's first rows, as V₁⁻¹(Q₁ − I). It must come out upper triangular with a diagonal
/// of minus ones, which shows both that the rows are the right ones and that they kept their digits.
fn transform_from_rows(top: MatRef<f64>, mut rows: Mat<f64>) -> Option<Mat<f64>> {
    let rank = top.ncols();
    (0..rank).for_each(|j| rows[(j, j)] -= 1.0);
    solve_lower(top, rows.as_mut());
    let exact =
        Mat::from_fn(rank, rank, |i, j| if i < j { rows[(i, j)] } else { -f64::from(u8::from(i == j)) });
    (rows.is_all_finite() && (&rows - &exact).norm_max() < 1e-13).then_some(exact)
}

impl<'a> Design<'a> {
    /// From weighted predictors and the inverse of the posterior precision's upper root.
    pub fn explicit(basis: MatRef<'a, f64>, transform: Mat<f64>, random: Option<&'a RandomPart>) -> Self {
        Self { basis, head: Mat::zeros(0, basis.ncols()), transform, random }
    }

    /// The thin Q of a LINPACK factorisation, with its columns multiplied by `scales`.
    ///
    /// With V the reflectors and T⁻¹ = strict upper(V'V) + diag(V), Q = [I; 0] − V T V₁'.
    /// V'V costs a pass over the data, which is saved if Q's `first_rows` are given and check out.
    pub fn householder(
        runtime: &Runtime,
        packed: MatRef<'a, f64>,
        diagonal: &[f64],
        scales: &[f64],
        first_rows: Option<Mat<f64>>,
    ) -> Result<Self> {
        let (rows, rank) = (packed.nrows(), scales.len());
        let basis = packed.subcols(0, rank);
        // LINPACK skips the reflection of a last row, and leaves a stale diagonal entry.
        let is_reflected = |j: usize| j + 1 < rows && diagonal[j] != 0.0;
        let top = Mat::from_fn(rank, rank, |i, j| match i.cmp(&j) {
            std::cmp::Ordering::Greater => basis[(i, j)],
            std::cmp::Ordering::Equal if is_reflected(j) => diagonal[j],
            _ => 0.0,
        });
        let mut transform = match first_rows.and_then(|rows| transform_from_rows(top.as_ref(), rows)) {
            Some(transform) => transform,
            None => transform_from_gram(runtime, top.as_ref(), basis.subrows(rank, rows - rank))?,
        };
        transform.col_iter_mut().zip(scales).for_each(|(mut column, scale)| column *= *scale);
        let mut head = multiply(top.as_ref(), transform.as_ref());
        (0..rank).for_each(|j| head[(j, j)] += scales[j]);
        Ok(Self { basis, transform, head, random: None })
    }

    pub fn rows(&self) -> usize {
        self.basis.nrows()
    }

    /// The number of fixed-effect columns, which are the ones a target can involve.
    pub fn fixed(&self) -> usize {
        self.transform.ncols()
    }

    pub fn random(&self) -> Option<&RandomPart> {
        self.random
    }

    /// The number of columns, the random effects' included.
    pub fn columns(&self) -> usize {
        self.fixed() + self.random.map_or(0, RandomPart::columns)
    }

    /// Z times a vector, without forming Z.
    pub fn times(&self, values: &[f64]) -> Vec<f64> {
        let (fixed, effects) = values.split_at(self.fixed());
        let mut out = vec![0.0; self.rows()];
        let (head, below) = out.split_at_mut(self.head.nrows());
        head.copy_from_slice(multiply(self.head.as_ref(), as_column(fixed)).col_as_slice(0));
        let weights = multiply(self.transform.as_ref(), as_column(fixed));
        dispatch(
            #[inline(always)]
            || {
                (0..fixed.len())
                    .for_each(|j| add_scaled(below, weights[(j, 0)], &column(self.basis, j)[head.len()..]))
            },
        );
        if let Some(random) = self.random {
            random.add_times(effects, &mut out);
        }
        out
    }

    /// Z' times a vector.
    pub fn transposed_times(&self, values: &[f64]) -> Vec<f64> {
        let (head, below) = values.split_at(self.head.nrows());
        let mut crossed = vec![0.0; self.fixed()];
        dispatch(
            #[inline(always)]
            || {
                for (j, total) in crossed.iter_mut().enumerate() {
                    *total = dot(below, &column(self.basis, j)[head.len()..]);
                }
            },
        );
        let fixed = multiply(self.transform.transpose(), as_column(&crossed))
            + multiply(self.head.transpose(), as_column(head));
        [fixed.col_as_slice(0), &self.random.map_or_else(Vec::new, |random| random.transposed_times(values))]
            .concat()
    }

    /// Writes the fixed columns of consecutive rows.
    pub fn fill_range(&self, rows: Range<usize>, mut out: MatMut<'_, f64>) {
        multiply_upper_into(
            out.rb_mut(),
            self.basis.subrows(rows.start, rows.len()),
            self.transform.as_ref(),
        );
        for row in rows.start..rows.end.min(self.head.nrows()) {
            out.rb_mut().row_mut(row - rows.start).copy_from(self.head.row(row));
        }
    }

    /// Writes the fixed columns of any rows.
    pub fn fill_rows(&self, rows: &[usize], mut out: MatMut<'_, f64>) {
        let mut gathered = Mat::zeros(rows.len(), self.fixed());
        for j in 0..self.fixed() {
            let source = column(self.basis, j);
            gathered.col_as_slice_mut(j).iter_mut().zip(rows).for_each(|(value, &row)| *value = source[row]);
        }
        multiply_upper_into(out.rb_mut(), gathered.rb(), self.transform.as_ref());
        for (index, &row) in rows.iter().enumerate().filter(|(_, row)| **row < self.head.nrows()) {
            out.rb_mut().row_mut(index).copy_from(self.head.row(row));
        }
    }

    /// Writes the fixed columns of any rows, then the random-effect columns in `support`.
    pub fn fill_whole_rows(&self, rows: &[usize], support: &[usize], mut out: MatMut<'_, f64>) {
        self.fill_rows(rows, out.rb_mut().subcols_mut(0, self.fixed()));
        if let Some(random) = self.random {
            random.fill(rows, support, out.subcols_mut(self.fixed(), support.len()));
        }
    }

    pub fn unit(&self, runtime: &Runtime, rows: &[usize], residuals: &[f64]) -> Result<UnitRows> {
        let support = self.random.map_or_else(Vec::new, |random| random.support(rows));
        let width = self.fixed() + support.len() + 1;
        runtime.reserve(3 * width * rows.len().min(width))?;
        let fill = |rows: &[usize]| {
            let mut out = Mat::zeros(rows.len(), width);
            self.fill_whole_rows(rows, &support, out.as_mut());
            column_mut(out.as_mut(), width - 1)
                .iter_mut()
                .zip(rows)
                .for_each(|(value, &row)| *value = residuals[row]);
            out
        };
        let values = if rows.len() <= width {
            fill(rows)
        } else {
            let mut rotated = Mat::zeros(width, width);
            for block in rows.chunks(triangle::BLOCK) {
                runtime.check()?;
                absorb(&mut rotated, fill(block).as_mut());
            }
            rotated
        };
        Ok(UnitRows { values, support, count: rows.len() })
    }
}
