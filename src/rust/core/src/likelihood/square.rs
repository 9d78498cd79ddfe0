//! Matrices with a row and a column per linear predictor, too small for a library call to pay.

use faer::Mat;
use std::ops::{Index, IndexMut};

#[derive(Clone)]
pub struct Square {
    order: usize,
    values: Vec<f64>,
}

impl Index<(usize, usize)> for Square {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.values[i * self.order + j]
    }
}

impl IndexMut<(usize, usize)> for Square {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.values[i * self.order + j]
    }
}

#[inline(always)]
pub fn inner(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

#[inline(always)]
pub fn add_multiple(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(value, term)| *value += factor * term);
}

impl Square {
    pub fn zeros(order: usize) -> Self {
        Self { order, values: vec![0.0; order * order] }
    }

    pub fn identity(order: usize) -> Self {
        let mut identity = Self::zeros(order);
        (0..order).for_each(|i| identity[(i, i)] = 1.0);
        identity
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.order)
    }

    pub fn to_matrix(&self) -> Mat<f64> {
        Mat::from_fn(self.order, self.order, |i, j| self[(i, j)])
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        add_multiple(&mut self.values, factor, &other.values);
    }

    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.add(factor, other);
        self
    }

    pub fn add_outer(&mut self, factor: f64, vector: &[f64]) {
        let rows = self.values.chunks_exact_mut(self.order).zip(vector);
        rows.filter(|row| *row.1 != 0.0).for_each(|(row, value)| add_multiple(row, factor * value, vector));
    }

    /// Multiplies a row and its column.
    pub fn scale(&mut self, index: usize, factor: f64) {
        for other in 0..self.order {
            self[(index, other)] *= factor;
            self[(other, index)] *= factor;
        }
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.order);
        for (out, row) in product.values.chunks_exact_mut(self.order).zip(self.rows()) {
            let terms = row.iter().zip(other.rows()).filter(|term| *term.0 != 0.0);
            terms.for_each(|(&factor, source)| add_multiple(out, factor, source));
        }
        product
    }

    pub fn transposed(mut self) -> Self {
        let order = self.order;
        (0..order).for_each(|i| (0..i).for_each(|j| self.values.swap(i * order + j, j * order + i)));
        self
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        self.rows().map(|row| inner(row, vector)).collect()
    }

    /// v'Av.
    pub fn form(&self, vector: &[f64]) -> f64 {
        self.rows()
            .zip(vector)
            .filter(|row| *row.1 != 0.0)
            .map(|(row, value)| value * inner(row, vector))
            .sum()
    }

    pub fn trace_with(&self, other: &Self) -> f64 {
        (0..self.order).map(|i| (0..self.order).map(|j| self[(i, j)] * other[(j, i)]).sum::<f64>()).sum()
    }

    /// By Gauss-Jordan elimination with row pivoting. A singular matrix gives non-finite entries.
    pub fn inverse(mut self) -> Self {
        let (order, mut inverse) = (self.order, Self::identity(self.order));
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
        let (mut left, mut root) = (self.clone(), Self::zeros(self.order));
        for j in 0..self.order {
            if left[(j, j)] > 1e-10 * self[(j, j)].abs() {
                let scale = left[(j, j)].sqrt().recip();
                (j..self.order).for_each(|k| root[(j, k)] = scale * left[(j, k)]);
                left.add_outer(-1.0, &root.values[j * self.order..][..self.order]);
            }
        }
        root
    }
}
