//! Matrices so small that calling faer would cost more than the arithmetic. They are stored by row.

use super::simd::{add_scaled, dot};
use std::ops::{Index, IndexMut};

#[derive(Clone, Default)]
pub struct Small {
    pub rows: usize,
    pub columns: usize,
    pub values: Vec<f64>,
}

impl Index<(usize, usize)> for Small {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.values[i * self.columns + j]
    }
}

impl IndexMut<(usize, usize)> for Small {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.values[i * self.columns + j]
    }
}

impl Small {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, values: vec![0.0; rows * columns] }
    }

    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(rows * columns);
        (0..rows).for_each(|i| values.extend((0..columns).map(|j| entry(i, j))));
        Self { rows, columns, values }
    }

    pub fn of(matrix: faer::MatRef<'_, f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }

    pub fn identity(order: usize) -> Self {
        let mut identity = Self::zeros(order, order);
        (0..order).for_each(|i| identity[(i, i)] = 1.0);
        identity
    }

    pub fn view(&self) -> faer::MatRef<'_, f64> {
        faer::MatRef::from_row_major_slice(&self.values, self.rows, self.columns)
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.columns..][..self.columns]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.columns..][..self.columns]
    }

    pub fn each_row(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.columns)
    }

    #[inline(always)]
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        (0..self.rows).map(|i| dot(self.row(i), vector)).collect()
    }

    /// The sum of the rows, each times its weight.
    #[inline(always)]
    pub fn combine(&self, weights: &[f64]) -> Vec<f64> {
        let mut total = vec![0.0; self.columns];
        for (i, weight) in weights.iter().enumerate() {
            add_scaled(&mut total, *weight, self.row(i));
        }
        total
    }

    /// `self * other'`.
    #[inline(always)]
    pub fn times_rows(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.rows, other.rows);
        for i in 0..self.rows {
            for (j, entry) in product.row_mut(i).iter_mut().enumerate() {
                *entry = dot(self.row(i), other.row(j));
            }
        }
        product
    }

    /// Adds `left' diag(weight) right`.
    #[inline(always)]
    pub fn add_cross(&mut self, left: &Self, weight: impl Fn(usize) -> f64, right: &Self) {
        for j in 0..left.rows {
            let weight = weight(j);
            for (a, value) in left.row(j).iter().enumerate() {
                add_scaled(self.row_mut(a), weight * value, right.row(j));
            }
        }
    }

    /// Adds `scale * left * right`.
    #[inline(always)]
    pub fn add_product(&mut self, scale: impl Fn(usize) -> f64, left: &Self, right: &Self) {
        for j in 0..left.rows {
            let scale = scale(j);
            for (a, value) in left.row(j).iter().enumerate() {
                add_scaled(self.row_mut(j), scale * value, right.row(a));
            }
        }
    }

    /// A matrix with fewer columns and the same `self * self'`, but for directions in which the
    /// weighted sum of squares is under `tolerance`. With `refinements` of the power method, the
    /// columns are close to the principal components, so that few are needed.
    #[inline(always)]
    pub fn reduced(mut self, weights: &[f64], tolerance: f64, refinements: usize) -> Self {
        let (rows, most) = (self.rows, self.rows.min(self.columns));
        let (mut found, mut direction) = (Vec::with_capacity(rows * most), vec![0.0; self.columns]);
        for _ in 0..most {
            let (mut heaviest, mut weight, mut total) = (0, 0.0, 0.0);
            for (j, scale) in weights.iter().enumerate() {
                let squares = scale * dot(self.row(j), self.row(j));
                total += squares;
                if squares > weight {
                    (heaviest, weight) = (j, squares);
                }
            }
            if total <= tolerance {
                break;
            }
            direction.copy_from_slice(self.row(heaviest));
            for _ in 0..refinements {
                let pulls: Vec<f64> = (0..rows).map(|j| weights[j] * dot(self.row(j), &direction)).collect();
                direction = self.combine(&pulls);
            }
            let length = dot(&direction, &direction).sqrt();
            direction.iter_mut().for_each(|value| *value /= length);
            let (start, mut squares) = (found.len(), 0.0);
            for (j, scale) in weights.iter().enumerate() {
                let loading = dot(self.row(j), &direction);
                add_scaled(self.row_mut(j), -loading, &direction);
                found.push(loading);
                squares += scale * loading * loading;
            }
            if refinements > 0 && start > 0 && squares <= tolerance {
                found.truncate(start);
                break;
            }
        }
        Self::from_fn(rows, found.len() / rows, |j, a| found[a * rows + j])
    }
}

