//! The outcomes of one row, from the centre of its predictive distribution out to both tails.

use super::cavity::Mixture;
use super::rest::heaviest;
use super::target::Gauge;
use super::tilt::{Normal, Observation, quadratic};
use crate::glm::family::Kind;
use crate::numeric::simd::{add_scaled, dispatch, dot, exponentiate, sum};
use crate::numeric::small::Small;

/// Outcomes are this many predictive standard deviations apart, and further in the tails.
const STEP: f64 = 0.45;
/// No step covers more than this share of the way to an end of the response's range.
const LARGEST_RATIO: f64 = 0.25;
/// Outcomes go on until they are this much less likely, in logs, than the likeliest,
const BELOW_PEAK: f64 = 14.0;
/// and than the observed one.
const BELOW_OBSERVED: f64 = 6.0;
const MOST_STEPS: usize = 2000;

#[derive(Clone)]
pub struct Outcome {
    pub y: f64,
    /// The log of the predictive probability or density.
    pub ln_density: f64,
    /// The posterior given this outcome: the row's linear predictor, and the gauge's features.
    pub eta: Normal,
    pub features: Vec<f64>,
    /// What a curved target adds to the root of the gain.
    pub excess: f64,
}

pub struct Predictive<'a> {
    mixture: &'a Mixture,
    gauge: &'a Gauge<'a>,
    weight: f64,
    /// Densities are relative to this evidence of the other rows.
    ln_evidence: f64,
    /// A row per quantity, and a column per node.
    means: Small,
    cross: Small,
    before: Vec<Normal>,
}

impl<'a> Predictive<'a> {
    pub fn new(mixture: &'a Mixture, gauge: &'a Gauge<'a>, weight: f64, ln_evidence: f64) -> Self {
        let (parts, order) = (&mixture.parts, gauge.metric.columns);
        Self {
            mixture,
            gauge,
            weight,
            ln_evidence,
            means: Small::from_fn(order, parts.len(), |a, k| parts[k].moments.mean[a]),
            cross: Small::from_fn(order, parts.len(), |a, k| parts[k].cross.values[a]),
            before: parts
                .iter()
                .map(|part| Normal { mean: part.eta[0], variance: part.root.values[0].powi(2) })
                .collect(),
        }
    }

    /// `near` is a linear predictor that this outcome makes likely.
    pub fn outcome(&self, y: f64, near: f64) -> Outcome {
        dispatch(
            #[inline(always)]
            || {
                let (parts, weight) = (&self.mixture.parts, self.weight);
                let [mut weights, mut pulls, mut stiffness, mut etas] =
                    [(); 4].map(|()| vec![0.0; parts.len()]);
                let (mut guess, mut constant) = (Normal { mean: near, variance: 0.0 }, (f64::NAN, 0.0));
                let base =
                    parts[0].response.constant(y, weight) - parts[0].response.auxiliary_part(y, weight);
                for (k, (part, &before)) in parts.iter().zip(&self.before).enumerate() {
                    let (response, observation) =
                        (part.response, Observation { response: part.response, y, weight });
                    if response.auxiliary != constant.0 {
                        constant = (response.auxiliary, base + response.auxiliary_part(y, weight));
                    }
                    let (tilted, constant) = if response.is_linear() {
                        let at = response.slopes(y, weight, before.mean);
                        (quadratic(before, at.value, at.first, at.precision), constant.1)
                    } else if let Some(tilted) = observation.tilt_if_huge(before) {
                        (tilted, 0.0)
                    } else {
                        (observation.tilt(before, guess), constant.1)
                    };
                    if tilted.ln_mass.is_finite() && tilted.pull.is_finite() {
                        weights[k] = part.ln_weight - self.ln_evidence + tilted.ln_mass + constant;
                        (pulls[k], stiffness[k], etas[k]) =
                            (tilted.pull, tilted.stiffness, tilted.after.mean);
                        guess = tilted.after;
                    } else {
                        weights[k] = f64::NEG_INFINITY;
                    }
                }
                let top = exponentiate(&mut weights);
                let total = sum(&weights);
                weights.iter_mut().for_each(|weight| *weight /= total);
                Outcome {
                    y,
                    ln_density: top + total.ln(),
                    eta: Normal { mean: dot(&weights, &etas), ..guess },
                    features: self.features(&weights, pulls, &stiffness),
                    excess: 0.0,
                }
            },
        )
    }

