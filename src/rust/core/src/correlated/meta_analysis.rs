//! Deleting studies from a random-effects meta-analysis, with τ² estimated again each time.
//!
//! Given τ², a unit's change is Gaussian, with covariance C_rest − C_all. But the other studies
//! leave τ² uncertain, and holding it at an estimate of zero would make any precise study look
//! surprising. So PVSI and the p-value are averaged over its posterior given the rest: the
//! restricted likelihood times the prior √Σw². As the sampling variances vanish this becomes the
//! linear model's own t predictive. PVSI also counts the unit's share of what is unknown about β
//! through τ², which is uncorrelated with the Gaussian change.

use super::heterogeneity::{Estimator, Fit, Sample, inverse};
use crate::distribution::mixture::upper_tail;
use crate::error::Result;
use crate::numeric::dense::{as_column, eigen, multiply};
use crate::numeric::simd::dot;
use crate::numeric::spectrum::eigenvalues;
use faer::{Mat, MatRef};

/// A direction, or a variance, with less than this share left is rounding error.
const NEGLIGIBLE: f64 = 1e-10;
/// The quadrature over τ² stops where the integrand's logarithm has fallen this far.
const DEPTH: f64 = 14.0;

pub struct MetaAnalysis {
    /// The design is whitened, and `transform` takes its coefficients to the model's.
    sample: Sample,
    transform: Mat<f64>,
    estimator: Estimator,
    pub tau2: f64,
    full: Fit,
}

pub struct Deleted {
    /// The coefficients with the unit less those without; NaN for any that is lost with it.
    pub change: Vec<f64>,
    pub pvsi: f64,
    pub p_value: f64,
    /// The residual degrees of freedom of the rest.
    pub df: f64,
}

/// A unit, and the other studies on a `basis` of the directions that they determine.
struct Split {
    unit: Sample,
    rest: Sample,
    basis: Mat<f64>,
    lost: Mat<f64>,
}

/// What a unit does at one value of τ².
struct Node {
    ln_weight: f64,
    pvsi: f64,
    p_value: f64,
    /// The target without the unit, and the unit's share of the information on τ².
    location: Mat<f64>,
    share: f64,
}

fn sandwich(outer: MatRef<'_, f64>, inner: &Mat<f64>) -> Mat<f64> {
    multiply(multiply(outer, inner.as_ref()).as_ref(), outer.transpose())
}

fn trace(matrix: &Mat<f64>) -> f64 {
    matrix.diagonal().column_vector().sum()
}

impl MetaAnalysis {
    /// `transform` whitens the design under the weights at `start`, the fit's own τ².
    pub fn new(mut sample: Sample, transform: Mat<f64>, estimator: Estimator, start: f64) -> Self {
        sample.x = multiply(sample.x.as_ref(), transform.as_ref());
        let tau2 = sample.heterogeneity(estimator, start);
        Self { full: sample.fit(tau2), sample, transform, estimator, tau2 }
    }

    fn take(&self, rows: &[usize]) -> Sample {
        let Sample { x, y, variances } = &self.sample;
        Sample {
            x: Mat::from_fn(rows.len(), x.ncols(), |i, j| x[(rows[i], j)]),
            y: rows.iter().map(|&row| y[row]).collect(),
            variances: rows.iter().map(|&row| variances[row]).collect(),
        }
    }

    fn split(&self, rows: &[usize]) -> Result<Split> {
        let mut is_kept = vec![true; self.sample.y.len()];
        rows.iter().for_each(|&row| is_kept[row] = false);
        let mut rest = self.take(&(0..is_kept.len()).filter(|&row| is_kept[row]).collect::<Vec<_>>());
        let (shares, directions) = eigen(rest.gram(&rest.weights(self.tau2)).as_ref())?;
        let (lost, basis) = directions.split_at_col(shares.partition_point(|&share| share < NEGLIGIBLE));
        rest.x = multiply(rest.x.as_ref(), basis);
        Ok(Split { unit: self.take(rows), rest, basis: basis.to_owned(), lost: lost.to_owned() })
    }