/// For square matrices.
impl Small {
    pub fn add(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.values, factor, &other.values);
    }

    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.add(factor, other);
        self
    }

    pub fn add_outer(&mut self, factor: f64, vector: &[f64]) {
        let rows = self.values.chunks_exact_mut(self.rows).zip(vector);
        rows.filter(|row| *row.1 != 0.0).for_each(|(row, value)| add_scaled(row, factor * value, vector));
    }

    /// Multiplies a row and its column.
    pub fn scale(&mut self, index: usize, factor: f64) {
        for other in 0..self.rows {
            self[(index, other)] *= factor;
            self[(other, index)] *= factor;
        }
    }

    pub fn product(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.rows, self.rows);
        for (out, row) in product.values.chunks_exact_mut(self.rows).zip(self.each_row()) {
            let terms = row.iter().zip(other.each_row()).filter(|term| *term.0 != 0.0);
            terms.for_each(|(&factor, source)| add_scaled(out, factor, source));
        }
        product
    }

    pub fn transposed(mut self) -> Self {
        let order = self.rows;
        (0..order).for_each(|i| (0..i).for_each(|j| self.values.swap(i * order + j, j * order + i)));
        self
    }

    /// v'Av.
    pub fn form(&self, vector: &[f64]) -> f64 {
        self.each_row()
            .zip(vector)
            .filter(|row| *row.1 != 0.0)
            .map(|(row, value)| value * dot(row, vector))
            .sum()
    }

    pub fn trace_with(&self, other: &Self) -> f64 {
        (0..self.rows).map(|i| (0..self.rows).map(|j| self[(i, j)] * other[(j, i)]).sum::<f64>()).sum()
    }

    /// By Gauss-Jordan elimination with row pivoting. A singular matrix gives non-finite entries.
    pub fn inverse(mut self) -> Self {
        let (order, mut inverse) = (self.rows, Self::identity(self.rows));
        for j in 0..order {
            let best =
                (j..order).max_by(|&a, &b| self[(a, j)].abs().total_cmp(&self[(b, j)].abs())).unwrap_or(j);
            let scale = self[(best, j)].recip();
            for matrix in [&mut self, &mut inverse] {
                for k in 0..order {
                    matrix.values.swap(best * order + k, j * order + k);
                    matrix[(j, k)] *= scale;
                }
            }
            for i in (0..order).filter(|&i| i != j) {
                let factor = self[(i, j)];
                (j..order).for_each(|k| self[(i, k)] -= factor * self[(j, k)]);
                (0..order).for_each(|k| inverse[(i, k)] -= factor * inverse[(j, k)]);
            }
        }
        inverse
    }

    /// R with R'R equal to this positive semidefinite matrix. Dependent rows are left as zeros.
    pub fn root(&self) -> Self {
        let (mut left, mut root) = (self.clone(), Self::zeros(self.rows, self.rows));
        for j in 0..self.rows {
            if left[(j, j)] > 1e-10 * self[(j, j)].abs() {
                let scale = left[(j, j)].sqrt().recip();
                (j..self.rows).for_each(|k| root[(j, k)] = scale * left[(j, k)]);
                left.add_outer(-1.0, &root.values[j * self.rows..][..self.rows]);
            }
        }
        root
    }
}

/// Overwrites a symmetric matrix's lower triangle with its Cholesky factor, and returns half the log
/// of its determinant; `None` unless it is positive definite.
#[inline(always)]
pub fn factorise(matrix: &mut [f64], order: usize) -> Option<f64> {
    let (mut product, mut ln_product) = (1.0_f64, 0.0);
    for i in 0..order {
        let (above, row) = matrix.split_at_mut(i * order);
        solve_lower(above, order, &mut row[..i]);
        let pivot = row[i] - dot(&row[..i], &row[..i]);
        if !(pivot > 0.0 && pivot < 1e100) {
            return None;
        }
        row[i] = pivot.sqrt();
        product *= row[i];
        if !(1e-100..1e100).contains(&product) {
            ln_product += std::mem::replace(&mut product, 1.0).ln();
        }
    }
    Some(ln_product + product.ln())
}

#[inline(always)]
pub fn solve_lower(factor: &[f64], order: usize, vector: &mut [f64]) {
    for i in 0..vector.len() {
        let row = &factor[i * order..][..=i];
        vector[i] = (vector[i] - dot(&row[..i], &vector[..i])) / row[i];
    }
}

/// Solves with the transpose of a lower factor.
#[inline(always)]
pub fn solve_upper(factor: &[f64], order: usize, vector: &mut [f64]) {
    for i in (0..vector.len()).rev() {
        let row = &factor[i * order..][..=i];
        vector[i] /= row[i];
        let solved = vector[i];
        add_scaled(&mut vector[..i], -solved, &row[..i]);
    }
}
