//! Eigenvalues of small symmetric matrices.
//!
//! faer reduces the matrix to a tridiagonal one. Its own iteration on that guards every rotation
//! against overflow, which took a sixth of a grouped analysis; here the matrix is scaled once.

use super::dense::no_eigenvalues;
use crate::error::{Error, Result};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::tridiag::{tridiag_in_place, tridiag_in_place_scratch};
use faer::{Mat, MatRef, Par};

/// The eigenvalues in no order, each to rounding error in the largest. Reads the lower triangle.
pub fn eigenvalues(matrix: MatRef<'_, f64>) -> Result<Vec<f64>> {
    let order = matrix.nrows();
    let mut lower = Mat::from_fn(order, order, |i, j| if i >= j { matrix[(i, j)] } else { 0.0 });
    if !lower.is_all_finite() {
        return Err(Error::Numerical("a matrix has overflowed".into()));
    }
    let scale = lower.norm_max();
    if order < 2 || scale == 0.0 {
        return Ok(lower.diagonal().column_vector().iter().copied().collect());
    }
    (0..order).for_each(|j| lower.col_as_slice_mut(j).iter_mut().for_each(|value| *value /= scale));
    let mut scratch = MemBuffer::new(tridiag_in_place_scratch::<f64>(order, Par::Seq, Default::default()));
    let mut reflectors = Mat::zeros(1, order - 1);
    tridiag_in_place(
        lower.as_mut(),
        reflectors.as_mut(),
        Par::Seq,
        MemStack::new(&mut scratch),
        Default::default(),
    );
    let mut diagonal: Vec<f64> = (0..order).map(|i| lower[(i, i)]).collect();
    let mut beside: Vec<f64> = (1..order).map(|i| lower[(i, i - 1)]).collect();
    let (mut last, mut sweeps) = (order - 1, 0);
    while last > 0 {
        let first = (0..last).rfind(|&i| beside[i].abs() <= f64::EPSILON).map_or(0, |i| i + 1);
        if first == last {
            last -= 1;
        } else if sweeps < 30 * order {
            sweep(&mut diagonal[first..=last], &mut beside[first..last]);
            sweeps += 1;
        } else {
            return Err(no_eigenvalues());
        }
    }
    Ok(diagonal.into_iter().map(|value| value * scale).collect())
}

/// One implicit QR step with Wilkinson's shift, on a block with no negligible entry in `beside`.
fn sweep(diagonal: &mut [f64], beside: &mut [f64]) {
    let last = beside.len();
    let (gap, corner) = (0.5 * (diagonal[last - 1] - diagonal[last]), beside[last - 1].powi(2));
    let shift = diagonal[last] - corner / (gap + (gap * gap + corner).sqrt().copysign(gap));
    let (mut lead, mut bulge) = (diagonal[0] - shift, beside[0]);
    for k in 0..last {
        let length = (lead * lead + bulge * bulge).sqrt();
        let (cos, sin) = if length > 0.0 { (lead / length, bulge / length) } else { (1.0, 0.0) };
        if k > 0 {
            beside[k - 1] = length;
        }
        let mixed = sin * (diagonal[k + 1] - diagonal[k]) + 2.0 * cos * beside[k];
        diagonal[k] += sin * mixed;
        diagonal[k + 1] -= sin * mixed;
        lead = cos * mixed - beside[k];
        beside[k] = lead;
        if k + 1 < last {
            bulge = sin * beside[k + 1];
            beside[k + 1] *= cos;
        }
    }
}
