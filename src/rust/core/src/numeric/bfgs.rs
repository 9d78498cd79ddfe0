//! The steps of maximising by BFGS (Nocedal and Wright 2006, algorithm 7.4).

use super::simd::{add_scaled, dot};

/// BFGS's ascent direction, from each earlier step and the fall in the gradient over it. `start`
/// multiplies by the first guess at the inverse of minus the Hessian.
pub fn ascent(gradient: &[f64], history: &[(Vec<f64>, Vec<f64>)], start: impl Fn(&mut [f64])) -> Vec<f64> {
    let mut direction = gradient.to_vec();
    let mut shares = Vec::with_capacity(history.len());
    for (step, fall) in history.iter().rev() {
        shares.push(dot(step, &direction) / dot(step, fall));
        add_scaled(&mut direction, -shares[shares.len() - 1], fall);
    }
    start(&mut direction);
    for ((step, fall), share) in history.iter().zip(shares.iter().rev()) {
        let excess = share - dot(fall, &direction) / dot(step, fall);
        add_scaled(&mut direction, excess, step);
    }
    direction
}

/// A length at which the `slope` has at most half its `initial` size, and the slope there.
pub fn line_search(initial: f64, mut slope: impl FnMut(f64) -> f64) -> Option<(f64, f64)> {
    let (mut short, mut long, mut length) = (0.0, f64::INFINITY, 1.0);
    for _ in 0..100 {
        let here = slope(length);
        if here.abs() <= 0.5 * initial {
            return Some((length, here));
        }
        *(if here > 0.0 { &mut short } else { &mut long }) = length;
        length = if long.is_finite() { 0.5 * (short + long) } else { 2.0 * length };
    }
    None
}
