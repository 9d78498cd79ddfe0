//! Maximising by BFGS, with the two-loop recursion (Nocedal and Wright 2006, algorithm 7.4).

use super::dense::apply;
use super::simd::{add_scaled, dot};
use crate::error::Result;
use faer::MatRef;

/// The search ends when the next step would gain about this much log-likelihood, or this share of
/// what the first step promised.
const LEAST_GAIN: f64 = 1e-9;
const LEAST_SHARE: f64 = 1e-7;
const MOST_STEPS: usize = 200;
/// In all the steps together.
const MOST_HALVINGS: usize = 120;

/// Each earlier step, the fall in the gradient over it, and their product.
#[derive(Default)]
pub struct History(Vec<(Vec<f64>, Vec<f64>, f64)>);

impl History {
    pub fn push(&mut self, step: Vec<f64>, fall: Vec<f64>) {
        let curvature = dot(&step, &fall);
        self.0.push((step, fall, curvature));
    }

    /// The next direction. `start` multiplies by the first guess at the inverse of minus the Hessian.
    pub fn ascent(&self, gradient: &[f64], start: impl Fn(&mut Vec<f64>)) -> Vec<f64> {
        let (mut direction, mut shares) = (gradient.to_vec(), Vec::with_capacity(self.0.len()));
        for (step, fall, curvature) in self.0.iter().rev() {
            shares.push(dot(step, &direction) / curvature);
            add_scaled(&mut direction, -shares[shares.len() - 1], fall);
        }
        start(&mut direction);
        for ((step, fall, curvature), share) in self.0.iter().zip(shares.iter().rev()) {
            let excess = share - dot(fall, &direction) / curvature;
            add_scaled(&mut direction, excess, step);
        }
        direction
    }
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

pub struct Optimum {
    pub point: Vec<f64>,
    /// The step not taken. It stays long in a direction where the likelihood rises for ever.
    pub next_step: Vec<f64>,
}

impl Optimum {
    pub fn mapped(&self, map: MatRef<'_, f64>) -> Self {
        Self { point: apply(map, &self.point), next_step: apply(map, &self.next_step) }
    }
}

/// Maximises a log-likelihood from a nearby `point`, with the guess at its inverse information that
/// `precondition` applies. `objective` gives the value and the gradient. `None` if it does not converge.
pub fn maximise(
    mut point: Vec<f64>,
    objective: impl Fn(&[f64]) -> Result<(f64, Vec<f64>)>,
    precondition: impl Fn(&[f64]) -> Vec<f64>,
) -> Result<Option<Optimum>> {
    let (mut value, mut gradient) = objective(&point)?;
    let mut history = History::default();
    let (mut enough, mut halvings) = (None, 0..MOST_HALVINGS);
    for _ in 0..MOST_STEPS {
        let mut step = history.ascent(&gradient, |values| *values = precondition(values));
        let mut promise = dot(&step, &gradient);
        if promise < *enough.get_or_insert(LEAST_GAIN.max(LEAST_SHARE * promise.min(1.0))) {
            add_scaled(&mut point, 1.0, &step);
            return Ok(Some(Optimum { point, next_step: step }));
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
        add_scaled(&mut gradient, -1.0, &next_gradient);
        if dot(&step, &gradient) > 1e-8 * promise {
            history.push(step, gradient);
        }
        (point, value, gradient) = (next, next_value, next_gradient);
    }
    Ok(None)
}
