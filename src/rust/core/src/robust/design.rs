//! Products with a design matrix, skipping the zeros of its dummy variables.

use crate::numeric::dense::{column, multiply};
use crate::numeric::simd::{add_products, add_scaled, dispatch};
use crate::runtime::pieces;
use faer::MatRef;

/// Rows at a time, so that the products stay in the cache while the design streams past.
const BLOCK: usize = 2048;

pub struct Design<'a> {
    pub x: MatRef<'a, f64>,
    dense: Vec<usize>,
    /// The other columns, each with its rows that are not zero.
    sparse: Vec<(usize, Vec<(usize, f64)>)>,
}

impl<'a> Design<'a> {
    pub fn new(x: MatRef<'a, f64>) -> Self {
        let entries = |j: usize| column(x, j).iter().copied().enumerate().filter(|entry| entry.1 != 0.0);
        let (dense, sparse): (Vec<usize>, Vec<usize>) =
            (0..x.ncols()).partition(|&j| entries(j).nth(x.nrows() / 8).is_some());
        Self { x, dense, sparse: sparse.into_iter().map(|j| (j, entries(j).collect())).collect() }
    }

    /// Operations in a product.
    pub fn entries(&self) -> usize {
        self.dense.len() * self.x.nrows() + self.sparse.iter().map(|column| column.1.len()).sum::<usize>()
    }

    /// Adds `x * vector` to `out`, for each pair.
    pub fn add_products<const N: usize>(&self, mut pairs: [(&[f64], &mut [f64]); N]) {
        dispatch(
            #[inline(always)]
            || {
                for rows in pieces(self.x.nrows(), BLOCK) {
                    for &j in &self.dense {
                        let values = &column(self.x, j)[rows.clone()];
                        for (vector, out) in &mut pairs {
                            add_scaled(&mut out[rows.clone()], vector[j], values);
                        }
                    }
                }
            },
        );
        for (vector, out) in pairs {
            for (j, entries) in &self.sparse {
                entries.iter().for_each(|&(row, value)| out[row] += vector[*j] * value);
            }
        }
    }

    /// The squared length of each row of `x * transform`.
    pub fn leverages(&self, transform: MatRef<'_, f64>) -> Vec<f64> {
        let mut out = vec![0.0; self.x.nrows()];
        for rows in pieces(out.len(), BLOCK) {
            let whitened = multiply(self.x.subrows(rows.start, rows.len()), transform);
            for j in 0..whitened.ncols() {
                add_products(&mut out[rows.clone()], whitened.col_as_slice(j), whitened.col_as_slice(j));
            }
        }
        out
    }
}
