//! A row's p-value where no simulation reaches.
//!
//! The responses that are at least as influential are those beyond the observed one, and those
//! beyond some cut on the other side. So the p-value is a weighted sum over the draws of two of
//! the family's own tails. Three things keep that sum accurate far out.
//!
//! - The draws that matter are those that make the response likely, and the draws given all the
//!   data are just those. After a refit they are pooled with the refit's, by bridge sampling
//!   (Meng and Wong 1996).
//! - For the other tail, the same draws are reflected about the linear predictor's mode.
//! - A linear target moves in proportion to the linear predictor, so its cut is the response that
//!   would shift the predictor equally and oppositely. That has no Monte Carlo error to speak of.

use super::Sample;
use crate::error::Result;
use crate::glm::family::{Family, Kind};
use crate::glm::own_effects::marginal_likelihood;
use crate::glm::unit::Unit;
use crate::numeric::roots::root;
use crate::numeric::simd::{dot, max};
use crate::runtime::{Runtime, Stream};
use std::f64::consts::TAU;

/// Draws of each sample that the tails are summed over. Their terms are nearly equal, so the
/// sum is good to a few per cent.
const SUMMED: usize = 1000;

/// Own effects are integrated out in steps of this many standard deviations, to eight each way.
const STEP: f64 = 0.5;

/// Where the other tail begins.
pub enum Cut {
    Mirrored,
    At(f64),
    Nowhere,
}

impl Cut {
    /// Where `values`, for `responses` that lead away from the centre, first reach `level`.
    pub fn crossing(responses: &[f64], values: &[f64], level: f64) -> Self {
        match values.iter().position(|&value| value >= level) {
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

/// A density with log −(exp(κd) − 1 − κd) / (κ²v) at distance d from its mode. It is normal at
/// κ = 0, and at κ = 1 it is the exact posterior of the log of a Poisson rate.
#[derive(Clone, Copy)]
struct LogGamma {
    mode: f64,
    variance: f64,
    kappa: f64,
}

impl LogGamma {
    /// From the first three cumulants. A family bounds |κ|, which keeps its noise harmless.
    fn matching(mean: f64, variance: f64, third: f64, bound: f64) -> Self {
        let kappa = (-third / (variance * variance)).clamp(-bound, bound);
        Self { mode: mean + 0.5 * kappa * variance, variance, kappa }
    }

    /// Minus the slope of the log density.
    fn pull(self, d: f64) -> f64 {
        let bent = self.kappa * d;
        d / self.variance * if bent.abs() < 1e-8 { 1.0 } else { bent.min(300.0).exp_m1() / bent }
    }

    /// The density at −d over that at d.
    fn reflection(self, d: f64) -> f64 {
        let bent = self.kappa * d;
        let odd = if bent.abs() < 1e-3 { bent / 6.0 } else { (bent.sinh() - bent) / (bent * bent) };
        (2.0 * odd * d * d / self.variance).min(300.0).exp()
    }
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
        let moment = |values: &[f64], about: f64, power: i32| -> f64 {
            values.iter().zip(weights).map(|(value, weight)| weight * (value - about).powi(power)).sum()
        };
        let (variance, third) = (moment(&centres, mean, 2).max(1e-100), moment(&centres, mean, 3));
        let bound = if family.is_linear() { 0.0 } else { family.link.curvature(mean) };
        Self {
            family,
            prior_weight: unit.model.weights[unit.rows[0]],
            observed: unit.responses()[0],
            components: components(unit, weights),
            shared: LogGamma::matching(mean, variance, third, bound),
            whole: LogGamma::matching(mean, variance + moment(&spreads, 0.0, 2), third, bound),
            auxiliary: dot(weights, unit.draws.auxiliary),
        }
    }

    /// The unit's draws are a refit's. With L the likelihood of the observed response and Z its
    /// predictive density, a draw from either sample has the weight 1 / (1 + L / Z), and Z is
    /// what makes those sum to one.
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
            negated(unit.deletion_ratios(runtime)?)
        };
        let (ln_full, full_weights) = (negated(seen.deletion_ratios(runtime)?), full.weights().values);
        let shrunk = |weights: &[f64], ln_likelihood: &[f64], ln_z: f64, sign: f64| -> Vec<f64> {
            weights.iter().zip(ln_likelihood).map(|(w, ln)| w / (1.0 + (sign * (ln - ln_z)).exp())).collect()
        };
        // What the refit's draws give up, the others must take.
        let imbalance = |ln_z: f64| {
            let ln_sum = |weights: Vec<f64>| weights.iter().sum::<f64>().max(1e-300).ln();
            ln_sum(shrunk(&full_weights, &ln_full, ln_z, 1.0)) - ln_sum(shrunk(weights, &ln_rest, ln_z, -1.0))
        };
        let (low, high) = (max(&ln_rest).min(max(&ln_full)).max(-1e300) - 700.0, max(&ln_full) + 700.0);
        let ln_z = root(imbalance, (low, imbalance(low)), (high, imbalance(high)), 1e-3);
        let mut mixture = Self::new(unit, weights);
        mixture.components = components(unit, &shrunk(weights, &ln_rest, ln_z, 1.0));
        mixture.components.extend(components(&seen, &shrunk(&full_weights, &ln_full, ln_z, 1.0)));
        Ok(mixture)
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
