//! From what a unit does to the coefficients to its measures of influence.

use super::pivoted::Pivoted;
use crate::error::Result;
use crate::gaussian::Noise;
use crate::gaussian::deletion::Deletion;
use crate::gaussian::score::Scorer;
use crate::gaussian::target::Target;
use crate::hypothesis::classes::Cuts;
use crate::measures::Measures;
use crate::numeric::dense::{apply, invert_upper, multiply};
use faer::{Mat, MatRef};

/// A fit given all the data, and what the loss is about.
pub struct Estimate<'a> {
    pub coefficients: &'a [f64],
    /// R, the upper root of the coefficients' unscaled precision, and its inverse.
    pub root: MatRef<'a, f64>,
    pub inverse_root: Mat<f64>,
    pub noise: Noise,
    pub contrasts: MatRef<'a, f64>,
    pub target: Target,
}

/// A deletion in whitened coefficients.
pub struct Step {
    /// The column of coefficients with the unit less those without.
    pub shift: Mat<f64>,
    /// F, where σ² F'F is the shift's covariance.
    pub spread: Mat<f64>,
    /// The rise in the coefficients' unscaled covariance. For least squares it is F'F, and `None`.
    pub widening: Option<Mat<f64>>,
    pub noise: Noise,
}

pub struct Change {
    /// With the unit less without; NaN for a coefficient that is lost with it.
    pub coefficients: Vec<f64>,
    /// `None` if the target is unidentified without the unit.
    pub deletion: Option<Deletion>,
    /// The first component's unscaled variance without the unit, if the deletion does not imply it.
    pub variance: Option<f64>,
}

/// F with F'F this covariance, which was formed from terms of at most this `size`.
pub fn spread_of(covariance: MatRef<'_, f64>, size: f64) -> Mat<f64> {
    Pivoted::new(covariance, 1e-14 * size).root.transpose().to_owned()
}

impl<'a> Estimate<'a> {
    pub fn new(
        coefficients: &'a [f64],
        root: MatRef<'a, f64>,
        noise: Noise,
        contrasts: MatRef<'a, f64>,
        cuts: Option<Cuts>,
    ) -> Self {
        let inverse_root = invert_upper(root);
        let centre = apply(contrasts, coefficients);
        let target = Target::new(multiply(contrasts, inverse_root.as_ref()), centre, cuts);
        Self { coefficients, root, inverse_root, noise, contrasts, target }
    }

    /// The step's coordinates are those of an orthonormal `basis`, if it moves only in that span.
    pub fn change(&self, step: &Step, basis: Option<MatRef<'_, f64>>) -> Change {
        let shift = basis.map_or_else(|| step.shift.clone(), |basis| multiply(basis, step.shift.as_ref()));
        let map = basis.map(|basis| multiply(self.target.map.as_ref(), basis));
        let map = map.as_ref().unwrap_or(&self.target.map);
        let moved = multiply(map.as_ref(), step.shift.as_ref()).col_as_slice(0).to_vec();
        let location = self.target.centre.iter().zip(&moved).map(|(centre, shift)| centre - shift).collect();
        let first = map.subrows(0, 1);
        let widened = |widening: &Mat<f64>| {
            self.target.size
                + multiply(multiply(first, widening.as_ref()).as_ref(), first.transpose())[(0, 0)]
        };
        Change {
            coefficients: multiply(self.inverse_root.as_ref(), shift.as_ref()).col_as_slice(0).to_vec(),
            deletion: Some(self.deletion(
                moved,
                location,
                multiply(step.spread.as_ref(), map.transpose()),
                step.noise,
            )),
            variance: step.widening.as_ref().map(widened),
        }
    }

    pub fn deletion(&self, shift: Vec<f64>, location: Vec<f64>, spread: Mat<f64>, noise: Noise) -> Deletion {
        let degrees = if noise.df().is_finite() { self.noise.df() - noise.df() } else { 1.0 };
        Deletion { shift, location, spread, noise, degrees, lost: 0, is_delicate: false }
    }

    /// Blanks whatever depends on a whitened direction that the rest of the data do not determine.
    pub fn lose(&self, change: &mut Change, direction: MatRef<'_, f64>) {
        let direction = direction / direction.norm_l2();
        let loadings = multiply(self.inverse_root.as_ref(), direction.as_ref());
        for (j, coefficient) in change.coefficients.iter_mut().enumerate() {
            if loadings[(j, 0)].abs() > 1e-7 * self.inverse_root.row(j).norm_l2() {
                *coefficient = f64::NAN;
            }
        }
        let on_target = multiply(self.target.map.as_ref(), direction.as_ref());
        if self.target.is_moved_by(on_target.col_as_slice(0).iter().copied()) {
            change.deletion = None;
        }
    }

    /// The measures and, under a hypothesis, its standard error and degrees of freedom without the unit.
    pub fn score(&self, scorer: &Scorer, change: &Change) -> Result<(Measures, [f64; 2])> {
        let mut measures = scorer.unit(change.deletion.as_ref())?;
        let (Some(cuts), Some(deletion)) = (self.target.cuts, &change.deletion) else {
            return Ok((measures, [f64::NAN; 2]));
        };
        let variance = change.variance.unwrap_or(self.target.size + deletion.spread.squared_norm_l2());
        let (scale, df) = ((variance * deletion.noise.variance()).sqrt(), deletion.noise.df());
        // The scorer takes the standard error without the unit from the spread, as least squares
        // allows. Otherwise the refit's own sets RVSI.
        if change.variance.is_some() && measures.pvsi > 0.0 {
            let with =
                cuts.standardised(self.target.centre[0], (self.target.size * self.noise.variance()).sqrt());
            let without = cuts.standardised(deletion.location[0], scale).probabilities_at(df);
            measures.rvsi = without.ln_divergence(&with.probabilities_at(self.noise.df())).exp();
            measures.evoir = measures.rvsi / measures.pvsi;
        }
        Ok((measures, [scale, df]))
    }
}