    #[inline(always)]
    fn features(&self, weights: &[f64], mut pulls: Vec<f64>, stiffness: &[f64]) -> Vec<f64> {
        if self.gauge.cuts.is_none() {
            pulls.iter_mut().zip(weights).for_each(|(pull, weight)| *pull *= weight);
            let mut features = self.means.times(weights);
            add_scaled(&mut features, 1.0, &self.cross.times(&pulls));
            return features;
        }
        let mut features = vec![0.0; self.gauge.features()];
        for (k, part) in self.mixture.parts.iter().enumerate().filter(|entry| weights[entry.0] > 0.0) {
            let (moments, cross) = (&part.moments, &part.cross.values);
            let mean = [0, 1].map(|a| moments.mean[a] + cross[a] * pulls[k]);
            let variance =
                (moments.variance() - cross[0] * cross[0] * stiffness[k]).max(1e-14 * moments.variance());
            self.gauge.add(&mut features, weights[k], moments, &mean, variance);
        }
        features
    }

    /// Outcomes in ascending order, reaching beyond any that is as likely as the `observed` one.
    /// `None` if a tail could not be followed that far.
    pub fn outcomes(&self, observed: &Outcome) -> Option<Vec<Outcome>> {
        let top = heaviest(&self.mixture.weights);
        let (response, before) = (self.mixture.parts[top].response, self.before[top]);
        let (family, weight) = (response.family, self.weight);
        let eta = if family.allows(before.mean) { before.mean } else { observed.eta.mean };
        let (mean, mut centre) = (family.mean(eta), family.expectation(eta, weight));
        if family.is_discrete() {
            centre = centre.round();
        }
        let variance = family.link.slope(eta, mean).powi(2) * before.variance;
        let overdispersion =
            if family.kind == Kind::Poisson { 0.0 } else { 1.0 / (weight * response.auxiliary) };
        let spread = variance / (mean * mean) + overdispersion;
        // The predictive standard deviation, were its centre at y, and the distance to an end.
        let scale = |y: f64| match family.kind {
            Kind::Gaussian => ((variance + response.auxiliary.powi(2) / weight).sqrt(), f64::INFINITY),
            Kind::Gamma => (y * spread.sqrt(), y),
            Kind::Poisson | Kind::NegativeBinomial => ((y + y * y * spread).sqrt(), y),
            Kind::Binomial => {
                let room = y * (weight - y) / weight;
                ((room + room * room * variance / (mean * (1.0 - mean)).powi(2)).sqrt(), room)
            }
        };
        let width = |y: f64| {
            let (sd, room) = scale(y);
            (STEP * sd).min(LARGEST_RATIO * room).max(f64::from(family.is_discrete()))
        };
        let ln_mass = |outcome: &Outcome| outcome.ln_density + width(outcome.y).ln();
        let start = self.outcome(centre, eta);
        let (mut peak, floor) = (ln_mass(&start), (ln_mass(observed) - BELOW_OBSERVED).max(-750.0));
        let mut found = vec![start];
        for direction in [-1.0, 1.0] {
            for count in 0.. {
                let last = &found[found.len() - 1];
                let step = width(last.y) * (1.0 + (peak - ln_mass(last)) / 50.0);
                let step = if direction < 0.0 || family.kind == Kind::Binomial {
                    step.min(0.7 * scale(last.y).1)
                } else {
                    step
                };
                let y = last.y + direction * if family.is_discrete() { step.round().max(1.0) } else { step };
                let is_outside = (family.kind != Kind::Gaussian && y < 0.0)
                    || (family.kind == Kind::Binomial && y > weight);
                if is_outside || y == last.y || y > 1e200 {
                    break;
                }
                let next = self.outcome(y, last.eta.mean);
                let height = ln_mass(&next);
                if count == MOST_STEPS || (height.is_nan() && ln_mass(last) > peak - BELOW_PEAK) {
                    return None;
                }
                if !height.is_finite() {
                    break;
                }
                found.push(next);
                peak = peak.max(height);
                if height < floor.min(peak - BELOW_PEAK) {
                    break;
                }
            }
            if direction < 0.0 {
                found.reverse();
            }
        }
        Some(found)
    }
}