    /// The loss is the squared length of `contrasts` times a change.
    pub fn delete(&self, rows: &[usize], contrasts: MatRef<'_, f64>) -> Result<Deleted> {
        let split = self.split(rows)?;
        let (df, count) = (split.rest.df(), self.transform.nrows());
        let can_refit = df >= 1.0 && split.basis.ncols() > 0;
        let tau2 = if can_refit { split.rest.heterogeneity(self.estimator, self.tau2) } else { f64::NAN };
        if tau2.is_nan() {
            return Ok(Deleted { change: vec![f64::NAN; count], pvsi: f64::NAN, p_value: f64::NAN, df });
        }
        let without = multiply(split.basis.as_ref(), split.rest.fit(tau2).coefficients.as_ref());
        let change = multiply(self.transform.as_ref(), (&self.full.coefficients - without).as_ref());
        let lost = multiply(self.transform.as_ref(), split.lost.as_ref());
        let is_lost = |j: usize| lost.row(j).norm_l2() > 1e-7 * self.transform.row(j).norm_l2();
        let change = (0..count).map(|j| if is_lost(j) { f64::NAN } else { change[(j, 0)] }).collect();
        let (pvsi, p_value) =
            split.predictive(tau2, multiply(contrasts, self.transform.as_ref()).as_ref())?;
        Ok(Deleted { change, pvsi: if df > 2.0 { pvsi } else { f64::NAN }, p_value, df })
    }
}

impl Split {
    /// PVSI and the p-value, by the midpoint rule in ln(τ² + least variance), outwards from `tau2`.
    fn predictive(&self, tau2: f64, target: MatRef<'_, f64>) -> Result<(f64, f64)> {
        let (least, df) = (self.rest.least_variance(), self.rest.df());
        // No posterior on this scale is narrower than a variance's on `df` degrees of freedom.
        let step = (2.0 / df).sqrt().min(0.5);
        let first = ((tau2 / least).ln_1p() / step) as i64;
        let (mut nodes, mut peak) = (Vec::new(), f64::NEG_INFINITY);
        for (mut index, direction) in [(first, 1), (first - 1, -1)] {
            while index >= 0 {
                let node = self.node(least * ((index as f64 + 0.5) * step).exp_m1(), least, target)?;
                // PVSI grows as τ² does, so where it exists the upper tail counts for longer.
                let growth = if df > 2.0 { (index - first).max(0) as f64 * step } else { 0.0 };
                peak = peak.max(node.ln_weight);
                if node.ln_weight.is_nan() || node.ln_weight + growth < peak - DEPTH {
                    break;
                }
                nodes.push(node);
                index += direction;
            }
        }
        let weights: Vec<f64> = nodes.iter().map(|node| (node.ln_weight - peak).exp()).collect();
        let mean = |value: &dyn Fn(&Node) -> f64| {
            dot(&weights, &nodes.iter().map(value).collect::<Vec<_>>()) / weights.iter().sum::<f64>()
        };
        let centre = Mat::from_fn(target.nrows(), 1, |j, _| mean(&|node| node.location[(j, 0)]));
        let pvsi = mean(&|node| node.pvsi + node.share * (&node.location - &centre).squared_norm_l2());
        Ok((pvsi, mean(&|node| node.p_value)))
    }

    fn node(&self, tau2: f64, least: f64, target: MatRef<'_, f64>) -> Result<Node> {
        let (fit, weights, basis) = (self.rest.fit(tau2), self.unit.weights(tau2), self.basis.as_ref());
        let without = multiply(basis, fit.coefficients.as_ref());
        let covariance = inverse(&(sandwich(basis, &fit.precision) + self.unit.gram(&weights))).0;
        let score = multiply(self.unit.x.transpose(), as_column(&self.unit.scores(&weights, &without).0));
        let change = multiply(covariance.as_ref(), score.as_ref());
        let resolved = sandwich(basis, &fit.covariance) - &covariance;
        let tail = |map: MatRef<'_, f64>| -> Result<Option<f64>> {
            let mut spectrum = eigenvalues(sandwich(map, &resolved).as_ref())?;
            let floor = NEGLIGIBLE * trace(&sandwich(map, &covariance));
            spectrum.retain(|&value| value > floor);
            let distance = multiply(map, change.as_ref()).squared_norm_l2();
            Ok((!spectrum.is_empty())
                .then(|| upper_tail(&spectrum, f64::INFINITY, distance).checked().unwrap_or(f64::NAN)))
        };
        // A unit that moves the target only through τ² is as surprising as its own fit makes it.
        let p_value = match tail(target)? {
            Some(p_value) => p_value,
            None => tail(basis.transpose())?.unwrap_or(f64::NAN),
        };
        let (information, own) = (dot(&fit.weights, &fit.weights), dot(&weights, &weights));
        Ok(Node {
            ln_weight: fit.ln_restricted_likelihood() + 0.5 * information.ln() + (tau2 + least).ln(),
            pvsi: trace(&sandwich(target, &resolved)).max(0.0),
            p_value,
            location: multiply(target, without.as_ref()),
            share: own / (own + information),
        })
    }
}
