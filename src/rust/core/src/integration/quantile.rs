//! Responses from standard normal scores, so that widening the scores reaches a family's tails.

use super::response::Response;
use crate::glm::family::Kind;
use statrs::function::gamma::{gamma_lr, gamma_ur};
use std::f64::consts::FRAC_1_SQRT_2;

/// Counts with a smaller mean are found by summing their probabilities.
const SUMMED_BELOW: f64 = 60.0;
/// From this shape Wilson and Hilferty's cube is a gamma quantile to three digits.
const CUBIC_FROM: f64 = 30.0;

pub fn normal_below(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// The response whose distribution function is that of this normal score.
pub fn quantile(response: Response, weight: f64, eta: f64, score: f64) -> f64 {
    let (family, size) = (response.family, weight * response.auxiliary);
    let mean = family.mean(eta);
    let total = weight * mean;
    let skewed = |variance: f64| {
        let skewness = family.skewness(weight, mean, response.auxiliary);
        (total + variance.sqrt() * cube(score, skewness)).round().max(0.0)
    };
    match family.kind {
        Kind::Gaussian => mean + score * response.auxiliary / weight.sqrt(),
        Kind::Gamma => (mean * gamma(size, score) / size).max(1e-300),
        Kind::Binomial if weight * mean.min(1.0 - mean) >= SUMMED_BELOW => {
            skewed(total * (1.0 - mean)).min(weight)
        }
        Kind::Binomial => {
            let rarer = mean.min(1.0 - mean);
            let (none, odds) = ((weight * (-rarer).ln_1p()).exp(), rarer / (1.0 - rarer));
            let count = |score| summed(score, none, |y| (weight - y) * odds);
            if mean <= 0.5 { count(score) } else { weight - count(-score) }
        }
        Kind::Poisson if total >= SUMMED_BELOW => skewed(total),
        Kind::Poisson => summed(score, (-total).exp(), |_| total),
        Kind::NegativeBinomial if total >= SUMMED_BELOW && size >= CUBIC_FROM => {
            skewed(total + total * total / size)
        }
        Kind::NegativeBinomial if total >= CUBIC_FROM * SUMMED_BELOW => {
            let scale = 1.0 + total / size;
            (scale * gamma(total / scale, score)).round()
        }
        Kind::NegativeBinomial => {
            let none = (-size * (total / size).ln_1p()).exp();
            summed(score, none, |y| (y + size) * total / (total + size))
        }
    }
}

/// For a count whose probabilities start at `none` and grow by `ratio(y) / (y + 1)`.
fn summed(score: f64, none: f64, ratio: impl Fn(f64) -> f64) -> f64 {
    let (mut left, mut term, mut y) = (normal_below(score).min(1.0 - 1e-13) - none, none, 0.0);
    while left > 0.0 {
        let growth = ratio(y) / (y + 1.0);
        term *= growth;
        if term < 1e-18 && growth < 1.0 {
            break;
        }
        left -= term;
        y += 1.0;
    }
    y
}

/// Wilson and Hilferty's standardised quantile.
fn cube(score: f64, skewness: f64) -> f64 {
    let (inner, third) = (score - skewness / 6.0, skewness / 6.0);
    inner * (1.0 + third * inner * (1.0 + third * inner / 3.0))
}

/// Newton's method on the log of the nearer tail, which is concave in the log of the quantile.
/// NaN if it does not converge.
fn gamma(shape: f64, score: f64) -> f64 {
    let rough = shape + shape.sqrt() * cube(score, 2.0 / shape.sqrt());
    if shape >= CUBIC_FROM {
        return rough.max(1e-3 * shape);
    }
    let (ln_gamma, ln_tail) = (libm::lgamma(shape), normal_below(-score.abs().min(30.0)).ln());
    let least = (normal_below(score.max(-30.0)).ln() + ln_gamma + shape.ln()) / shape;
    let mut ln_x = rough.max(1e-300).ln().max(least);
    for _ in 0..30 {
        if ln_x < -20.0 {
            return least.exp();
        }
        let x = ln_x.exp();
        let (tail, sign) = if score < 0.0 { (gamma_lr(shape, x), 1.0) } else { (gamma_ur(shape, x), -1.0) };
        let step = sign * (ln_tail - tail.ln()) * (tail.ln() + ln_gamma + x - shape * ln_x).exp();
        ln_x += if step.is_finite() { step.clamp(-2.0, 1.0) } else { 0.5 * sign };
        if step.abs() < 1e-3 {
            return ln_x.exp();
        }
    }
    f64::NAN
}
