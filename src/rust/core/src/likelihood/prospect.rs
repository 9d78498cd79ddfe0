//! What the rest of the data say without a unit, and what they lead one to expect of it.
//!
//! Parameters are whitened, so that the information in all the data is I. With R that in the rest and
//! J what the unit is expected to bring, a score s at the rest's estimate moves it by (R + J)⁻¹s.
//! Given the rest, s has its own variance V, and JR⁻¹J more because the parameters are uncertain.

use super::tail::{Drawn, Term, drawn_tail, rate_ratio};
use crate::distribution::mixture::upper_tail;
use crate::error::Result;
use crate::numeric::dense::{apply, as_column, cholesky, eigen, inverse_from, multiply, sandwich};
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::spectrum::eigenvalues;
use faer::{Mat, MatRef};

/// A direction with less than this share of its information left is lost with the unit.
const LOST: f64 = 1e-8;
/// Beyond this many responses, their sum is nearly normal in all but its far tail.
const FEW_RESPONSES: f64 = 100.0;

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

pub struct Prospect<'a> {
    pub rest: &'a Information,
    /// J and V.
    pub expected: MatRef<'a, f64>,
    pub variance: MatRef<'a, f64>,
    /// The unit's score at the estimate from all the data.
    pub score: &'a [f64],
    /// How many independent responses it holds.
    pub responses: f64,
}

/// How a unit's score might move a target.
pub struct Spread {
    loadings: Mat<f64>,
    /// JR⁻¹J.
    uncertainty: Mat<f64>,
    covariance: Mat<f64>,
}

impl Spread {
    pub fn pvsi(&self) -> f64 {
        self.covariance.diagonal().column_vector().sum()
    }
}

impl Prospect<'_> {
    pub fn spread(&self, target: MatRef<'_, f64>) -> Result<Spread> {
        let with_unit = Information::new(&self.rest.matrix + self.expected)?;
        let loadings = multiply(with_unit.inverse.as_ref(), target.transpose());
        let uncertainty = sandwich(self.expected, self.rest.inverse.as_ref());
        let covariance = sandwich(loadings.as_ref(), (&uncertainty + self.variance).as_ref());
        Ok(Spread { loadings, uncertainty, covariance })
    }

    /// Terms that are not quite independent, given the variance that they have together along the `directions`.
    fn stretched(&self, mut terms: Vec<Term>, directions: MatRef<'_, f64>) -> Vec<Term> {
        let spread = |term: &Term| {
            let outcomes = term.values.chunks_exact(directions.ncols()).zip(&term.chances);
            term.copies * outcomes.map(|(value, chance)| chance * dot(value, value)).sum::<f64>()
        };
        let together = sandwich(directions, self.variance).diagonal().column_vector().sum();
        let factor = (together / terms.iter().map(spread).sum::<f64>()).sqrt();
        if factor.is_normal() {
            terms.iter_mut().flat_map(|term| &mut term.values).for_each(|value| *value *= factor);
        }
        terms
    }

    /// PVSI and the p-value, for a loss that is the squared length of `target` times the change.
    /// `terms` gives the independent terms of the score's products with a matrix's columns.
    ///
    /// A normal score would give a mixture of χ² variates, but a few discrete or skewed responses do not.
    /// Their outcomes are drawn. For many responses, or a tail too far out to be drawn, the squared
    /// length's excess over its mean is rescaled by how much more slowly the true tail falls than the
    /// normal one, in the direction that was observed.
    pub fn measure(
        &self,
        target: MatRef<'_, f64>,
        mut terms: impl FnMut(MatRef<'_, f64>) -> Result<Vec<Term>>,
    ) -> Result<(f64, f64)> {
        let mut terms = |along: MatRef<'_, f64>| terms(along).map(|found| self.stretched(found, along));
        let spread = self.spread(target)?;
        let (pvsi, Spread { loadings, uncertainty, covariance }) = (spread.pvsi(), spread);
        let from_rest = apply(self.expected, &apply(self.rest.inverse.as_ref(), self.score));
        let [own, mut observed] = [self.score, &from_rest].map(|part| apply(loadings.transpose(), part));
        add_scaled(&mut observed, 1.0, &own);
        let length = dot(&observed, &observed);
        if !(pvsi + length).is_finite() {
            return Ok((f64::NAN, f64::NAN));
        }
        if pvsi <= 1e-20 * target.squared_norm_l2() {
            return Ok((0.0, 1.0));
        }
        let mut most = 1.0;
        if self.responses <= FEW_RESPONSES {
            let normal = sandwich(loadings.as_ref(), uncertainty.as_ref());
            match drawn_tail(&terms(loadings.as_ref())?, normal.as_ref(), length, &own) {
                Drawn::Chance(p_value) => return Ok((pvsi, p_value)),
                Drawn::Below(bound) => most = bound,
            }
        }
        let mut equivalent = length;
        if length > pvsi {
            let direction = apply(loadings.as_ref(), &observed);
            let normal = dot(&direction, &apply(uncertainty.as_ref(), &direction));
            let terms = terms(as_column(&direction))?;
            equivalent =
                pvsi + (length - pvsi) * rate_ratio(&terms, (normal, dot(&direction, &from_rest)), length);
        }
        Ok((
            pvsi,
            upper_tail(&eigenvalues(covariance.as_ref())?, f64::INFINITY, equivalent)
                .checked()
                .map_or(f64::NAN, |tail| tail.min(most)),
        ))
    }
}
