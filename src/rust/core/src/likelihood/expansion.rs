//! The likelihood about a fit, and each unit's effect on it.

use super::Effect;
use super::covariance::Covariance;
use super::model::Model;
use crate::error::Result;
use crate::numeric::dense::multiply;
use crate::numeric::triangle;
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::{Mat, MatRef};

pub struct Expansion<'a> {
    pub model: Model<'a>,
    pub parameters: &'a [f64],
    pub covariance: Covariance<'a>,
    /// How many of the parameters, the first ones, are coefficients to report.
    pub coefficients: usize,
    /// Rows with the same positive number are the cells of one frequency table: they share their
    /// predictors, and their weights count the people who gave each response.
    pub tables: Option<&'a [i32]>,
}

impl Expansion<'_> {
    pub(super) fn standard_errors(&self) -> impl Iterator<Item = f64> {
        (0..self.coefficients).map(|j| self.covariance.at(j, j).sqrt())
    }

    /// For a loss that is the squared length of `contrasts` times the change.
    pub fn effects(
        &self,
        runtime: &Runtime,
        units: &Units,
        contrasts: MatRef<'_, f64>,
    ) -> Result<Vec<Effect>> {
        runtime.reserve(3 * units.count() * self.coefficients)?;
        let contrasts = shortened(contrasts);
        let loadings = multiply(contrasts.as_ref(), self.covariance.strip.subrows(0, self.coefficients));
        let mut cells = vec![0; self.model.rows() + 1];
        self.tables.into_iter().flatten().for_each(|&table| cells[table as usize] += 1);
        let is_whole_table =
            |row: usize| self.tables.is_some_and(|at| at[row] > 0 && cells[at[row] as usize] == 1);
        let parts = runtime.map(pieces(units.count(), units.count().div_ceil(256).max(1)), |task| {
            let mut row = self.model.new_row();
            let effect = |unit| {
                runtime.check()?;
                let quick = match *units.rows(unit) {
                    [index] if !is_whole_table(index) => self.row_effect(index, loadings.as_ref(), &mut row),
                    _ => None,
                };
                quick.map_or_else(
                    || self.group_effect(runtime, units.rows(unit), contrasts.as_ref(), &cells),
                    Ok,
                )
            };
            task.map(effect).collect::<Result<Vec<_>>>()
        })?;
        Ok(parts.into_iter().flatten().collect())
    }
}

/// Contrasts with the same loss and no more rows than columns.
pub(super) fn shortened(contrasts: MatRef<'_, f64>) -> Mat<f64> {
    if contrasts.nrows() > contrasts.ncols() { triangle::of_matrix(contrasts) } else { contrasts.to_owned() }
}
