//! The few dense operations needed, instantiated once so that faer compiles once.

use crate::error::{Error, Result};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

type View<'a> = MatRef<'a, f64>;

pub fn as_column(values: &[f64]) -> View<'_> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

/// A column of a column-major matrix.
#[inline(always)]
pub fn column(matrix: View<'_>, index: usize) -> &[f64] {
    matrix.col(index).try_as_col_major().expect("column-major storage").as_slice()
}

#[inline(always)]
pub fn column_mut(matrix: MatMut<'_, f64>, index: usize) -> &mut [f64] {
    matrix.col_mut(index).try_as_col_major_mut().expect("column-major storage").as_slice_mut()
}

pub fn multiply_into(out: MatMut<'_, f64>, mode: Accum, left: View, right: View) {
    faer::linalg::matmul::matmul(out, mode, left, right, 1.0, Par::Seq);
}

pub fn multiply(left: View, right: View) -> Mat<f64> {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    multiply_into(out.as_mut(), Accum::Replace, left, right);
    out
}

/// Below this order a full product beats one that skips a triangle.
const TRIANGULAR_FROM: usize = 48;

/// `out = left * upper`, where `upper` holds zeros below its diagonal.
pub fn multiply_upper_into(out: MatMut<'_, f64>, left: View, upper: View) {
    if upper.ncols() < TRIANGULAR_FROM {
        return multiply_into(out, Accum::Replace, left, upper);
    }
    let (full, triangle) = (BlockStructure::Rectangular, BlockStructure::TriangularUpper);
    triangular::matmul(out, full, Accum::Replace, left, full, upper, triangle, 1.0, Par::Seq);
}

/// `out = left * lower`, where `lower` holds zeros above its diagonal.
pub fn multiply_lower_into(out: MatMut<'_, f64>, left: View, lower: View) {
    if lower.ncols() < TRIANGULAR_FROM {
        return multiply_into(out, Accum::Replace, left, lower);
    }
    let (full, triangle) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
    triangular::matmul(out, full, Accum::Replace, left, full, lower, triangle, 1.0, Par::Seq);
}

/// Adds `rows' rows` to `out`. Only the lower triangle is meaningful.
pub fn add_gram(out: MatMut<'_, f64>, rows: View) {
    if rows.ncols() < TRIANGULAR_FROM {
        return multiply_into(out, Accum::Add, rows.transpose(), rows);
    }
    let (full, triangle) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
    triangular::matmul(out, triangle, Accum::Add, rows.transpose(), full, rows, full, 1.0, Par::Seq);
}

/// The lower triangle of `rows' rows`.
pub fn gram(rows: View) -> Mat<f64> {
    let mut out = Mat::zeros(rows.ncols(), rows.ncols());
    add_gram(out.as_mut(), rows);
    out
}

/// The lower Cholesky factor, if the matrix is positive definite. Reads the lower triangle.
pub fn cholesky(matrix: View) -> Option<Mat<f64>> {
    matrix.llt(Side::Lower).ok().map(|factor| factor.L().to_owned())
}

pub fn solve_lower(lower: View, right: MatMut<'_, f64>) {
    solve_lower_triangular_in_place(lower, right, Par::Seq);
}

pub fn solve_upper(upper: View, right: MatMut<'_, f64>) {
    solve_upper_triangular_in_place(upper, right, Par::Seq);
}

pub fn invert_upper(upper: View) -> Mat<f64> {
    let mut inverse = Mat::identity(upper.nrows(), upper.nrows());
    solve_upper(upper, inverse.as_mut());
    inverse
}

pub(super) fn no_eigenvalues() -> Error {
    Error::Numerical("an eigendecomposition did not converge".into())
}

/// Ascending eigenvalues and their vectors. Reads the lower triangle.
pub fn eigen(matrix: View) -> Result<(Vec<f64>, Mat<f64>)> {
    let parts = matrix.self_adjoint_eigen(Side::Lower).map_err(|_| no_eigenvalues())?;
    Ok((parts.S().column_vector().iter().copied().collect(), parts.U().to_owned()))
}

/// The product of a matrix and a vector.
pub fn apply(matrix: View, vector: &[f64]) -> Vec<f64> {
    multiply(matrix, as_column(vector)).col_as_slice(0).to_vec()
}

/// A'BA.
pub fn sandwich(a: View, b: View) -> Mat<f64> {
    multiply(a.transpose(), multiply(b, a).as_ref())
}

/// The inverse of the matrix with this lower Cholesky factor.
pub fn inverse_from(lower: &Mat<f64>) -> Mat<f64> {
    let root = invert_upper(lower.transpose());
    multiply(root.as_ref(), root.transpose())
}

/// Solves with the matrix that has this lower Cholesky factor.
pub fn solved(lower: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    let mut solution = Mat::from_fn(vector.len(), 1, |i, _| vector[i]);
    solve_lower(lower.as_ref(), solution.as_mut());
    solve_upper(lower.transpose(), solution.as_mut());
    solution.col_as_slice(0).to_vec()
}
