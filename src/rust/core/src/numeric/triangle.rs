//! A QR factorisation that takes rows block by block and keeps only the triangle.

use super::dense::column_mut;
use super::simd::{add_scaled, dispatch, dot};
use crate::runtime::pieces;
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// Rows per block: a block of a few dozen columns stays in the fastest caches.
pub const BLOCK: usize = 256;
/// Rows per parallel task.
pub const TASK: usize = 16 * BLOCK;

/// Updates the upper triangle `r` so that `r'r` gains `block' block`. Overwrites `block`.
pub fn absorb(r: &mut Mat<f64>, mut block: MatMut<'_, f64>) {
    dispatch(
        #[inline(always)]
        || {
            for pivot in 0..r.ncols() {
                let (done, mut later) = block.rb_mut().split_at_col_mut(pivot + 1);
                let reflector = column_mut(done, pivot);
                let below = dot(reflector, reflector);
                if below == 0.0 {
                    continue;
                }
                let old = r[(pivot, pivot)];
                let new = -(old * old + below).sqrt().copysign(old);
                let (tau, scale) = ((new - old) / new, 1.0 / (old - new));
                r[(pivot, pivot)] = new;
                reflector.iter_mut().for_each(|value| *value *= scale);
                for offset in 0..later.ncols() {
                    let (values, top) =
                        (column_mut(later.rb_mut(), offset), &mut r[(pivot, pivot + 1 + offset)]);
                    let step = tau * (*top + dot(reflector, values));
                    *top -= step;
                    add_scaled(values, -step, reflector);
                }
            }
        },
    )
}

/// The triangle of a matrix whose rows `fill` writes, a block at a time.
pub fn of_rows(rows: usize, columns: usize, mut fill: impl FnMut(Range<usize>, MatMut<'_, f64>)) -> Mat<f64> {
    let mut r = Mat::zeros(columns, columns);
    let mut buffer = Mat::zeros(BLOCK.min(rows), columns);
    for piece in pieces(rows, BLOCK) {
        let len = piece.len();
        fill(piece, buffer.subrows_mut(0, len));
        absorb(&mut r, buffer.subrows_mut(0, len));
    }
    r
}

pub fn of_matrix(matrix: MatRef<'_, f64>) -> Mat<f64> {
    of_rows(matrix.nrows(), matrix.ncols(), |rows, mut out| {
        out.copy_from(matrix.subrows(rows.start, rows.len()))
    })
}
