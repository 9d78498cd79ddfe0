//! A refit's estimates, and which of them are infinite.

use crate::error::Result;
use crate::numeric::bfgs::Optimum;

/// A fall this small over this many standard errors would leave a standard error 45 times as large.
const FLAT: f64 = 1e-3;
const FAR: f64 = 2.0;

/// The coefficients without some rows.
pub struct Refit {
    /// NaN for any that is lost with them.
    pub estimate: Vec<f64>,
    /// Whether the likelihood rises for ever along each, so that its estimate is only where the search ended.
    pub is_infinite: Vec<bool>,
}

impl Refit {
    /// The first few coordinates, as many as have standard `errors`. The search can stall on its way to
    /// infinity, so one that has come far from the `start` is tried as far again.
    pub(super) fn at(
        optimum: &Optimum,
        start: &[f64],
        errors: impl Iterator<Item = f64>,
        value: impl Fn(&[f64]) -> Result<f64>,
    ) -> Result<Self> {
        let (mut is_infinite, mut height) = (Vec::new(), None);
        for (j, error) in errors.enumerate() {
            let (mut is_running, distance) =
                (optimum.next_step[j].abs() > 0.02 * error, optimum.point[j] - start[j]);
            if !is_running && distance.abs() > FAR * error {
                let mut further = optimum.point.clone();
                further[j] += distance;
                let here = *height.insert(height.map_or_else(|| value(&optimum.point), Ok)?);
                is_running = value(&further)? > here - FLAT;
            }
            is_infinite.push(is_running);
        }
        Ok(Self { estimate: optimum.point[..is_infinite.len()].to_vec(), is_infinite })
    }
}
