//! Rotates each cluster's rows so that its block of the hat matrix is diagonal.
//!
//! With Q an orthonormal basis of the design, the block is Q_g Q_g'. It has no more eigenvalues
//! above zero than Q has columns, so a large cluster shrinks to that many rows.

use crate::error::{Result, require};
use crate::numeric::dense::{apply, eigen, gram, multiply};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

/// Stands in for a leverage of zero, so that a row times its residual is still its score.
const LEAST_LEVERAGE: f64 = 1e-30;

pub struct Rotated {
    pub basis: Mat<f64>,
    pub residuals: Vec<f64>,
    pub leverage: Vec<f64>,
}

/// The clusters' new rows, one cluster after another. Q is `x` times `whitening`.
pub fn rotate(
    runtime: &Runtime,
    (x, whitening): (MatRef<'_, f64>, MatRef<'_, f64>),
    residuals: &[f64],
    clusters: &Units,
) -> Result<Rotated> {
    require(x.nrows() == residuals.len() && clusters.are_within(x.nrows()), "a cluster lacks a row")?;
    let parts = runtime.map(0..clusters.count(), |cluster| {
        let rows = clusters.rows(cluster);
        runtime.reserve(2 * rows.len() * x.ncols())?;
        let own = Mat::from_fn(rows.len(), x.ncols(), |i, j| x[(rows[i], j)]);
        let residuals: Vec<f64> = rows.iter().map(|&row| residuals[row]).collect();
        rotate_one(multiply(own.as_ref(), whitening).as_ref(), &residuals)
    })?;
    let rows: Vec<_> = parts.iter().flat_map(|part| part.basis.row_iter()).collect();
    Ok(Rotated {
        basis: Mat::from_fn(rows.len(), whitening.ncols(), |i, j| rows[i][j]),
        residuals: parts.iter().flat_map(|part| &part.residuals).copied().collect(),
        leverage: parts.iter().flat_map(|part| &part.leverage).copied().collect(),
    })
}

fn rotate_one(basis: MatRef<'_, f64>, residuals: &[f64]) -> Result<Rotated> {
    if basis.nrows() <= basis.ncols() {
        let (leverage, vectors) = eigen(gram(basis.transpose()).as_ref())?;
        let rotation = vectors.transpose();
        return Ok(Rotated {
            basis: multiply(rotation, basis),
            residuals: apply(rotation, residuals),
            leverage,
        });
    }
    let (leverage, vectors) = eigen(gram(basis).as_ref())?;
    let lengths: Vec<f64> = leverage.iter().map(|value| value.max(LEAST_LEVERAGE).sqrt()).collect();
    let scores = apply(vectors.transpose(), &apply(basis.transpose(), residuals));
    Ok(Rotated {
        basis: Mat::from_fn(lengths.len(), lengths.len(), |i, j| lengths[i] * vectors[(j, i)]),
        residuals: scores.iter().zip(&lengths).map(|(score, length)| score / length).collect(),
        leverage,
    })
}
