//! Generalised least squares with a block-diagonal covariance V and precision P = V⁻¹.
//!
//! Given the other rows, the errors of a set I have precision P_II, and depart from their mean by
//! P_II⁻¹ (Pe)_I. So the set adds the independent rows P_II^(-1/2) (P [X r])_I to what the others
//! say, and deleting those rows deletes the set (Haslett 1999, JRSS B 61, 603-609).

use crate::error::{Error, Result};
use crate::numeric::dense::{cholesky, invert_upper, multiply, solve_lower};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

fn gather(values: MatRef<'_, f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), values.ncols(), |i, j| values[(rows[i], j)])
}

fn lower_root(matrix: MatRef<'_, f64>) -> Result<Mat<f64>> {
    cholesky(matrix).ok_or_else(|| Error::Input("the covariance of the errors is singular".into()))
}

pub struct Inverted {
    /// P, block by block.
    pub precisions: Vec<Mat<f64>>,
    /// Rows whose cross-product is that of the values under P.
    pub whitened: Mat<f64>,
    /// P times the values.
    pub weighted: Mat<f64>,
}

/// `blocks` partition the rows of `values`, and each has one of the `covariances`.
pub fn invert(
    runtime: &Runtime,
    blocks: &Units,
    covariances: &[MatRef<'_, f64>],
    values: MatRef<'_, f64>,
) -> Result<Inverted> {
    runtime.reserve(3 * covariances.iter().map(|block| block.nrows().pow(2)).sum::<usize>())?;
    let parts = runtime.map(covariances.iter().enumerate(), |(block, covariance)| {
        let root = invert_upper(lower_root(*covariance)?.transpose());
        let whitened = multiply(root.transpose(), gather(values, blocks.rows(block)).as_ref());
        let weighted = multiply(root.as_ref(), whitened.as_ref());
        Ok((multiply(root.as_ref(), root.transpose()), whitened, weighted))
    })?;
    let mut all =
        Inverted { precisions: Vec::new(), whitened: values.to_owned(), weighted: values.to_owned() };
    for (block, (precision, whitened, weighted)) in parts.into_iter().enumerate() {
        for (index, &row) in blocks.rows(block).iter().enumerate() {
            all.whitened.row_mut(row).copy_from(whitened.row(index));
            all.weighted.row_mut(row).copy_from(weighted.row(index));
        }
        all.precisions.push(precision);
    }
    Ok(all)
}

/// The independent rows that each of the `sets` adds to the rest, one set after another.
pub fn given_rest(
    runtime: &Runtime,
    blocks: &Units,
    precisions: &[MatRef<'_, f64>],
    weighted: MatRef<'_, f64>,
    sets: &Units,
) -> Result<Mat<f64>> {
    let mut places = vec![(0, 0); weighted.nrows()];
    for block in 0..blocks.count() {
        blocks.rows(block).iter().enumerate().for_each(|(index, &row)| places[row] = (block, index));
    }
    let total = (0..sets.count()).map(|set| sets.rows(set).len()).sum();
    runtime.reserve(2 * total * weighted.ncols())?;
    let parts = runtime.map(0..sets.count(), |set| {
        let mut rows = sets.rows(set).to_vec();
        rows.sort_unstable_by_key(|&row| places[row]);
        let (mut values, mut start) = (gather(weighted, &rows), 0);
        for together in rows.chunk_by(|&a, &b| places[a].0 == places[b].0) {
            let (precision, size) = (precisions[places[together[0]].0], together.len());
            let own =
                Mat::from_fn(size, size, |i, j| precision[(places[together[i]].1, places[together[j]].1)]);
            solve_lower(lower_root(own.as_ref())?.as_ref(), values.subrows_mut(start, size));
            start += size;
        }
        Ok(values)
    })?;
    let (mut stacked, mut start) = (Mat::zeros(total, weighted.ncols()), 0);
    for part in parts {
        stacked.subrows_mut(start, part.nrows()).copy_from(&part);
        start += part.nrows();
    }
    Ok(stacked)
}
