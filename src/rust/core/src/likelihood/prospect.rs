//! What the rest of the data say without a unit, and what they lead one to expect of it.
//!
//! Parameters are whitened, so that the information in all the data is I. With R that in the rest and
//! J what the unit is expected to bring, a score s at the rest's estimate moves it by (R + J)⁻¹s.
//! Given the rest, s has its own variance V, and JR⁻¹J more because the parameters are uncertain.

use super::square::{add_multiple, inner};
use crate::distribution::mixture::upper_tail;
use crate::error::Result;
use crate::numeric::dense::{as_column, cholesky, eigen, invert_upper, multiply};
use crate::numeric::spectrum::eigenvalues;
use faer::{Mat, MatRef};

/// A direction with less than this share of its information left is lost with the unit.
const LOST: f64 = 1e-8;

pub fn apply(matrix: MatRef<'_, f64>, vector: &[f64]) -> Vec<f64> {
    multiply(matrix, as_column(vector)).col_as_slice(0).to_vec()
}

/// A'BA.
pub fn sandwich(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    multiply(a.transpose(), multiply(b, a).as_ref())
}

/// The inverse of the matrix with this lower Cholesky factor.
pub fn inverse_from(lower: &Mat<f64>) -> Mat<f64> {
    let root = invert_upper(lower.transpose());
    multiply(root.as_ref(), root.transpose())
}

/// A whitened information matrix and its inverse.
pub struct Information {
    pub matrix: Mat<f64>,
    /// Zero in the `lost` directions.
    pub inverse: Mat<f64>,
    pub lost: Vec<Vec<f64>>,
}

impl Information {
    /// Away from a maximum some curvature may have the wrong sign. Its size is used, so steps go uphill.
    pub fn new(matrix: Mat<f64>) -> Result<Self> {
        let inverse = cholesky(matrix.as_ref()).map(|lower| inverse_from(&lower));
        if let Some(inverse) = inverse.filter(|inverse| inverse.norm_max() < 1e4) {
            return Ok(Self { matrix, inverse, lost: Vec::new() });
        }
        let (values, vectors) = eigen(matrix.as_ref())?;
        let is_lost = |j: usize| values[j].abs() < LOST;
        let rebuild = |power: i32| {
            let entry = |i, j| if is_lost(j) { 0.0 } else { vectors[(i, j)] * values[j].abs().powi(power) };
            multiply(Mat::from_fn(values.len(), values.len(), entry).as_ref(), vectors.transpose())
        };
        let lost = (0..values.len()).filter(|&j| is_lost(j)).map(|j| vectors.col_as_slice(j).to_vec());
        Ok(Self { matrix: rebuild(1), inverse: rebuild(-1), lost: lost.collect() })
    }

    /// Blanks the values that depend on a lost direction. `map` takes whitened parameters to them.
    pub fn blank_lost(&self, map: MatRef<'_, f64>, values: &mut [f64]) {
        for direction in &self.lost {
            for (j, (value, moved)) in values.iter_mut().zip(apply(map, direction)).enumerate() {
                if moved.abs() > 1e-4 * map.row(j).norm_l2() {
                    *value = f64::NAN;
                }
            }
        }
    }
}

/// Independent copies of a term in a sum: the chance and the value of each of its outcomes.
pub struct Term {
    pub copies: f64,
    pub outcomes: Vec<(f64, f64)>,
}

pub struct Prospect<'a> {
    pub rest: &'a Information,
    /// J and V.
    pub expected: MatRef<'a, f64>,
    pub variance: MatRef<'a, f64>,
    /// The unit's score at the estimate from all the data.
    pub score: &'a [f64],
}

