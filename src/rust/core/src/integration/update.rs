//! One node's Gaussian updated by a group's responses, for eight sets of responses at once.
//!
//! Newton's method finds the mode of z, where the predictors are μ + Lz. The mean lies beyond it by
//! H⁻¹L'(ℓ‴v)/2, with v the predictors' variances (Tierney, Kass and Kadane 1989). By Stein's lemma
//! the quantities then move by B' times the mean score.

use super::cavity::Cavity;
use super::lanes::Lanes;
use super::response::Slopes;
use crate::numeric::small::Small;

const MOST_STEPS: usize = 60;
/// The last step, as a share of the response's length scale, is short enough for a cubic to describe it.
const LAST_STEP: f64 = 0.3;

/// A cavity, with a root that leaves out the directions of which the group says almost nothing.
pub struct Belief<'a> {
    pub cavity: &'a Cavity,
    pub root: Small,
}

#[derive(Default)]
pub struct Update {
    pub responses: Vec<Lanes>,
    /// Where the likelihood is expanded. Each update leaves it at the mode, to start the next.
    pub eta: Vec<Lanes>,
    /// The last step's size beside the tolerance, so under one in the lanes that have converged.
    pub last_step: Lanes,
    slopes: Vec<Slopes<Lanes>>,
    steps: Vec<Lanes>,
    /// The lower factor of H, with its diagonal inverted.
    factor: Vec<Lanes>,
    mode: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

#[inline(always)]
fn zeroed(values: &mut Vec<Lanes>, count: usize) {
    values.clear();
    values.resize(count, Lanes::ZERO);
}

#[inline(always)]
fn dot(left: &[Lanes], right: &[Lanes]) -> Lanes {
    let mut total = Lanes::ZERO;
    for (a, b) in left.iter().zip(right) {
        total += *a * *b;
    }
    total
}

#[inline(always)]
fn along(direction: &[f64], point: &[Lanes]) -> Lanes {
    let mut total = Lanes::ZERO;
    for (a, b) in direction.iter().zip(point) {
        total += *b * *a;
    }
    total
}

#[inline(always)]
fn add_along(total: &mut [Lanes], scale: Lanes, direction: &[f64]) {
    for (sum, value) in total.iter_mut().zip(direction) {
        *sum += scale * *value;
    }
}

#[inline(always)]
fn forward(factor: &[Lanes], rank: usize, vector: &mut [Lanes]) {
    for a in 0..vector.len() {
        vector[a] = (vector[a] - dot(&factor[a * rank..][..a], vector)) * factor[a * rank + a];
    }
}

#[inline(always)]
fn solve(factor: &[Lanes], vector: &mut [Lanes]) {
    let rank = vector.len();
    forward(factor, rank, vector);
    for a in (0..rank).rev() {
        let solved = vector[a] * factor[a * rank + a];
        vector[a] = solved;
        for (value, entry) in vector[..a].iter_mut().zip(&factor[a * rank..]) {
            *value -= solved * *entry;
        }
    }
}

impl Update {
    /// Returns the log predictive density up to terms in the responses alone, and the first
    /// quantity's variance if it `is_needed`. Writes the quantities' means.
    #[inline(always)]
    pub fn run(
        &mut self,
        belief: &Belief,
        weights: &[f64],
        is_needed: bool,
        means: &mut [Lanes],
    ) -> (Lanes, Lanes) {
        let (cavity, root) = (belief.cavity, &belief.root);
        let (response, rank) = (cavity.response, root.columns);
        self.slopes.resize(root.rows, Slopes::default());
        self.steps.resize(root.rows, Lanes::ZERO);
        for step in 0..MOST_STEPS {
            if self.newton(belief, weights, if step < 20 { 1.0 } else { 0.5 }) {
                break;
            }
        }
        let (mut ln_density, mut determinant) = (dot(&self.mode, &self.mode) * -0.5, Lanes::all(1.0));
        for a in 0..rank {
            determinant = determinant * self.factor[a * rank + a];
            if a % 16 == 15 || a + 1 == rank {
                ln_density += std::mem::replace(&mut determinant, Lanes::all(1.0)).map(f64::ln);
            }
        }
        zeroed(&mut self.mode, rank);
        self.scratch.resize(rank, Lanes::ZERO);
        for (j, (at, &step)) in self.slopes.iter_mut().zip(&self.steps).enumerate() {
            let score = at.first - at.precision * step;
            ln_density += at.value + (at.first + score) * step * 0.5;
            at.first = score;
            if !response.is_linear() {
                self.scratch.iter_mut().zip(root.row(j)).for_each(|(to, from)| *to = Lanes::all(*from));
                forward(&self.factor, rank, &mut self.scratch);
                let variance = dot(&self.scratch, &self.scratch);
                ln_density += at.third * step * (step * step * (1.0 / 6.0) + variance * 0.5);
                let skew = at.third * (variance + step * step) * 0.5;
                at.first += skew;
                add_along(&mut self.mode, skew, root.row(j));
            }
        }
        solve(&self.factor, &mut self.mode);
        means.iter_mut().zip(&cavity.moments.mean).for_each(|(to, from)| *to = Lanes::all(*from));
        for (j, at) in self.slopes.iter().enumerate() {
            add_along(means, at.first - at.precision * along(root.row(j), &self.mode), cavity.cross.row(j));
        }
        let mut variance = Lanes::all(cavity.moments.variance());
        if is_needed {
            zeroed(&mut self.scratch, rank);
            for (j, at) in self.slopes.iter().enumerate() {
                let cross = cavity.cross.row(j)[0];
                variance -= at.precision * (cross * cross);
                add_along(&mut self.scratch, at.precision * cross, root.row(j));
            }
            forward(&self.factor, rank, &mut self.scratch);
            variance = (variance + dot(&self.scratch, &self.scratch))
                .larger(Lanes::all(1e-12 * cavity.moments.variance()));
        }
        (ln_density, variance)
    }

