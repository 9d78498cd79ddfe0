//! A row's p-value where no simulation reaches.
//!
//! The responses that are at least as influential are those beyond the observed one, and those
//! beyond some cut on the other side. So the p-value is a weighted sum over the draws of two of
//! the family's own tails. Three things keep that sum accurate far out.
//!
//! - The draws that matter are those that make the response likely, and the draws given all the
//!   data are just those. After a refit they are pooled with the refit's.
//! - For the other tail, the same draws are reflected about the linear predictor's mode.
//! - A smooth target moves in proportion to the linear predictor, so under squared error the cut
//!   is the response that would shift the predictor equally and oppositely. That has no Monte
//!   Carlo error to speak of.

use super::Sample;
use super::bridge::bridge;
use super::predictor::{LogGamma, third_cumulant};
use crate::distribution::student::ln_upper;
use crate::error::Result;
use crate::glm::family::{Family, Kind};
use crate::glm::own_effects::{deletion_ratios, marginal_likelihood};
use crate::glm::unit::Unit;
use crate::numeric::roots::root;
use crate::numeric::simd::dot;
use crate::runtime::{Runtime, Stream};
use std::f64::consts::TAU;

/// Draws of each sample that the tails are summed over. Their terms are nearly equal, so the
/// sum is good to a few per cent.
const SUMMED: usize = 1000;

/// Own effects are integrated out in steps of this many standard deviations, to eight each way.
const STEP: f64 = 0.5;

/// Overlaps at which the bridge is good to a fifth, and to a factor of two at two standard errors.
const GOOD_OVERLAP: f64 = 25.0;
const LEAST_OVERLAP: f64 = 8.0;

/// Where the other tail begins.
pub enum Cut {
    Mirrored,
    At(f64),
    Nowhere,
}

impl Cut {
    /// Where `values`, for `responses` that lead away from the centre, first reach `level`. They
    /// stop short if the draws do.
    pub fn crossing(responses: &[f64], values: &[f64], level: f64) -> Self {
        match values.iter().position(|&value| value >= level) {
            None if values.len() < responses.len() => Self::Mirrored,
            None => Self::Nowhere,
            Some(0) => Self::At(responses[0]),
            Some(j) => {
                let share = (level.sqrt() - values[j - 1].sqrt()) / (values[j].sqrt() - values[j - 1].sqrt());
                Self::At(responses[j - 1] + share * (responses[j] - responses[j - 1]))
            }
        }
    }
}

struct Component {
    weight: f64,
    centre: f64,
    spread: f64,
    auxiliary: f64,
}

/// A row's predictive distribution given the rest.
pub struct Mixture {
    family: Family,
    prior_weight: f64,
    observed: f64,
    components: Vec<Component>,
    /// The linear predictor given the rest, without and with the row's own effects.
    shared: LogGamma,
    whole: LogGamma,
    auxiliary: f64,
    /// A t distribution's scale and degrees of freedom, where it serves better than the components.
    student: Option<(f64, f64)>,
    pub is_rough: bool,
}

fn components(unit: &Unit, weights: &[f64]) -> Vec<Component> {
    let ((centres, spreads), step) = (unit.row_predictor(), weights.len().div_ceil(SUMMED));
    let component = |draw: usize| Component {
        weight: weights[draw] * step as f64,
        centre: centres[draw],
        spread: spreads[draw],
        auxiliary: unit.draws.auxiliary[draw],
    };
    (0..weights.len()).step_by(step).map(component).collect()
}

impl Mixture {
    /// `weights` make the unit's draws those of the posterior without it.
    pub fn new(unit: &Unit, weights: &[f64]) -> Self {
        let (family, (centres, spreads)) = (unit.model.family, unit.row_predictor());
        let mean = dot(weights, &centres);
        let deviations: Vec<f64> = centres.iter().map(|centre| centre - mean).collect();
        let mean_square = |values: &[f64]| values.iter().zip(weights).map(|(x, w)| w * x * x).sum::<f64>();
        let variance = mean_square(&deviations).max(1e-100);
        let third = if family.is_linear() { 0.0 } else { third_cumulant(unit, weights, &deviations) };
        let bound = 2.0 * family.link.curvature(mean);
        Self {
            family,
            prior_weight: unit.model.weights[unit.rows[0]],
            observed: unit.responses()[0],
            components: components(unit, weights),
            shared: LogGamma::matching(mean, variance, third, bound),
            whole: LogGamma::matching(mean, variance + mean_square(&spreads), third, bound),
            auxiliary: dot(weights, unit.draws.auxiliary),
            student: None,
            is_rough: false,
        }
    }

    /// The unit's draws are a refit's.
    pub fn bridged(
        runtime: &Runtime,
        unit: &Unit,
        weights: &[f64],
        full: Sample,
        stream: &mut Stream,
    ) -> Result<Self> {
        let seen = Unit::new(runtime, unit.model, full.draws, unit.rows, stream)?;
        let negated = |ratios: Vec<f64>| ratios.into_iter().map(|ratio| -ratio).collect::<Vec<_>>();
        let ln_rest = if unit.has_own_effects() {
            let start = vec![0.0; unit.fresh_effects(0).len()];
            marginal_likelihood(runtime, unit, &unit.responses(), &start, stream)?
        } else {
            negated(deletion_ratios(runtime, unit)?)
        };
        let (ln_full, full_weights) = (negated(deletion_ratios(runtime, &seen)?), full.weights().values);
        let pooled = bridge((weights, &ln_rest), (&full_weights, &ln_full));
        let mut mixture = Self::new(unit, weights);
        mixture.components = components(unit, &pooled.rest);
        mixture.components.extend(components(&seen, &pooled.full));
        if pooled.overlap < GOOD_OVERLAP && mixture.family.is_linear() && !unit.has_own_effects() {
            mixture.student = mixture.matching_student(unit, weights, full.draws.auxiliary, &full_weights);
        }
        mixture.is_rough = pooled.overlap < LEAST_OVERLAP && mixture.student.is_none();
        Ok(mixture)
    }

