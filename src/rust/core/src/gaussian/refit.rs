//! Deletion by an explicit refit, for the few units where downdating loses its digits.

use super::Noise;
use super::deletion::Deletion;
use super::least_squares::{Fit, factor};
use super::target::Target;
use crate::error::Result;
use crate::numeric::dense::{as_column, column, eigen, gram, invert_upper, multiply};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

/// A flat-prior regression as it was before whitening. `x` and `y` are weighted.
pub struct Source<'a> {
    pub x: MatRef<'a, f64>,
    pub y: &'a [f64],
    /// The target in terms of the coefficients.
    pub contrasts: MatRef<'a, f64>,
}

impl Source<'_> {
    /// `None` if the target is unidentified without these ascending rows.
    pub fn deletion(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        target: &Target,
        noise: Noise,
    ) -> Result<Option<Deletion>> {
        let triangle = factor(runtime, self.x, self.y, rows)?;
        let rest = Fit::new(triangle.as_ref());
        let components = self.contrasts.nrows();
        let contrasts = Mat::from_fn(components, rest.kept.len(), |i, j| self.contrasts[(i, rest.kept[j])]);
        let map = multiply(contrasts.as_ref(), invert_upper(rest.root.as_ref()).as_ref());
        for (aliased, weights) in &rest.aliases {
            let implied = multiply(contrasts.as_ref(), as_column(weights));
            let norm = triangle.col(*aliased).norm_l2();
            if (0..components).any(|i| {
                (self.contrasts[(i, *aliased)] - implied[(i, 0)]).abs() > 1e-7 * norm * map.row(i).norm_l2()
            }) {
                return Ok(None);
            }
        }
        let location = multiply(contrasts.as_ref(), rest.coefficient_column()).col_as_slice(0).to_vec();
        let (variances, axes) = eigen((gram(map.transpose()) - gram(target.map.transpose())).as_ref())?;
        let degrees = rows.len().saturating_sub(rest.aliases.len());
        let skipped = components.saturating_sub(degrees);
        let spread = Mat::from_fn(components - skipped, components, |k, j| {
            variances[skipped + k].max(0.0).sqrt() * axes[(j, skipped + k)]
        });
        let scale: f64 = rest
            .kept
            .iter()
            .zip(&rest.coefficients)
            .map(|(&j, b)| b * b * triangle.col(j).squared_norm_l2())
            .sum();
        let sum_of_squares =
            if is_perfect(rest.sum_of_squares, scale, self.y.len()) { 0.0 } else { rest.sum_of_squares };
        Ok(Some(Deletion {
            shift: target.centre.iter().zip(&location).map(|(centre, location)| centre - location).collect(),
            location,
            spread,
            noise: match noise {
                Noise::Known { .. } => noise,
                Noise::Estimated { df, .. } => Noise::Estimated { sum_of_squares, df: df - degrees as f64 },
            },
            degrees: degrees as f64,
            lost: rest.aliases.len(),
            is_delicate: false,
        }))
    }
}

/// Units that hold nearly all of a column, but not all. Whitening cannot tell such a
/// mistyped predictor from a coefficient that is the unit's own.
pub fn dominant_units(x: MatRef<'_, f64>, units: &Units) -> Vec<usize> {
    let dominant = |values: &[f64]| -> Vec<usize> {
        let squares = |unit: usize| units.rows(unit).iter().map(|&row| values[row].powi(2)).sum::<f64>();
        let total: f64 = values.iter().map(|value| value * value).sum();
        let nonzero = values.iter().filter(|value| **value != 0.0).count();
        (0..units.count())
            .filter(|&unit| squares(unit) > (1.0 - 1e-4) * total)
            .filter(|&unit| units.rows(unit).iter().filter(|&&row| values[row] != 0.0).count() < nonzero)
            .collect()
    };
    (0..x.ncols()).flat_map(|j| dominant(column(x, j))).collect()
}

/// Whether residuals are only the rounding error of fitted terms whose squares sum to `scale`.
pub fn is_perfect(sum_of_squares: f64, scale: f64, rows: usize) -> bool {
    sum_of_squares <= 1e-30 * scale * (rows as f64).max(30.0)
}
