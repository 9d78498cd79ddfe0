//! Cholesky with diagonal pivoting, for small matrices that may be singular.

use crate::numeric::dense::solve_lower;
use crate::numeric::simd::{add_scaled, dispatch};
use faer::{Mat, MatRef};

pub struct Pivoted {
    /// L, with L L' the matrix. It has a column for each pivot.
    pub root: Mat<f64>,
    pivots: Vec<usize>,
    pub smallest_pivot: f64,
}

impl Pivoted {
    /// Stops when no pivot is above `floor`. Reads both triangles.
    pub fn new(matrix: MatRef<'_, f64>, floor: f64) -> Self {
        let order = matrix.nrows();
        let mut left: Vec<f64> = (0..order).map(|i| matrix[(i, i)]).collect();
        let (mut root, mut pivots) = (Mat::<f64>::zeros(order, order), Vec::new());
        let (mut next, mut smallest_pivot) = (vec![0.0; order], f64::INFINITY);
        while let Some(pivot) =
            (0..order).filter(|&i| left[i] > floor).max_by(|&i, &j| left[i].total_cmp(&left[j]))
        {
            next.iter_mut().zip(matrix.col(pivot).iter()).for_each(|(value, entry)| *value = *entry);
            dispatch(
                #[inline(always)]
                || {
                    (0..pivots.len())
                        .for_each(|k| add_scaled(&mut next, -root[(pivot, k)], root.col_as_slice(k)))
                },
            );
            smallest_pivot = left[pivot];
            next[pivot] = smallest_pivot;
            let scale = smallest_pivot.sqrt().recip();
            for ((entry, value), left) in
                root.col_as_slice_mut(pivots.len()).iter_mut().zip(&next).zip(&mut left)
            {
                *entry = if *left == f64::NEG_INFINITY { 0.0 } else { value * scale };
                *left -= *entry * *entry;
            }
            left[pivot] = f64::NEG_INFINITY;
            pivots.push(pivot);
        }
        root.truncate(order, pivots.len());
        Self { root, pivots, smallest_pivot }
    }

    pub fn rank(&self) -> usize {
        self.pivots.len()
    }

    /// T with T'T = Y'A⁺Y, for columns Y in the range of the matrix A.
    pub fn whiten(&self, columns: MatRef<'_, f64>) -> Mat<f64> {
        let lower = Mat::from_fn(self.rank(), self.rank(), |i, j| self.root[(self.pivots[i], j)]);
        let mut whitened = Mat::from_fn(self.rank(), columns.ncols(), |i, j| columns[(self.pivots[i], j)]);
        solve_lower(lower.as_ref(), whitened.as_mut());
        whitened
    }
}

/// I − A.
pub fn complement(matrix: MatRef<'_, f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| f64::from(i == j) - matrix[(i, j)])
}