    /// In small Gaussian data an outlier moves σ too far for any overlap. If the precision τ is
    /// gamma with shape ν / 2, a residual r at leverage h takes its mean from τ₀ to τ₁, where
    /// (ν + 1) / τ₁ = ν / τ₀ + r² / (1 + h). Both means are known well, and so they give ν.
    fn matching_student(
        &self,
        unit: &Unit,
        weights: &[f64],
        sigmas: &[f64],
        full: &[f64],
    ) -> Option<(f64, f64)> {
        let precisions = |sigmas: &[f64], weights: &[f64]| -> Vec<f64> {
            sigmas.iter().zip(weights).map(|(sigma, w)| w * self.prior_weight / (sigma * sigma)).collect()
        };
        let before = precisions(unit.draws.auxiliary, weights);
        let squares: Vec<f64> =
            unit.row_predictor().0.iter().map(|eta| (eta - self.centre()).powi(2)).collect();
        let inflation = 1.0 + dot(&before, &squares);
        let (rest, all) =
            (1.0 / before.iter().sum::<f64>(), 1.0 / precisions(sigmas, full).iter().sum::<f64>());
        let df = ((self.observed - self.centre()).powi(2) / inflation - all) / (all - rest);
        // A σ that has barely moved gives no ν, and is not what parted the samples.
        (all > 1.5 * rest && df > 0.0).then(|| ((rest * inflation).sqrt(), df))
    }

    fn centre(&self) -> f64 {
        self.family.expectation(self.whole.mode, self.prior_weight)
    }

    /// Possible responses that lead away from the centre, on the side away from the observed one.
    pub fn opposite_responses(&self) -> Vec<f64> {
        let (centre, family) = (self.centre(), self.family);
        let (least, most) = match family.kind {
            Kind::Gaussian => (f64::MIN, f64::MAX),
            Kind::Gamma => (1e-12 * centre, f64::MAX),
            Kind::Binomial => (0.0, self.prior_weight),
            Kind::Poisson | Kind::NegativeBinomial => (0.0, f64::MAX),
        };
        let response = |k: i32| {
            let value = (centre - (self.observed - centre) * 1.1_f64.powi(k)).clamp(least, most);
            if family.is_discrete() { value.round() } else { value }
        };
        (-24..=16).map(response).collect()
    }

    /// The response whose posterior mode of the linear predictor mirrors the observed one's.
    fn mirrored(&self) -> Option<f64> {
        let (law, family) = (self.whole, self.family);
        let score = |y: f64, d: f64| family.scoring(y, self.prior_weight, law.mode + d, self.auxiliary).0;
        let start = score(self.observed, 0.0);
        let excess =
            |d: f64| if family.allows(law.mode + d) { score(self.observed, d) - law.pull(d) } else { -start };
        let step = law.variance.sqrt().copysign(start);
        let far = (-4..60).map(|k| step * 2.0_f64.powi(k)).find(|&d| excess(d) * start <= 0.0)?;
        let shift = root(excess, (0.0, start), (far, excess(far)), 1e-9 * far.abs());
        // The score is linear in the response.
        let (at_centre, at_observed) = (score(self.centre(), -shift), score(self.observed, -shift));
        let share = (law.pull(-shift) - at_centre) / (at_observed - at_centre);
        Some(self.centre() + share * (self.observed - self.centre()))
            .filter(|cut| cut.is_finite() && family.allows(law.mode - shift))
    }

    /// The chance under one draw of a response at or beyond `cut`.
    fn tail(&self, component: &Component, centre: f64, cut: f64, is_upper: bool) -> f64 {
        let never = if self.family.is_discrete() { 1e15 } else { 1e300 };
        let ends = if is_upper { (-never, cut) } else { (cut, never) };
        let at = |z: f64| {
            self.family.tails(ends, self.prior_weight, centre + z * component.spread, component.auxiliary)
        };
        if component.spread == 0.0 {
            return at(0.0);
        }
        (-16..=16).map(|k| STEP * f64::from(k)).map(|z| at(z) * (-0.5 * z * z).exp()).sum::<f64>() * STEP
            / TAU.sqrt()
    }

    pub fn p_value(&self, cut: Cut) -> f64 {
        let cut = match cut {
            Cut::Mirrored => self.mirrored(),
            Cut::At(response) => Some(response),
            Cut::Nowhere => None,
        };
        if let Some((scale, df)) = self.student {
            let beyond = |end: f64| ln_upper((end - self.centre()).abs() / scale, df).exp();
            return (beyond(self.observed) + cut.map_or(0.0, beyond)).clamp(f64::MIN_POSITIVE, 1.0);
        }
        let is_upper = self.observed > cut.unwrap_or_else(|| self.centre());
        let both_tails = |component: &Component| {
            let distance = component.centre - self.shared.mode;
            let other = cut.map_or(0.0, |cut| {
                self.shared.reflection(distance)
                    * self.tail(component, self.shared.mode - distance, cut, !is_upper)
            });
            component.weight * (self.tail(component, component.centre, self.observed, is_upper) + other)
        };
        self.components.iter().map(both_tails).sum::<f64>().clamp(f64::MIN_POSITIVE, 1.0)
    }
}
