//! Deletion by an explicit refit, for the few units where downdating loses its digits.

use super::Noise;
use super::deletion::Deletion;
use super::least_squares::{Fit, factor};
use super::target::Target;
use crate::error::Result;
use crate::numeric::dense::{as_column, column, eigen, invert_upper, multiply};
use crate::numeric::triangle::of_matrix;
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

/// A deletion that was not found by downdating, and the coefficients that it leaves.
pub struct Refit {
    pub deletion: Deletion,
    pub coefficients: Vec<f64>,
}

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
        Ok(self.refit(runtime, rows, target, noise)?.map(|refit| refit.deletion))
    }

    pub fn refit(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        target: &Target,
        noise: Noise,
    ) -> Result<Option<Refit>> {
        runtime.reserve(5 * self.contrasts.nrows() * self.x.ncols())?;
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
        let degrees = rows.len().saturating_sub(rest.aliases.len());
        let spread = resolved_spread(map.as_ref(), target.map.as_ref(), degrees)?;
        let scale: f64 = rest
            .kept
            .iter()
            .zip(&rest.coefficients)
            .map(|(&j, b)| b * b * triangle.col(j).squared_norm_l2())
            .sum();
        let sum_of_squares =
            if is_perfect(rest.sum_of_squares, scale, self.y.len()) { 0.0 } else { rest.sum_of_squares };
        let mut coefficients = vec![0.0; self.x.ncols()];
        rest.kept.iter().zip(&rest.coefficients).for_each(|(&j, &value)| coefficients[j] = value);
        let deletion = Deletion {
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
        };
        Ok(Some(Refit { deletion, coefficients }))
    }
}

/// F with F'F = RR' − MM', which has rank `degrees` at most, in time linear in the components.
///
/// With [R, M] = QT and J = diag(I, −I), the difference is Q TJT' Q'. If TJT' a = λa, then
/// √λ Qa = [R, M] JT'a / √λ is a row of F.
fn resolved_spread(rest: MatRef<f64>, full: MatRef<f64>, degrees: usize) -> Result<Mat<f64>> {
    let both = faer::concat![[rest, full]];
    let triangle = of_matrix(both.as_ref());
    let order = both.ncols();
    let signed =
        Mat::from_fn(
            order,
            order,
            |i, j| if i < rest.ncols() { triangle[(j, i)] } else { -triangle[(j, i)] },
        );
    let (variances, axes) = eigen(multiply(triangle.as_ref(), signed.as_ref()).as_ref())?;
    let rounding = 1e-15 * triangle.squared_norm_l2();
    let kept: Vec<usize> = (0..order).rev().take(degrees).filter(|&k| variances[k] > rounding).collect();
    let scaled = Mat::from_fn(order, kept.len(), |i, k| axes[(i, kept[k])] / variances[kept[k]].sqrt());
    Ok(multiply(multiply(signed.as_ref(), scaled.as_ref()).transpose(), both.transpose()))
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
