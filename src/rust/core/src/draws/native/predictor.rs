//! A row's linear predictor given the rest, as a smooth density that reaches beyond the draws.

use crate::glm::unit::Unit;
use crate::numeric::dense::column;
use crate::numeric::simd::dot;
use faer::MatRef;

/// A density with log −(exp(κd) − 1 − κd) / (κ²v) at distance d from its mode. It is normal at
/// κ = 0, and at κ = 1 it is the exact posterior of the log of a Poisson rate.
#[derive(Clone, Copy)]
pub struct LogGamma {
    pub mode: f64,
    pub variance: f64,
    kappa: f64,
}

impl LogGamma {
    /// From the first three cumulants, with |κ| at most `bound`.
    pub fn matching(mean: f64, variance: f64, third: f64, bound: f64) -> Self {
        let kappa = (-third / (variance * variance)).clamp(-bound, bound);
        Self { mode: mean + 0.5 * kappa * variance, variance, kappa }
    }

    /// Minus the slope of the log density.
    pub fn pull(self, d: f64) -> f64 {
        let bent = self.kappa * d;
        d / self.variance * if bent.abs() < 1e-8 { 1.0 } else { bent.min(300.0).exp_m1() / bent }
    }

    /// The density at −d over that at d.
    pub fn reflection(self, d: f64) -> f64 {
        let bent = self.kappa * d;
        let odd = if bent.abs() < 1e-3 { bent / 6.0 } else { (bent.sinh() - bent) / (bent * bent) };
        (2.0 * odd * d * d / self.variance).min(300.0).exp()
    }
}

/// Σ over the draws of `weights` times each row's linear predictor, without its offset.
fn weighted_predictors(unit: &Unit, weights: &[f64]) -> Vec<f64> {
    let sums = |values: MatRef<'_, f64>| -> Vec<f64> {
        (0..values.ncols()).map(|j| dot(column(values, j), weights)).collect()
    };
    let (model, fixed) = (unit.model, sums(unit.draws.fixed));
    let mut totals: Vec<f64> = (0..model.responses.len())
        .map(|row| fixed.iter().enumerate().map(|(j, value)| model.x[(row, j)] * value).sum())
        .collect();
    for (term, &effects) in model.terms.iter().zip(&unit.draws.effects) {
        let (effects, k) = (sums(effects), term.width());
        for (row, total) in totals.iter_mut().enumerate() {
            *total += (0..k).map(|a| term.z[(row, a)] * effects[term.levels[row] * k + a]).sum::<f64>();
        }
    }
    totals
}

/// The third cumulant of a row's linear predictor, whose draws are these `deviations` from its
/// mean. To leading order it is Σ ℓ‴ c³ over the other rows, where ℓ is a row's log-likelihood and
/// c its predictor's covariance with this one. The draws' own skewness would be far noisier.
pub fn third_cumulant(unit: &Unit, weights: &[f64], deviations: &[f64]) -> f64 {
    let (model, family) = (unit.model, unit.model.family);
    let products: Vec<f64> = weights.iter().zip(deviations).map(|(weight, d)| weight * d).collect();
    let (means, covariances) = (weighted_predictors(unit, weights), weighted_predictors(unit, &products));
    let auxiliary = dot(weights, unit.draws.auxiliary);
    let term = |row: usize| {
        let eta = means[row] + model.offset[row];
        let step = 0.01 / family.link.curvature(eta);
        let score = |eta: f64| family.scoring(model.responses[row], model.weights[row], eta, auxiliary).0;
        (score(eta + step) - 2.0 * score(eta) + score(eta - step)) / (step * step) * covariances[row].powi(3)
    };
    (0..means.len()).filter(|&row| row != unit.rows[0]).map(term).filter(|term| term.is_finite()).sum()
}
