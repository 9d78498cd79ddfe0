//! Maximising a log-likelihood from nearby, with a good guess at its inverse information.

use super::Refit;
use super::prospect::apply;
use super::square::{add_multiple, inner};
use crate::error::Result;
use faer::MatRef;

/// The search ends when the next step would gain about this much log-likelihood, or this share of
/// what the first step promised.
const LEAST_GAIN: f64 = 1e-9;
const LEAST_SHARE: f64 = 1e-7;
const MOST_STEPS: usize = 200;
/// In all the steps together.
const MOST_HALVINGS: usize = 120;
/// A fall this small over this many standard errors would leave a standard error 45 times as large.
const FLAT: f64 = 1e-3;
const FAR: f64 = 2.0;

pub struct Summit {
    pub point: Vec<f64>,
    /// The step not taken. It stays long in a direction where the likelihood rises for ever.
    pub next_step: Vec<f64>,
}

impl Summit {
    pub fn mapped(&self, map: MatRef<'_, f64>) -> Self {
        Self { point: apply(map, &self.point), next_step: apply(map, &self.next_step) }
    }

    /// The first few coordinates, as many as have standard `errors`. The search can stall on its way to
    /// infinity, so one that has come far from the `start` is tried as far again.
    pub fn settled(
        &self,
        start: &[f64],
        errors: impl Iterator<Item = f64>,
        value: impl Fn(&[f64]) -> Result<f64>,
    ) -> Result<Refit> {
        let (mut is_infinite, mut height) = (Vec::new(), None);
        for (j, error) in errors.enumerate() {
            let (mut is_running, distance) =
                (self.next_step[j].abs() > 0.02 * error, self.point[j] - start[j]);
            if !is_running && distance.abs() > FAR * error {
                let mut further = self.point.clone();
                further[j] += distance;
                let here = *height.insert(height.map_or_else(|| value(&self.point), Ok)?);
                is_running = value(&further)? > here - FLAT;
            }
            is_infinite.push(is_running);
        }
        Ok(Refit { estimate: self.point[..is_infinite.len()].to_vec(), is_infinite })
    }
}

/// BFGS by the two-loop recursion (Nocedal and Wright 2006, algorithm 7.4), from the matrix that
/// `precondition` applies. `objective` gives the value and the gradient. `None` if it does not converge.
pub fn climb(
    mut point: Vec<f64>,
    objective: impl Fn(&[f64]) -> Result<(f64, Vec<f64>)>,
    precondition: impl Fn(&[f64]) -> Vec<f64>,
) -> Result<Option<Summit>> {
    let (mut value, mut gradient) = objective(&point)?;
    let mut history: Vec<(Vec<f64>, Vec<f64>, f64)> = Vec::new();
    let (mut enough, mut halvings) = (None, 0..MOST_HALVINGS);
    for _ in 0..MOST_STEPS {
        let (mut left, mut shares) = (gradient.clone(), Vec::new());
        for (step, fall, curvature) in history.iter().rev() {
            shares.push(inner(step, &left) / curvature);
            add_multiple(&mut left, -shares[shares.len() - 1], fall);
        }
        let mut step = precondition(&left);
        for ((earlier, fall, curvature), share) in history.iter().zip(shares.iter().rev()) {
            let factor = share - inner(fall, &step) / curvature;
            add_multiple(&mut step, factor, earlier);
        }
        let mut promise = inner(&step, &gradient);
        if promise < *enough.get_or_insert(LEAST_GAIN.max(LEAST_SHARE * promise.min(1.0))) {
            add_multiple(&mut point, 1.0, &step);
            return Ok(Some(Summit { point, next_step: step }));
        }
        let (next, (next_value, next_gradient)) = loop {
            let next: Vec<f64> = point.iter().zip(&step).map(|(from, by)| from + by).collect();
            let found = objective(&next)?;
            let is_finite = found.1.iter().all(|slope| slope.is_finite());
            if is_finite && found.0 >= value + 1e-4 * promise - 1e-13 * value.abs() {
                break (next, found);
            }
            if halvings.next().is_none() {
                return Ok(None);
            }
            step.iter_mut().for_each(|by| *by *= 0.5);
            promise *= 0.5;
        };
        add_multiple(&mut gradient, -1.0, &next_gradient);
        let curvature = inner(&step, &gradient);
        if curvature > 1e-8 * promise {
            history.push((step, gradient, curvature));
        }
        (point, value, gradient) = (next, next_value, next_gradient);
    }
    Ok(None)
}
