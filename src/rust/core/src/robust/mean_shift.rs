//! What a least-squares fit leaves unexplained without a set of rows. That is also the fit in which
//! each of those rows has a mean of its own, so it gives the F test that they are outliers.

use super::downdate::Fit;
use crate::error::{Result, require};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::MatRef;

pub struct Remainder {
    pub sum_of_squares: f64,
    pub df: f64,
}

/// For each of the `sets`. `root` is the upper root of x'x.
pub fn remainders(
    runtime: &Runtime,
    x: MatRef<'_, f64>,
    root: MatRef<'_, f64>,
    residuals: &[f64],
    sets: &Units,
) -> Result<Vec<Remainder>> {
    let (rows, width) = x.shape();
    let is_whole = root.shape() == (width, width) && residuals.len() == rows && sets.are_within(rows);
    require(is_whole, "the regression is malformed")?;
    let whole = Fit::new(root, &vec![0.0; width], 0.0, residuals);
    runtime.map(0..sets.count(), |set| {
        let mut fit = whole.clone();
        // A row that has a coefficient to itself stays, and takes no degree of freedom with it.
        let leaves = |row: &&usize| {
            let values: Vec<f64> = x.row(**row).iter().copied().collect();
            fit.move_row(&values, residuals[**row], -1.0).is_ok()
        };
        let deleted = sets.rows(set).iter().filter(leaves).count();
        Ok(Remainder { sum_of_squares: fit.squares.max(0.0), df: rows as f64 - (width + deleted) as f64 })
    })
}
