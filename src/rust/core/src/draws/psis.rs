//! Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry), with the
//! generalised Pareto fitted by Zhang and Stephens's posterior mean.

use crate::numeric::simd::{dispatch, dot, exponentiate, sum};

pub struct Weights {
    /// They sum to one.
    pub values: Vec<f64>,
    pub pareto_k: f64,
    pub effective: f64,
}

impl Weights {
    pub fn equal(draws: usize) -> Self {
        Self { values: vec![1.0 / draws as f64; draws], pareto_k: f64::NAN, effective: draws as f64 }
    }

    /// Weights known to have no heavy tail. They are smoothed all the same, so that a deletion
    /// that changes nothing gives exactly these.
    pub fn bounded(ln_weights: &[f64]) -> Self {
        Self { pareto_k: f64::NAN, ..Self::smoothed(ln_weights.to_vec()) }
    }

    pub fn smoothed(ln_ratios: Vec<f64>) -> Self {
        let mut values = ln_ratios;
        exponentiate(&mut values);
        let shape = smooth_tail(&mut values);
        let scale = 1.0 / sum(&values);
        values.iter_mut().for_each(|value| *value *= scale);
        let effective = 1.0 / dot(&values, &values);
        // A tail of ties has no shape. It is harmless unless it holds all the weight.
        let fallback = if effective > 0.1 * values.len() as f64 { 0.0 } else { f64::INFINITY };
        Self { pareto_k: shape.unwrap_or(fallback), effective, values }
    }

    /// The bound on the shape is Vehtari and others' (2024). Beyond it, enough draws must remain
    /// for second moments: more of them above 1/2, where the weights have no variance. Lognormal
    /// weights keep 8% of the draws when the posterior moves by 1.6 standard deviations, and 30%
    /// at 1.1.
    pub fn are_reliable(&self) -> bool {
        let draws = self.values.len() as f64;
        let bound = (1.0 - 1.0 / draws.log10()).min(0.7);
        let least_share = if self.pareto_k > 0.5 { 0.3 } else { 0.08 };
        self.pareto_k.is_nan() || (self.pareto_k <= bound && self.effective >= least_share * draws)
    }
}

/// The `count` largest ratios with their draws, ascending. Ratios are positive, so their bits
/// sort as they do.
fn largest(ratios: &[f64], count: usize) -> Vec<(u64, u32)> {
    let above = |floor: f64| -> Vec<(u64, u32)> {
        let (mut found, mut len) = (vec![(0, 0); ratios.len() + 1], 0);
        for (draw, ratio) in ratios.iter().enumerate() {
            found[len] = (ratio.to_bits(), draw as u32);
            len += usize::from(*ratio >= floor);
        }
        found.truncate(len);
        found
    };
    // A thinned sample gives a floor that nearly always lets enough through.
    let mut sample: Vec<u64> = ratios.iter().step_by(8).map(|ratio| ratio.to_bits()).collect();
    let rank = sample.len().saturating_sub(count / 5 + 8);
    let mut found = above(f64::from_bits(*sample.select_nth_unstable(rank).1));
    if found.len() < count {
        found = above(0.0);
    }
    let surplus = found.len() - count;
    found.select_nth_unstable(surplus);
    found.drain(..surplus);
    found.sort_unstable_by_key(|entry| entry.0);
    found
}

/// Replaces the largest ratios, which are at most one, by quantiles of the fitted tail.
fn smooth_tail(ratios: &mut [f64]) -> Option<f64> {
    let draws = ratios.len() as f64;
    let length = (0.2 * draws).min(3.0 * draws.sqrt()).ceil() as usize;
    if length < 5 || sum(ratios).is_nan() {
        return None;
    }
    let top = largest(ratios, length + 1);
    let cutoff = f64::from_bits(top[0].0);
    let excesses: Vec<f64> = top[1..].iter().map(|entry| f64::from_bits(entry.0) - cutoff).collect();
    let (shape, scale) = fit_pareto(&excesses)?;
    for (rank, entry) in top[1..].iter().enumerate() {
        let ln_survival = (1.0 - (rank as f64 + 0.5) / length as f64).ln();
        ratios[entry.1 as usize] = (cutoff + scale * (-shape * ln_survival).exp_m1() / shape).min(1.0);
    }
    Some(shape)
}

/// The mean of ln(1 − θx), with one logarithm for all the terms unless their product overflows.
fn mean_ln_factor(theta: f64, excesses: &[f64]) -> f64 {
    let product = dispatch(
        #[inline(always)]
        || {
            let (chunks, rest) = pulp::as_arrays::<8, _>(excesses);
            let mut lanes = [1.0; 8];
            chunks.iter().for_each(|chunk| (0..8).for_each(|lane| lanes[lane] *= 1.0 - theta * chunk[lane]));
            lanes.into_iter().chain(rest.iter().map(|x| 1.0 - theta * x)).product::<f64>()
        },
    );
    let total = if product.is_normal() && (product - 1.0).abs() > 1e-4 {
        product.ln()
    } else {
        excesses.iter().map(|x| (-theta * x).ln_1p()).sum()
    };
    total / excesses.len() as f64
}

/// The shape, pulled towards 1/2 by ten notional observations, and the scale.
fn fit_pareto(ascending: &[f64]) -> Option<(f64, f64)> {
    let count = ascending.len() as f64;
    let (quartile, most) = (ascending[(count / 4.0 + 0.5) as usize - 1], ascending[ascending.len() - 1]);
    if quartile <= 1e-12 * most || most < 1e-13 {
        return None;
    }
    let points = 30 + count.sqrt() as usize;
    let thetas: Vec<f64> = (0..points)
        .map(|j| 1.0 / most + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile))
        .collect();
    let profile = |&theta: &f64| {
        let shape = mean_ln_factor(theta, ascending);
        count * ((-theta / shape).ln() - shape - 1.0)
    };
    let mut posterior: Vec<f64> = thetas.iter().map(profile).collect();
    exponentiate(&mut posterior);
    let theta = dot(&thetas, &posterior) / sum(&posterior);
    let shape = mean_ln_factor(theta, ascending);
    let scale = -shape / theta;
    scale.is_finite().then_some(((count * shape + 5.0) / (count + 10.0), scale))
}
