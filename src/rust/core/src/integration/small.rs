//! Matrices so small that calling faer would cost more than the arithmetic. They are stored by row.

use crate::numeric::simd::{self, add_scaled};

#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    if left.len() < 8 { left.iter().zip(right).map(|(a, b)| a * b).sum() } else { simd::dot(left, right) }
}

#[derive(Clone, Default)]
pub struct Small {
    pub rows: usize,
    pub columns: usize,
    pub values: Vec<f64>,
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
        Self::from_fn(order, order, |i, j| f64::from(i == j))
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
