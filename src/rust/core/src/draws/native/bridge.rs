//! Pooling a refit's draws with those given all the data (Meng and Wong 1996).
//!
//! With L the likelihood of the deleted data and Z their predictive density, a draw from either
//! sample stands for the posterior without them with weight 1 / (1 + L / Z). Z is the value that
//! makes those weights sum to one.

use crate::numeric::roots::root;
use crate::numeric::simd::{max, sum};

/// A sample's weights, which sum to one, and ln L under each of its draws.
pub type Side<'a> = (&'a [f64], &'a [f64]);

pub struct Bridge {
    pub rest: Vec<f64>,
    pub full: Vec<f64>,
    /// How many draws the two samples have in common, in effect. Z's relative variance is about
    /// its inverse.
    pub overlap: f64,
}

pub fn bridge(rest: Side, full: Side) -> Bridge {
    let shrunk = |(weights, ln_likelihood): Side, ln_z: f64, sign: f64| -> Vec<f64> {
        weights.iter().zip(ln_likelihood).map(|(w, ln)| w / (1.0 + (sign * (ln - ln_z)).exp())).collect()
    };
    // What the refit's draws give up, the others must take.
    let imbalance = |ln_z: f64| {
        let ln_sum = |weights: Vec<f64>| sum(&weights).max(1e-300).ln();
        ln_sum(shrunk(full, ln_z, 1.0)) - ln_sum(shrunk(rest, ln_z, -1.0))
    };
    let (low, high) = (max(rest.1).min(max(full.1)).max(-1e300) - 700.0, max(full.1) + 700.0);
    let ln_z = root(imbalance, (low, imbalance(low)), (high, imbalance(high)), 1e-3);
    let (draws, full) = (rest.0.len().min(full.0.len()), shrunk(full, ln_z, 1.0));
    Bridge { rest: shrunk(rest, ln_z, 1.0), overlap: sum(&full) * draws as f64, full }
}