    /// One step, of at most `longest` length scales in each predictor. Returns whether it was the last.
    #[inline(always)]
    fn newton(&mut self, belief: &Belief, weights: &[f64], longest: f64) -> bool {
        let (cavity, root) = (belief.cavity, &belief.root);
        let (response, rank) = (cavity.response, root.columns);
        zeroed(&mut self.factor, rank * rank);
        zeroed(&mut self.mode, rank);
        for (j, &weight) in weights.iter().enumerate() {
            let (at, row) = (response.lane_slopes(self.responses[j], weight, self.eta[j]), root.row(j));
            add_along(&mut self.mode, at.first + at.precision * (self.eta[j] - cavity.eta[j]), row);
            for (a, &value) in row.iter().enumerate() {
                add_along(&mut self.factor[a * rank..][..=a], at.precision * value, row);
            }
            self.slopes[j] = at;
        }
        for a in 0..rank {
            let (above, row) = self.factor.split_at_mut(a * rank);
            forward(above, rank, &mut row[..a]);
            let pivot = (row[a] + 1.0 - dot(&row[..a], &row[..a])).larger(Lanes::all(1.0));
            row[a] = Lanes::all(1.0) / pivot.map(f64::sqrt);
        }
        solve(&self.factor, &mut self.mode);
        let (mut largest, mut quartic) = (Lanes::ZERO, Lanes::ZERO);
        for (j, eta) in self.eta.iter_mut().enumerate() {
            let step = along(root.row(j), &self.mode) + cavity.eta[j] - *eta;
            self.steps[j] = step;
            if !response.is_linear() {
                let length_scale = if response.is_quick() {
                    Lanes::all(1.0)
                } else {
                    eta.map(|eta| response.length_scale(eta))
                };
                let relative = if response.is_quick() { step } else { step / length_scale };
                largest = largest.larger(relative * relative);
                quartic += self.slopes[j].precision * step * step * relative * relative;
                *eta += length_scale
                    * (relative.larger(Lanes::all(-longest)) * -1.0).larger(Lanes::all(-longest))
                    * -1.0;
            }
        }
        self.last_step = (largest * LAST_STEP.powi(-2)).larger(quartic * 20.0);
        self.last_step.max() < 1.0
    }
}