impl Prospect<'_> {
    /// PVSI and the p-value, for a loss that is the squared length of `target` times the change.
    /// `terms` gives the independent terms of the score's product with a direction.
    ///
    /// A normal score would give a mixture of χ² variates. A few discrete or skewed responses are far
    /// from normal, so the observed length is first replaced by the one that is as unlikely for a normal
    /// score as it is for the true one, comparing their large-deviation rates in the observed direction.
    pub fn measure(
        &self,
        target: MatRef<'_, f64>,
        terms: impl FnOnce(&[f64]) -> Result<Vec<Term>>,
    ) -> Result<(f64, f64)> {
        let with_unit = Information::new(&self.rest.matrix + self.expected)?;
        let loadings = multiply(with_unit.inverse.as_ref(), target.transpose());
        let uncertainty = sandwich(self.expected, self.rest.inverse.as_ref());
        let covariance = sandwich(loadings.as_ref(), (&uncertainty + self.variance).as_ref());
        let pvsi = covariance.diagonal().column_vector().sum();
        let mut at_rest = apply(self.expected, &apply(self.rest.inverse.as_ref(), self.score));
        add_multiple(&mut at_rest, 1.0, self.score);
        let observed = apply(loadings.transpose(), &at_rest);
        let length = inner(&observed, &observed);
        if !(pvsi + length).is_finite() {
            return Ok((f64::NAN, f64::NAN));
        }
        if pvsi <= 1e-20 * target.squared_norm_l2() {
            return Ok((0.0, 1.0));
        }
        let direction = apply(loadings.as_ref(), &observed);
        let normal = inner(&direction, &apply(uncertainty.as_ref(), &direction));
        let equivalent = length * rate_ratio(terms(&direction)?, normal, length);
        Ok((pvsi, upper_tail(&eigenvalues(covariance.as_ref())?, f64::INFINITY, equivalent).value))
    }
}

/// Cramér's rate sup λx − K(λ) at `observed`, for the centred terms plus a variate of variance
/// `normal`, over that of a normal sum with the same variance.
fn rate_ratio(mut terms: Vec<Term>, normal: f64, observed: f64) -> f64 {
    for term in &mut terms {
        let mean: f64 = term.outcomes.iter().map(|(chance, value)| chance * value).sum();
        term.outcomes.iter_mut().for_each(|outcome| *outcome = (outcome.0.ln(), outcome.1 - mean));
    }
    let cumulants = |tilt: f64| {
        let start = [0.5 * normal * tilt * tilt, normal * tilt, normal];
        terms.iter().filter(|term| !term.outcomes.is_empty()).fold(start, |[k0, k1, k2], term| {
            let top = term.outcomes.iter().map(|(ln, value)| ln + tilt * value).fold(f64::MIN, f64::max);
            let [total, first, second] = term.outcomes.iter().fold([0.0; 3], |[m0, m1, m2], (ln, value)| {
                let mass = (ln + tilt * value - top).exp();
                [m0 + mass, m1 + mass * value, m2 + mass * value * value]
            });
            let (mean, copies) = (first / total, term.copies);
            [
                k0 + copies * (top + total.ln()),
                k1 + copies * mean,
                k2 + copies * (second / total - mean * mean),
            ]
        })
    };
    let variance = cumulants(0.0)[2];
    let normal_rate = 0.5 * observed * observed / variance;
    if !(1e-6..f64::MAX).contains(&normal_rate) {
        return 1.0;
    }
    let (mut tilt, mut from, mut to, mut rate) = (observed / variance, 0.0, f64::INFINITY, 0.0_f64);
    for _ in 0..80 {
        let [cumulant, mean, variance] = cumulants(tilt);
        rate = rate.max(tilt * observed - cumulant);
        let gap = observed - mean;
        if gap * gap <= 1e-5 * variance * rate {
            break;
        }
        (from, to) = if gap > 0.0 { (tilt, to) } else { (from, tilt) };
        let newton = (tilt + gap / variance).min(4.0 * tilt);
        let is_quick = from < newton && newton < to && mean < 3.0 * observed;
        tilt = if is_quick { newton } else { (0.5 * (from + to)).min(4.0 * tilt) };
    }
    rate / normal_rate
}
