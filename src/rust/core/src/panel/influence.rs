//! Deletes each unit in turn, by the quickest route that is exact for it.

use super::change::Estimate;
use super::downdate::{TwoStages, one_stage};
use super::effects::Effects;
use super::fit::{Data, take_rows};
use super::removal::{LOST_EFFECT, Removal};
use super::report::Report;
use crate::error::Result;
use crate::gaussian::deletion::DELICATE;
use crate::gaussian::influence::Caveats;
use crate::gaussian::score::Scorer;
use crate::gaussian::target::Target;
use crate::measures::{Caveat, Measures};
use crate::numeric::dense::{as_column, multiply};
use crate::numeric::simd::add_products;
use crate::numeric::triangle::{self, BLOCK};
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::{Mat, MatRef};

/// Below this share of the information on the coefficients, a row's is rounding error.
const SILENT: f64 = 1e-18;

/// A fit whose regressors are all estimated, and whose weights are all positive.
pub struct Panel<'a> {
    pub data: Data<'a>,
    /// As [`Data::solve`] left them.
    pub x: MatRef<'a, f64>,
    pub residuals: &'a [f64],
    pub basis: Option<MatRef<'a, f64>>,
    /// The effects' own leverage.
    pub leverage: &'a [f64],
    pub estimate: Estimate<'a>,
}

fn row_squares(matrix: &Mat<f64>) -> Vec<f64> {
    let mut squares = vec![0.0; matrix.nrows()];
    (0..matrix.ncols())
        .for_each(|j| add_products(&mut squares, matrix.col_as_slice(j), matrix.col_as_slice(j)));
    squares
}

impl Panel<'_> {
    /// `None` for `units` means every row.
    pub fn influence(&self, runtime: &Runtime, units: Option<&Units>, mut report: Report) -> Result<Caveats> {
        let (estimate, p) = (&self.estimate, self.x.ncols());
        let scorer = Scorer::new(&estimate.target, estimate.noise);
        let is_scalar = units.is_none() && self.basis.is_none() && estimate.target.cuts.is_none();
        let pending = if is_scalar {
            self.score_rows(runtime, &scorer, &mut report)?
        } else {
            (0..report.len()).collect()
        };
        let has_groups = units.is_some_and(|units| (0..units.count()).any(|unit| units.rows(unit).len() > 1));
        let factors = if has_groups { self.data.factors } else { &[] };
        let effects = Effects::new(runtime, factors, self.data.weights)?;
        let stages = self.basis.map(|basis| TwoStages::new(estimate, basis, self.x, self.residuals));
        let identity = Target::new(Mat::identity(p, p), vec![0.0; p], None);
        let downdate = |unit: usize| {
            let row = [unit];
            let Some(removal) = self.removal(effects.as_ref(), units.map_or(&row, |units| units.rows(unit)))
            else {
                return Ok(None);
            };
            match &stages {
                Some(stages) => Ok(stages.change(estimate, &removal)),
                None => one_stage(estimate, &identity, removal),
            }
        };
        let left = report.fill(runtime, estimate, &scorer, &pending, downdate)?;
        drop(effects);
        // One at a time, since each needs as much memory as the fit did.
        for unit in left {
            let row = [unit];
            let change = self.refit(runtime, units.map_or(&row, |units| units.rows(unit)))?;
            report.set(unit, &change.coefficients, estimate.score(&scorer, &change)?);
        }
        Ok(report.caveats)
    }

    /// The unit's part of the whitened regressors, the residuals and any instruments' basis.
    fn removal(&self, effects: Option<&Effects>, rows: &[usize]) -> Option<Removal> {
        let take = |matrix: MatRef<'_, f64>| take_rows(matrix, rows);
        let whitened = multiply(take(self.x).as_ref(), self.estimate.inverse_root.as_ref());
        let basis = take(self.basis.unwrap_or(self.x.subcols(0, 0)));
        let information = whitened.squared_norm_l2() + basis.squared_norm_l2();
        let columns = faer::concat![[whitened, take(as_column(self.residuals)), basis]];
        let mut removal = match (rows, effects) {
            (&[row], _) if self.is_fitted_by_effects(row, information) => {
                Removal { rows: columns * 0.0, degrees: 0 }
            }
            (&[row], _) => {
                let left = Some(1.0 - self.leverage[row]).filter(|&left| left > DELICATE)?;
                Removal { rows: columns / left.sqrt(), degrees: 1 }
            }
            ([_, ..], Some(effects)) => effects.removal(rows, columns.as_ref())?,
            _ => Removal { rows: columns, degrees: rows.len() },
        };
        let (height, width) = removal.rows.shape();
        if removal.degrees == 0 {
            removal.rows = Mat::zeros(1, width);
        } else if height > width {
            removal.rows = triangle::of_matrix(removal.rows.as_ref());
        }
        Some(removal)
    }

    /// A singleton, or the only link between two sets of levels, says nothing on the coefficients.
    fn is_fitted_by_effects(&self, row: usize, information: f64) -> bool {
        1.0 - self.leverage[row] < LOST_EFFECT && information < SILENT
    }

    /// The kernel in scalars, for least squares under quadratic loss. Returns the rows it left.
    fn score_rows(&self, runtime: &Runtime, scorer: &Scorer, report: &mut Report) -> Result<Vec<usize>> {
        let Estimate { inverse_root, target, .. } = &self.estimate;
        report.in_parts(runtime, 64 * BLOCK, |task, part| {
            let mut left = Vec::new();
            for block in pieces(task.len(), BLOCK) {
                let rows = task.start + block.start..task.start + block.end;
                let whitened = multiply(self.x.subrows(rows.start, rows.len()), inverse_root.as_ref());
                let gains = multiply(whitened.as_ref(), inverse_root.transpose());
                let loadings = target.loadings(whitened.as_ref());
                let (information, squares) = (row_squares(&whitened), row_squares(&loadings));
                let leverage = |k: usize| self.leverage[rows.start + k] + information[k];
                let score =
                    |(k, row)| scorer.row(leverage(k), self.residuals[row], loadings[(k, 0)], squares[k]);
                let mut scored: Vec<_> = rows.clone().enumerate().map(score).collect();
                scorer.finish_rows(&mut scored);
                for (k, row) in rows.clone().enumerate() {
                    let (measures, deleted_residual) = match scored[k] {
                        _ if self.is_fitted_by_effects(row, information[k]) => (Measures::no_effect(), 0.0),
                        Some(measures) if measures.caveat != Some(Caveat::Delicate) => {
                            (measures, self.residuals[row] / (1.0 - leverage(k)))
                        }
                        _ => {
                            left.push(row);
                            continue;
                        }
                    };
                    part.set_measures(row, &measures);
                    part.set_change(row, (0..gains.ncols()).map(|j| gains[(k, j)] * deleted_residual));
                }
            }
            Ok(left)
        })
    }
}
