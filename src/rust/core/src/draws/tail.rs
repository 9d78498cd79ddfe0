//! The chance of a value beyond nearly all that were simulated.
//!
//! Excesses over a high level are close to generalised Pareto (Pickands 1975), with survival
//! (1 + θx)^(−1/ξ). A value is near to a quadratic form in normal or t variables, whose tail is
//! exponential or heavier, so θ is kept positive. That errs towards a large p-value where the
//! values are bounded. Given θ the likelihood is highest at ξ = mean ln(1 + θx), and θ is
//! averaged under that profile, as by Zhang and Stephens (2009).

use crate::numeric::simd::{dot, exponentiate, sum};

/// The share of the mass that the tail is fitted to: the usual top tenth (DuMouchel 1983).
const TAIL_SHARE: f64 = 0.1;

/// With fewer excesses, the shape's standard error of about 1/√n passes a quarter.
const FEWEST_EXCESSES: f64 = 15.0;

/// P(value ≥ `observed`), if there is a tail to fit and `observed` is in it. Where each value
/// stands for many simulations, as on a grid, `behind` is their number in all.
pub fn extrapolate(values: &[f64], mass: &[f64], behind: Option<f64>, observed: f64) -> Option<f64> {
    let mut order: Vec<usize> = (0..values.len()).filter(|&j| mass[j] > 0.0).collect();
    order.sort_unstable_by(|&a, &b| values[b].total_cmp(&values[a]));
    let (total, mut share) = (sum(mass), 0.0);
    let length = order.iter().position(|&j| {
        let is_full = share >= TAIL_SHARE;
        share += if is_full { 0.0 } else { mass[j] / total };
        is_full
    })?;
    let level = 0.5 * (values[order[length - 1]] + values[order[length]]);
    let (excesses, weights): (Vec<f64>, Vec<f64>) =
        order[..length].iter().map(|&j| (values[j] - level, mass[j] / (total * share))).unzip();
    let count = behind.map_or(1.0 / dot(&weights, &weights), |all| all * share);
    let mean = dot(&weights, &excesses);
    if count < FEWEST_EXCESSES || !mean.is_normal() || observed <= level {
        return None;
    }
    let shape = |theta: f64| excesses.iter().zip(&weights).map(|(x, w)| w * (theta * x).ln_1p()).sum::<f64>();
    // Even steps in ξ from zero to one, since θ × mean = ξ / (1 − ξ).
    let thetas: Vec<f64> = (0..100).map(|k| (f64::from(k) + 0.5) / (99.5 - f64::from(k)) / mean).collect();
    let profile = |&theta: &f64| {
        let shape = shape(theta);
        count * ((theta / shape).ln() - shape)
    };
    let mut posterior: Vec<f64> = thetas.iter().map(profile).collect();
    exponentiate(&mut posterior);
    let theta = dot(&thetas, &posterior) / sum(&posterior);
    let chance = share * (-(theta * (observed - level)).ln_1p() / shape(theta)).exp();
    Some(chance.max(f64::MIN_POSITIVE))
}
