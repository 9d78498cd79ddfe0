//! Which coefficients the data cannot estimate without a unit.

use super::deletion::LOST;
use super::specification::Setup;
use super::target::MOVED;
use crate::error::Result;
use crate::numeric::dense::{eigen, gram, multiply};
use crate::runtime::Runtime;

impl Setup<'_> {
    /// The coefficients that move along a direction on which only these rows inform.
    pub fn lost_coefficients(&self, runtime: &Runtime, rows: &[usize]) -> Result<Vec<usize>> {
        let unit = self.problem.design.unit(runtime, rows, self.problem.residuals)?;
        let z = unit.values.subcols(0, unit.values.ncols() - 1);
        // The leverages add up to this.
        if z.squared_norm_l2() < 1.0 - LOST {
            return Ok(Vec::new());
        }
        let (leverages, directions) = eigen(gram(z.transpose()).as_ref())?;
        let first = leverages.partition_point(|leverage| 1.0 - leverage > LOST);
        let axes = multiply(directions.subcols(first, leverages.len() - first).transpose(), z);
        let moves = multiply(axes.subcols(0, self.coefficients.len()), self.transform.transpose());
        let is_lost = |&j: &usize| moves.col(j).norm_l2() > MOVED * self.transform.row(j).norm_l2();
        Ok((0..self.coefficients.len()).filter(is_lost).collect())
    }
}
